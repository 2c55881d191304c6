// Package wire is just enough of the Dtronix protocol for the driver and the
// peers. It shares no code with the codec under test, and trusts its input.
package wire

import (
	"bufio"
	"bytes"
	"crypto/ecdh"
	"crypto/sha512"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"slices"
	"time"
)

// Protocol is what a server and its driver speak.
type Protocol string

// The protocols under test.
const (
	Plain  Protocol = "mq"
	Secure Protocol = "dtronix"
	TLS    Protocol = "mq-tls"

	WebSocket    Protocol = "ws"
	WebSocketTLS Protocol = "ws-tls"
)

// These are [Plain] on the wire, and differ in what a server does.
const (
	Workers Protocol = "workers" // it echoes on a goroutine that may block
	InOrder Protocol = "inorder" // it echoes on a goroutine for each request
	Costly  Protocol = "costly"  // it works on a long message before it echoes it
	Stream  Protocol = "stream"  // it pushes a [Sequence], and reads nothing
)

// These have no Dtronix messages.
const (
	Relay       Protocol = "relay"        // any bytes, which the server passes to an upstream and back
	Download    Protocol = "download"     // a [FileRequest], answered by a [SizeLine] and the [File]
	DownloadTLS Protocol = "download/tls" // the same over TLS
)

// In these a message is a datagram of any bytes, which the server sends back.
const (
	UDP        Protocol = "udp"
	UDPWorkers Protocol = "udp/workers" // it echoes on a goroutine that may block
)

// A server of [Costly] spends Cost on each message of CostlyPayload bytes or more.
const (
	CostlyPayload = 100
	Cost          = 200 * time.Microsecond
)

// OverTLS reports whether a server of p needs a certificate.
func (p Protocol) OverTLS() bool { return p == TLS || p == WebSocketTLS || p == DownloadTLS }

// BroadcastPayload is the size from which a hub sends a message to every
// connection. It echoes shorter ones.
const BroadcastPayload = 200

// Sizes on the wire, in bytes.
const (
	BlockSize     = 16
	KeyRecordSize = 144
	maxBody       = 16381 // the most that the C# library puts in one record
)

const (
	frameMore, frameLast      = 2, 3
	recordBody, recordPadding = 1, 2

	keyPrefix = "\x04ECK5\x42\x00\x00\x00"
	keySuffix = "\x02\x02\x02"
)

// AppendMessage appends payload as a message of equal frames.
func AppendMessage(dst, payload []byte, frames int) []byte {
	size := len(payload) / frames
	for ; frames > 1; frames-- {
		dst, payload = appendSized(dst, frameMore, payload[:size]), payload[size:]
	}
	return appendSized(dst, frameLast, payload)
}

func appendSized(dst []byte, kind byte, data []byte) []byte {
	return append(append(dst, kind, byte(len(data)), byte(len(data)>>8)), data...)
}

// MessageSize returns the length of the first message in src, or zero if it is
// not all there.
func MessageSize(src []byte) int {
	for n := 0; len(src)-n >= 3; {
		last := src[n] == frameLast
		if n += 3 + int(binary.LittleEndian.Uint16(src[n+1:])); last && n <= len(src) {
			return n
		}
	}
	return 0
}

// ReadPayload reads a message of one frame, which must fit in r's buffer. The payload
// is borrowed until the next read.
func ReadPayload(r *bufio.Reader) ([]byte, error) {
	header, err := r.Peek(3)
	if err != nil {
		return nil, err
	}
	if header[0] != frameLast {
		return nil, fmt.Errorf("unexpected frame %x", header)
	}
	frame, err := r.Peek(3 + int(binary.LittleEndian.Uint16(header[1:])))
	if err != nil {
		return nil, err
	}
	_, err = r.Discard(len(frame))
	return frame[3:], err
}

// AppendRecords appends plain as body records, each padded to whole blocks.
func AppendRecords(dst, plain []byte) []byte {
	for body := range slices.Chunk(plain, maxBody) {
		dst = appendSized(dst, recordBody, body)
		for range -(3 + len(body)) & (BlockSize - 1) {
			dst = append(dst, recordPadding)
		}
	}
	return dst
}

// Records finds the bodies in a decrypted stream whose headers start blocks.
type Records struct{ bodyLeft int }

// Next returns the next stretch of body in src, and what follows it.
func (r *Records) Next(src []byte) (body, rest []byte, err error) {
	for r.bodyLeft == 0 && len(src) > 0 {
		switch {
		case src[0] == recordPadding:
			src = src[1:]
		case src[0] == recordBody && len(src) >= 3:
			r.bodyLeft, src = int(binary.LittleEndian.Uint16(src[1:])), src[3:]
		default:
			return nil, nil, fmt.Errorf("unexpected record %x", src[:min(2, len(src))])
		}
	}
	n := min(r.bodyLeft, len(src))
	r.bodyLeft -= n
	return src[:n], src[n:], nil
}

// KeyRecord returns the record that announces key.
func KeyRecord(key *ecdh.PrivateKey) []byte {
	return slices.Concat([]byte(keyPrefix), key.PublicKey().Bytes()[1:], []byte(keySuffix))
}

// ReadKey reads the peer's key record.
func ReadKey(r io.Reader) (*ecdh.PublicKey, error) {
	record := make([]byte, KeyRecordSize)
	if _, err := io.ReadFull(r, record); err != nil {
		return nil, fmt.Errorf("reading the key record: %w", err)
	}
	point, prefixed := bytes.CutPrefix(record, []byte(keyPrefix))
	point, padded := bytes.CutSuffix(point, []byte(keySuffix))
	if !prefixed || !padded {
		return nil, errors.New("malformed key record")
	}
	return ecdh.P521().NewPublicKey(append([]byte{4}, point...))
}

// Agree returns the AES key and IV of a connection.
func Agree(own *ecdh.PrivateKey, peer *ecdh.PublicKey) (key, iv []byte, err error) {
	secret, err := own.ECDH(peer)
	material := sha512.Sum384(secret)
	return material[BlockSize:], material[:BlockSize], err
}
