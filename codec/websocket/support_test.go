package websocket

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/framewire-go/framewire/codec"
	"github.com/framewire-go/framewire/internal/testkit/pair"
)

// The helpers here build and read frames without the package's own code.

// The key and its answer are the example of RFC 6455, section 1.3.
const (
	sampleKey    = "dGhlIHNhbXBsZSBub25jZQ=="
	sampleAccept = "s3pPLMBiTxaQ9kYGzzhZRbK+xOo="

	sampleRequest = "GET /chat HTTP/1.1\r\nHost: example.com\r\nUpgrade: websocket\r\nConnection: Upgrade\r\n" +
		"Sec-WebSocket-Key: " + sampleKey + "\r\nSec-WebSocket-Version: 13\r\n\r\n"
)

// withFields adds header lines to a head.
func withFields(head string, lines ...string) string {
	for _, line := range lines {
		head = strings.TrimSuffix(head, "\r\n") + line + "\r\n\r\n"
	}
	return head
}

type frame struct {
	first   byte
	payload string
}

func text(s string) frame           { return frame{0x81, s} }
func data(s string) frame           { return frame{0x82, s} }
func ping(s string) frame           { return frame{0x89, s} }
func pong(s string) frame           { return frame{0x8A, s} }
func more(s string) frame           { return frame{0x00, s} }
func last(s string) frame           { return frame{0x80, s} }
func (f frame) open() frame         { return frame{f.first &^ 0x80, f.payload} }
func (f frame) rsv(bits byte) frame { return frame{f.first | bits<<4, f.payload} }

func closing(code uint16, reason string) frame {
	return frame{0x88, string(binary.BigEndian.AppendUint16(nil, code)) + reason}
}

func (f frame) String() string {
	return fmt.Sprintf("%02x:%d:%.24q", f.first, len(f.payload), f.payload)
}

func encode(masked bool, frames ...frame) (wire []byte) {
	for i, f := range frames {
		start := len(wire)
		switch n := len(f.payload); {
		case n < 126:
			wire = append(wire, f.first, byte(n))
		case n < 1<<16:
			wire = binary.BigEndian.AppendUint16(append(wire, f.first, 126), uint16(n))
		default:
			wire = binary.BigEndian.AppendUint64(append(wire, f.first, 127), uint64(n))
		}
		var key [4]byte
		if masked {
			key = [4]byte{0x37, 0xfa + byte(i), 0x21, 0x3d}
			wire[start+1] |= 0x80
			wire = append(wire, key[:]...)
		}
		for j := range len(f.payload) {
			wire = append(wire, f.payload[j]^key[j%4])
		}
	}
	return wire
}

// decode splits whole frames, which must be masked or not as stated.
func decode(tb testing.TB, masked bool, wire []byte) (frames []frame) {
	tb.Helper()
	for len(wire) > 0 {
		first, n, rest := wire[0], int(wire[1]&0x7F), wire[2:]
		if wire[1] >= 0x80 != masked {
			tb.Fatalf("frame %d is masked: %t", len(frames), !masked)
		}
		switch n {
		case 126:
			n, rest = int(binary.BigEndian.Uint16(rest)), rest[2:]
		case 127:
			n, rest = int(binary.BigEndian.Uint64(rest)), rest[8:]
		}
		var key [4]byte
		if masked {
			key, rest = [4]byte(rest), rest[4:]
		}
		payload := bytes.Clone(rest[:n])
		for j := range payload {
			payload[j] ^= key[j%4]
		}
		frames, wire = append(frames, frame{first, string(payload)}), rest[n:]
	}
	return frames
}

type end = pair.End[Message]

func newEnd(tb testing.TB, c Config, env codec.Env) *end {
	tb.Helper()
	e, err := pair.NewEnd(c.Protocol(), env)
	if err != nil {
		tb.Fatal(err)
	}
	return e
}

func output[M any](tb testing.TB, e *pair.End[M]) []byte {
	tb.Helper()
	out, err := e.Output()
	if err != nil {
		tb.Fatal(err)
	}
	return bytes.Clone(out)
}

func failure[M any](e *pair.End[M]) error {
	_, err := e.Next(new(M))
	return err
}

// acceptance returns a server's answer to the request that client has sent.
func acceptance[M any](tb testing.TB, client *pair.End[M]) string {
	tb.Helper()
	_, rest, _ := strings.Cut(string(output(tb, client)), "Sec-WebSocket-Key: ")
	key, _, _ := strings.Cut(rest, "\r\n")
	return "HTTP/1.1 101 Switching Protocols\r\nUpgrade: websocket\r\nConnection: Upgrade\r\nSec-WebSocket-Accept: " + acceptValue(key) + "\r\n\r\n"
}

// opened returns an end whose peer has sent a handshake with the given extra fields.
func opened(tb testing.TB, c Config, env codec.Env, fields ...string) *end {
	tb.Helper()
	e, head := newEnd(tb, c, env), sampleRequest
	if env.Client {
		head = acceptance(tb, e)
	}
	e.Feed([]byte(withFields(head, fields...)))
	if output(tb, e); !e.Stack.Established() {
		tb.Fatal(failure(e))
	}
	return e
}

// echo gives e a stream in pieces, sends back each message, and closes as the engine
// does. It returns what e sent.
func echo(tb testing.TB, e *end, stream []byte, piece int) (sent []byte, err error) {
	tb.Helper()
	for chunk := range slices.Chunk(stream, piece) {
		e.Feed(chunk)
		for ok := true; ok; {
			var m Message
			if ok, err = e.Next(&m); ok {
				if err := e.Send(&m); err != nil {
					tb.Fatal(err)
				}
			}
		}
		if err != nil {
			closeAsTheEngineDoes(tb, e, err)
			break
		}
	}
	return output(tb, e), err
}

func closeAsTheEngineDoes[M any](tb testing.TB, e *pair.End[M], cause error) {
	tb.Helper()
	reason := codec.ReasonMalformed
	if errors.Is(cause, codec.ErrPeerClosed) {
		reason = codec.ReasonPeerClosed
	} else if errors.Is(cause, codec.ErrTooLarge) {
		reason = codec.ReasonTooLarge
	}
	if err := e.Close(reason, cause); err != nil {
		tb.Fatal(err)
	}
}

func connect(tb testing.TB, client, server Config, env codec.Env) pair.Pair[Message] {
	tb.Helper()
	p, err := pair.New(client.Protocol(), server.Protocol(), env)
	if err == nil {
		err = p.Handshake(0)
	}
	if err != nil {
		tb.Fatal(err)
	}
	return p
}

func wantError(tb testing.TB, err error, want string) {
	tb.Helper()
	if err == nil || !strings.Contains(err.Error(), want) {
		tb.Errorf("the error is %v, want one with %q", err, want)
	}
}
