package sim_test

import (
	"bytes"
	"encoding/binary"
	"errors"
)

// This file has the messages of the simulation's protocol.

// A message is a length of two bytes, a stream, a number of two bytes, and filler
// that repeats the number's low byte. In the wide framing a mark comes first.
type message struct{ wire, body []byte }

const (
	wideMark      = 0xEE
	invalidLength = 0xFFFF
	lengthSize    = 2
	bodyHeader    = 3
)

// The streams.
const (
	streamRequest    = 'm' // from the peer, for the handler
	streamCompressed = 'x' // a request that the codec inflates
	streamUnfinished = 'f' // a request that only the end of the stream completes
	streamAnswer     = 'a' // from the peer, for a Call
	streamDirect     = 'd' // from Send, SendContext, Forward and Broadcast
	streamOrdered    = 'o' // from GoInOrder and Reserve
	streamUnordered  = 'u' // from Go
	streamTopic      = 'n' // from Publish
	streamFragment   = 'g' // a piece of a file or a reader
	streamCall       = 'c'
	streamGoAhead    = 't' // the last plaintext message before TLS
	streamPing       = 'p' // housekeeping, in both directions
	streamClose      = 'z' // the close frame
)

func newMessage(stream byte, number, size int) *message {
	wire := bytes.Repeat([]byte{byte(number)}, lengthSize+bodyHeader+size)
	binary.BigEndian.PutUint16(wire, uint16(bodyHeader+size))
	wire[2] = stream
	binary.BigEndian.PutUint16(wire[3:], uint16(number))
	return &message{wire, wire[lengthSize:]}
}

// newCompressed returns a few bytes that stand for a request of the given size.
// They name the peer, because a codec is not told which connection it serves.
func newCompressed(peer, number, size int) *message {
	m := newMessage(streamCompressed, number, 3)
	m.body[bodyHeader] = byte(peer)
	binary.BigEndian.PutUint16(m.body[bodyHeader+1:], uint16(size))
	return m
}

func (m *message) inflated() (peer int, request *message) {
	size := int(binary.BigEndian.Uint16(m.body[bodyHeader+1:]))
	return int(m.body[bodyHeader]), newMessage(streamRequest, m.number(), size)
}

// newUnfinished returns a request that is one byte shorter than its length says.
func newUnfinished(number, size int) *message {
	m := newMessage(streamUnfinished, number, size)
	binary.BigEndian.PutUint16(m.wire, uint16(len(m.body)+1))
	return m
}

// Clone lets Reply.Send keep a message for a Codec with state.
func (m *message) Clone() *message {
	wire := bytes.Clone(m.wire)
	return &message{wire, wire[lengthSize:]}
}

func (m *message) stream() byte { return m.body[0] }

func (m *message) number() int { return int(binary.BigEndian.Uint16(m.body[1:])) }

func (m *message) size() int { return len(m.body) - bodyHeader }

func (m *message) intact() bool { return bytes.Count(m.body[bodyHeader:], m.body[2:3]) == m.size() }

// framed returns the message as it goes on the wire.
func (m *message) framed(wide bool) []byte {
	if wide {
		return append([]byte{wideMark}, m.wire...)
	}
	return m.wire
}

var errInvalid = errors.New("not a message")

func parse(src []byte, wide bool, m *message) (n int, err error) {
	if wide {
		if src[0] != wideMark {
			return 0, errInvalid
		}
		n = 1
	}
	if len(src) < n+lengthSize {
		return 0, nil
	}
	length := int(binary.BigEndian.Uint16(src[n:]))
	if length < bodyHeader || length > 2*largestMessage {
		return 0, errInvalid
	}
	end := n + lengthSize + length
	if len(src) < end {
		return 0, nil
	}
	*m = message{src[n:end], src[n+lengthSize : end]}
	return end, nil
}

// isWide tells the framings apart. No valid length begins with the mark.
func isWide(src []byte) bool { return src[0] == wideMark }

// wholeMessages reports whether src ends where a message does.
func wholeMessages(src []byte) bool {
	for len(src) > 0 {
		n, _ := parse(src, isWide(src), new(message))
		if n == 0 {
			return false
		}
		src = src[n:]
	}
	return true
}
