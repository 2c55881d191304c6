package websocket

// These tests cover RFC 7692, and sections 12 and 13 of the Autobahn suite. The
// other side is the standard library's compress/flate, which the package does not use.

import (
	"bytes"
	"compress/flate"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"github.com/framewire-go/framewire/codec"
	"github.com/framewire-go/framewire/internal/stack"
	"github.com/framewire-go/framewire/pool"
)

const deflateField = "Sec-WebSocket-Extensions: permessage-deflate"

func compressed(f frame) frame { return f.rsv(4) }

// packer compresses messages, each in the context of those before it.
type packer struct {
	writer *flate.Writer
	out    bytes.Buffer
}

func (p *packer) pack(f frame) frame {
	if p.writer == nil {
		p.writer, _ = flate.NewWriter(&p.out, flate.DefaultCompression)
	}
	p.out.Reset()
	_, _ = io.WriteString(p.writer, f.payload)
	_ = p.writer.Flush()
	return compressed(frame{f.first, strings.TrimSuffix(p.out.String(), "\x00\x00\xff\xff")})
}

// unpack inflates a frame, if it is compressed, and lets it refer to history alone.
func unpack(f frame, history string) (frame, error) {
	if f.first&0x40 == 0 {
		return f, nil
	}
	plain, err := io.ReadAll(flate.NewReaderDict(strings.NewReader(f.payload+"\x00\x00\xff\xff\x03\x00"), []byte(history)))
	return frame{f.first &^ 0x40, string(plain)}, err
}

func noise(seed byte, size int) string {
	b := make([]byte, size)
	_, _ = rand.NewChaCha8([32]byte{seed}).Read(b)
	return string(b)
}

func received(e *end, wire []byte) (got []frame, err error) {
	for e.Feed(wire); ; {
		var m Message
		if ok, err := e.Next(&m); !ok {
			return got, err
		}
		got = append(got, frame{0x80 | m.opcode(), string(m.Data)})
	}
}

// The examples of section 7.2.3, byte for byte.
func TestCompressedExamplesOfTheRFC(t *testing.T) {
	const hello = "\xc1\x07\xf2\x48\xcd\xc9\xc9\x07\x00"
	for name, c := range map[string]struct {
		wire string
		want []frame
	}{
		"one block":        {hello, frames(text("Hello"))},
		"fragments":        {"\x41\x03\xf2\x48\xcd\x80\x04\xc9\xc9\x07\x00", frames(text("Hello"))},
		"a shared window":  {hello + "\x81\x02hi\xc1\x05\xf2\x00\x11\x00\x00", frames(text("Hello"), text("hi"), text("Hello"))},
		"a stored block":   {"\xc1\x0b\x00\x05\x00\xfa\xffHello\x00", frames(text("Hello"))},
		"a final block":    {"\xc1\x08\xf3\x48\xcd\xc9\xc9\x07\x00\x00" + "\xc1\x05\xf2\x00\x11\x00\x00", frames(text("Hello"), text("Hello"))},
		"two blocks":       {"\xc1\x0d\xf2\x48\x05\x00\x00\x00\xff\xff\xca\xc9\xc9\x07\x00", frames(text("Hello"))},
		"an empty message": {"\xc1\x01\x00\xc2\x00", frames(text(""), data(""))},

		// These two are put together from the RFC's blocks.
		"only a final block":        {"\xc1\x07\xf3\x48\xcd\xc9\xc9\x07\x00", frames(text("Hello"))},
		"a block after a final one": {"\xc1\x0c\xf3\x48\xcd\xc9\xc9\x07\x00\xf2\x00\x11\x00\x00", frames(text("HelloHello"))},
	} {
		e := opened(t, Config{Compression: CompressWithContext}, codec.Env{Client: true}, deflateField)
		if got, err := received(e, []byte(c.wire)); err != nil || !slices.Equal(got, c.want) {
			t.Errorf("%s: got %v, %v", name, got, err)
		}
	}
}

func TestCompressedEcho(t *testing.T) {
	var messages []frame
	for i, size := range []int{16, 64, 256, 1024, 4096, 16384, 65536, 131072} {
		messages = append(messages, text(pattern(size)), data(noise(byte(i), size)), text("short"), data(noise(byte(i), size)))
	}
	for _, mode := range []Compression{CompressEach, CompressWithContext} {
		for _, client := range []bool{false, true} {
			answer := deflateField
			if mode == CompressEach {
				answer += "; server_no_context_takeover"
			}
			e := opened(t, Config{Compression: mode}, codec.Env{Client: client}, answer)
			var history string
			peer := new(packer)
			for i, want := range messages {
				if mode == CompressEach {
					peer = new(packer)
				}
				send := fragments(peer.pack(want), []int{1 << 20, 256, 4096}[i%3])
				sent, err := echo(t, e, encode(!client, send...), 10_000)
				if err != nil {
					t.Fatal(err)
				}
				reply := decode(t, client, sent)[0]
				if got, err := unpack(reply, history); err != nil || got != want {
					t.Fatalf("mode %d, client %t: %v came back as %v, %v", mode, client, want, got, err)
				}
				if mode == CompressWithContext && reply.first&0x40 != 0 {
					history += want.payload
				}
				// Text shrinks. Noise does only when it repeats within the window.
				size := len(want.payload)
				shrinks := i%4 == 0 || i%4 == 3 && mode == CompressWithContext && size <= 16384
				if size >= 256 && (shrinks && len(reply.payload) > size/2 || mode == CompressEach && len(reply.payload) > size) {
					t.Errorf("mode %d, client %t: %v was sent in %d bytes", mode, client, want, len(reply.payload))
				}
			}
			if c := e.Codec.Own().(*compressingFramer); mode == CompressEach && (c.deflater != nil || c.history != nil || c.inflated.Cap() > 0) {
				t.Errorf("client %t: an idle connection holds memory for compression", client)
			} else if cap(c.history) > 32<<10 {
				t.Errorf("client %t: the history has grown to %d bytes", client, cap(c.history))
			}
		}
	}
}

// TestPeersWindowIsKept sends a message twice, with more than the window between.
// The second must inflate from only as much history as the peer said it keeps.
func TestPeersWindowIsKept(t *testing.T) {
	for bits := 8; bits <= 15; bits++ {
		for client, param := range map[bool]string{false: "server_max_window_bits", true: "client_max_window_bits"} {
			e := opened(t, Config{Compression: CompressWithContext}, codec.Env{Client: client}, fmt.Sprintf("%s; %s=%d", deflateField, param, bits))
			var history string
			for _, payload := range []string{noise(1, 200), noise(2, 1<<bits), noise(1, 200)} {
				if err := e.Send(&Message{Data: []byte(payload)}); err != nil {
					t.Fatal(err)
				}
				got, err := unpack(decode(t, client, output(t, e))[0], history[max(0, len(history)-1<<bits):])
				if err != nil || got != data(payload) {
					t.Errorf("%s=%d: %v", param, bits, err)
				}
				history += payload
			}
		}
	}
}

func TestConnectionsOfOneVariantSendTheSameBytes(t *testing.T) {
	message := &Message{Data: []byte(strings.Repeat(noise(1, 600), 3))} // which a window of 9 bits cannot shorten
	sent := map[uint8]string{}
	for _, c := range []struct {
		mode              Compression
		client, stateless bool
		params            string
	}{
		{CompressEach, false, true, ""},
		{CompressEach, false, true, "; server_max_window_bits=9"},
		{CompressWithContext, false, true, "; server_no_context_takeover"},
		{CompressWithContext, false, true, "; server_no_context_takeover; server_max_window_bits=9"},
		{CompressWithContext, false, false, ""},
		{CompressEach, true, false, "; server_no_context_takeover"}, // a client masks each frame anew
	} {
		e := opened(t, Config{Compression: c.mode}, codec.Env{Client: c.client}, deflateField+c.params)
		variant, stateless := e.Codec.Own().(stack.Varied).Variant()
		if err := e.Send(message); err != nil || stateless != c.stateless {
			t.Fatalf("%+v: stateless is %t, and the error %v", c, stateless, err)
		}
		if wire := string(output(t, e)); stateless && sent[variant] == "" {
			sent[variant] = wire
		} else if stateless && sent[variant] != wire {
			t.Errorf("%+v: the bytes differ from those of another connection with variant %d", c, variant)
		}
	}
	if len(sent) != 2 {
		t.Errorf("two window sizes make %d variants", len(sent))
	}
}

func TestServerNegotiates(t *testing.T) {
	const name, alone = "permessage-deflate", "; server_no_context_takeover; client_no_context_takeover"
	for _, c := range []struct {
		mode        Compression
		offer, want string
	}{
		{NoCompression, name, ""},
		{CompressEach, name + "; client_max_window_bits", name + alone},
		{CompressEach, name + "; server_max_window_bits=9", name + alone + "; server_max_window_bits=9"},
		{CompressWithContext, name + "; client_max_window_bits=10", name},
		{CompressWithContext, name + ";server_no_context_takeover", name + "; server_no_context_takeover"},
		{CompressWithContext, name + "; client_no_context_takeover", name + "; client_no_context_takeover"},
		{CompressWithContext, name + `; server_max_window_bits="15"`, name + "; server_max_window_bits=15"},
		{CompressWithContext, "x-other; a=1, " + name + "; unknown, " + name + "; server_max_window_bits=8, " + name, name + "; server_max_window_bits=8"},
		{CompressWithContext, `x-other; a="\", ` + name + `, "`, ""},
		{CompressWithContext, name + "; server_max_window_bits", ""},
		{CompressWithContext, name + "; server_max_window_bits=7", ""},
		{CompressWithContext, name + "; server_max_window_bits=09", ""},
		{CompressWithContext, name + "; client_max_window_bits=16", ""},
		{CompressWithContext, name + "; client_max_window_bits=", ""},
		{CompressWithContext, name + "; server_no_context_takeover=1", ""},
		{CompressWithContext, name + alone + alone, ""},
	} {
		a := ask(t, Config{Compression: c.mode}, withFields(sampleRequest, "Sec-WebSocket-Extensions: "+c.offer))
		h, _ := HandshakeOf(a.end.Stack.Layers())
		if got := a.header.Get("Sec-WebSocket-Extensions"); a.status != 101 || got != c.want || h.Compressed != (c.want != "") {
			t.Errorf("mode %d, %q: answered %d %q, want %q", c.mode, c.offer, a.status, got, c.want)
		}
	}
}

func TestClientRefusesABadAnswer(t *testing.T) {
	for _, answer := range []string{"; unknown", "; client_max_window_bits", "; server_max_window_bits=16", ", permessage-deflate", "-other"} {
		e := newEnd(t, Config{Compression: CompressEach}, codec.Env{Client: true})
		e.Feed([]byte(withFields(acceptance(t, e), deflateField+answer)))
		wantError(t, failure(e), "the server chose the extension")
	}
}

func TestEveryPairOfModes(t *testing.T) {
	for i := range Compression(9) {
		p := connect(t, Config{Compression: i / 3}, Config{Compression: i % 3}, codec.Env{})
		for range 3 {
			for from, to := range map[*end]*end{p.Client: p.Server, p.Server: p.Client} {
				if err := from.Send(&Message{Data: []byte(pattern(1000))}); err != nil {
					t.Fatal(err)
				}
				wire := output(t, from)
				if got, err := received(to, wire); !slices.Equal(got, frames(data(pattern(1000)))) || len(wire) < 500 != (i/3 > 0 && i%3 > 0) {
					t.Fatalf("client %d, server %d: %d bytes gave %v, %v", i/3, i%3, len(wire), got, err)
				}
			}
		}
	}
}

func TestBadCompressedMessages(t *testing.T) {
	const limit = 1000
	pack := func(f frame) frame { return new(packer).pack(f) }
	whole := pack(data(noise(0, 100)))
	for name, c := range map[string]struct {
		send []frame
		code uint16
	}{
		"not deflate":            {frames(compressed(data("\xff\xff"))), 1007},
		"cut short":              {frames(frame{whole.first, whole.payload[:50]}), 1007},
		"a context never agreed": {frames(compressed(text("\xf2\x00\x11\x00\x00"))), 1007},
		"not UTF-8":              {frames(pack(text("a\xe2\x82"))), 1007},
		"RSV1 on a ping":         {frames(compressed(ping(""))), 1002},
		"RSV1 on a continuation": {frames(whole.open(), compressed(last(""))), 1002},
		"one byte too many":      {frames(pack(data(pattern(limit + 1)))), 1009},
		"too much input":         {frames(compressed(data(strings.Repeat("\x00\x00\x00\xff\xff", limit)))), 1009},
		"too many streams":       {frames(compressed(data(strings.Repeat("\x03\x00", 20)))), 1009},
	} {
		e := opened(t, Config{Compression: CompressEach}, codec.Env{MaxMessageSize: limit, MaxFrames: 10}, deflateField)
		// The largest messages pass first, though one is larger compressed than plain.
		good := frames(pack(text("Hello")), pack(data(pattern(limit))), pack(data(noise(0, limit))))
		sent, _ := echo(t, e, encode(true, slices.Concat(good, c.send)...), 100)
		if got := withoutReasons(decode(t, false, sent)); len(got) != 4 || got[3] != closing(c.code, "") {
			t.Errorf("%s: got %v, want three echoes and code %d", name, got, c.code)
		}
	}
}

func TestCompressionThatWasNotAgreed(t *testing.T) {
	_, err := received(opened(t, Config{Compression: CompressEach}, codec.Env{}), encode(true, new(packer).pack(text("x"))))
	wantError(t, err, "not agreed")
}

// TestInflationStopsAtTheLimit looks at the storage and the input when a message of
// 64 MiB has reached the limit.
func TestInflationStopsAtTheLimit(t *testing.T) {
	const limit = 100 << 10
	megabyte := new(packer).pack(data(string(make([]byte, 1<<20)))).payload + "\x00\x00\xff\xff"
	var packed, out pool.Buffer
	packed.Append([]byte(strings.Repeat(megabyte, 64)))
	done, err := new(compressingFramer).acquireInflater(&packed).read(&out, &packed, limit)
	if done || err != nil || out.Len() != limit || out.Cap() > 2*limit || packed.Len() < 63*len(megabyte) {
		t.Errorf("%t, %v, after reserving %d bytes for %d, with %d of input left", done, err, out.Cap(), out.Len(), packed.Len())
	}
	c := &compressingFramer{framer: framer{maxSize: limit, maxFrames: 1}}
	if err := c.inflate(&Message{Data: []byte(strings.Repeat(megabyte, 64))}); !errors.Is(err, codec.ErrTooLarge) {
		t.Errorf("the whole message gives %v", err)
	}
}

// TestMessagesOutliveTheNextDecode has a caller that leaves the Expansion alone.
func TestMessagesOutliveTheNextDecode(t *testing.T) {
	c := opened(t, Config{Compression: CompressEach}, codec.Env{}, deflateField).Codec
	var first, second Message
	_, _, _ = c.Decode(encode(true, new(packer).pack(text("first"))), &first)
	_, _, _ = c.Decode(encode(true, new(packer).pack(text("second"))), &second)
	if string(first.Data) != "first" || string(second.Data) != "second" {
		t.Errorf("got %q and %q", first.Data, second.Data)
	}
}
