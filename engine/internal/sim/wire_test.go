package sim_test

import (
	"bytes"
	"context"
	"crypto/ed25519"
	"crypto/tls"
	"crypto/x509"
	"encoding/binary"
	"errors"
	"io"
	"sync"
	"time"

	"github.com/framewire-go/framewire/codec"
	"github.com/framewire-go/framewire/pool"
)

// This file has the protocol of the simulation.

// A message is a length of two bytes, a stream, a number of two bytes, and filler
// that repeats the number's low byte. In the wide framing a mark comes first.
type message struct{ wire, body []byte }

const (
	wideMark      = 0xEE
	invalidLength = 0xFFFF
	bodyHeader    = 3
)

// The streams. Each numbers its messages separately.
const (
	streamRequest   = 'm' // from the peer, for the handler
	streamAnswer    = 'a' // from the peer, for a Call
	streamDirect    = 'd' // from Send, Forward and Broadcast
	streamOrdered   = 'o' // from GoInOrder
	streamUnordered = 'u' // from Go
	streamCall      = 'c'
	streamGoAhead   = 't' // the last message in clear
	streamPing      = 'p' // housekeeping, in both directions
	streamLastWords = 'z'
)

func newMessage(stream byte, number, size int) *message {
	wire := bytes.Repeat([]byte{byte(number)}, 2+bodyHeader+size)
	binary.BigEndian.PutUint16(wire, uint16(bodyHeader+size))
	wire[2] = stream
	binary.BigEndian.PutUint16(wire[3:], uint16(number))
	return &message{wire, wire[2:]}
}

func (m *message) stream() byte { return m.body[0] }

func (m *message) number() int { return int(binary.BigEndian.Uint16(m.body[1:])) }

func (m *message) size() int { return len(m.body) - bodyHeader }

func (m *message) intact() bool { return bytes.Count(m.body[bodyHeader:], m.body[2:3]) == m.size() }

var errInvalid = errors.New("not a message")

func parse(src []byte, wide bool, m *message) (n int, err error) {
	if wide {
		if src[0] != wideMark {
			return 0, errInvalid
		}
		n = 1
	}
	if len(src) < n+2 {
		return 0, nil
	}
	length := int(binary.BigEndian.Uint16(src[n:]))
	if length < bodyHeader || length > 2*largestMessage {
		return 0, errInvalid
	}
	if len(src) < n+2+length {
		return 0, nil
	}
	*m = message{src[n : n+2+length], src[n+2 : n+2+length]}
	return n + 2 + length, nil
}

// The four codecs take the four ways through Send.
type (
	lockingCodec struct {
		control io.Writer
		wide    bool
	}
	statelessCodec struct{ lockingCodec }
	verbatimCodec  struct{ lockingCodec }
	vectoredCodec  struct{ statelessCodec }
)

func (c lockingCodec) Decode(src []byte, m *message) (n int, ok bool, err error) {
	if n, err = parse(src, c.wide, m); n > 0 && m.stream() == streamPing {
		_, _ = c.control.Write(m.wire)
		return n, false, nil
	}
	return n, n > 0, err
}

func (lockingCodec) Encode(dst *pool.Buffer, m message) error {
	dst.Append(m.wire)
	return nil
}

func (lockingCodec) Ping(dst *pool.Buffer) { dst.Append(newMessage(streamPing, 0, 0).wire) }

func (lockingCodec) Close(dst *pool.Buffer, _ codec.Reason, _ error) {
	dst.Append(newMessage(streamLastWords, 0, 0).wire)
}

func (statelessCodec) Stateless() bool { return true }

func (verbatimCodec) Encoded(m message) []byte { return m.wire }

func (vectoredCodec) EncodeHead(dst *pool.Buffer, m message) ([]byte, error) {
	head := len(m.wire) / 4 // long enough for many writes to end inside it
	dst.Append(m.wire[:head])
	return m.wire[head:], nil
}

func newProtocol(kind int, wide bool) codec.Protocol[message] {
	return codec.Protocol[message]{NewCodec: func(env codec.Env) codec.Codec[message] {
		c := lockingCodec{env.Control, wide}
		return []codec.Codec[message]{c, statelessCodec{c}, verbatimCodec{c}, vectoredCodec{statelessCodec{c}}}[kind]
	}}
}

// recordLayer exchanges one byte, with a computation on each side, and then cuts
// the stream into records: a length byte, and that many bytes inverted. An empty
// record ends the stream.
type recordLayer struct {
	client         bool
	hold           time.Duration
	compute        func()
	interrupt      func() // lets other goroutines run in the middle of Open and Seal
	spoke, heard   bool
	hasComputedKey bool
}

const maxRecord = 100

func (l *recordLayer) Handshake(dst *pool.Buffer, src []byte) (n int, next codec.Step, err error) {
	if !l.spoke && (l.client || l.hasComputedKey) {
		l.spoke = true
		dst.Append([]byte{'h'})
	}
	switch {
	case l.hasComputedKey:
		return 0, codec.Established, nil
	case len(src) == 0 || l.heard:
		return 0, codec.NeedInput, nil
	}
	l.heard = true
	return 1, codec.NeedCompute, nil
}

func (l *recordLayer) Compute(context.Context) error {
	l.compute()
	l.hasComputedKey = true
	return nil
}

func invert(p []byte) {
	for i := range p {
		p[i] = ^p[i]
	}
}

func (l *recordLayer) Hold() time.Duration { return l.hold }

func (l *recordLayer) Open(src []byte) (plain []byte, n int, err error) {
	l.interrupt()
	for plain = src[:0]; n < len(src) && err == nil; {
		if size := int(src[n]); size == 0 {
			n, err = len(src), codec.ErrPeerClosed
		} else if size > maxRecord {
			n, err = len(src), errInvalid
		} else if n+1+size <= len(src) {
			plain, n = append(plain, src[n+1:][:size]...), n+1+size
		} else {
			break
		}
	}
	invert(plain)
	return plain, n, err
}

func (l *recordLayer) Seal(buf *pool.Buffer) error {
	l.interrupt()
	plain := bytes.Clone(buf.Bytes())
	invert(plain)
	for buf.Reset(); len(plain) > 0; {
		n := min(len(plain), maxRecord)
		buf.Extend(1)[0] = byte(n)
		buf.Append(plain[:n])
		plain = plain[n:]
	}
	return nil
}

// tlsConfig serves both roles. Its handshakes always have the same size, so that a
// seed gives the same run every time.
var tlsConfig = sync.OnceValue(func() *tls.Config {
	key := ed25519.NewKeyFromSeed(make([]byte, ed25519.SeedSize))
	template := &x509.Certificate{}
	der, err := x509.CreateCertificate(bytes.NewReader(make([]byte, 64)), template, template, key.Public(), key)
	if err != nil {
		panic(err)
	}
	return &tls.Config{
		Certificates:     []tls.Certificate{{Certificate: [][]byte{der}, PrivateKey: key}},
		CurvePreferences: []tls.CurveID{tls.X25519}, InsecureSkipVerify: true, SessionTicketsDisabled: true,
	}
})
