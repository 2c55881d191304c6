package dtronix

import (
	"fmt"
	"iter"
	"math"
	"slices"
)

// Message is a list of frames, each of zero or more bytes. The zero value has
// no frames; add one before sending it.
//
// A received Message is a view of the connection's input. It and the slices it
// returns are borrowed until the handler returns, or until the next Receive.
// To keep it longer, use Clone. A Message that was built or cloned owns its
// bytes, and its slices last until it is next changed. Assigning a Message
// shares its bytes.
type Message struct {
	wire []byte // the frames as they are sent, already checked
	tail int    // one more than the offset of the last frame; zero if wire is borrowed or empty
}

// Kind tells messages from the frames that travel between them.
type Kind uint8

// The kinds of Message. A handler sees only KindData, unless [Config] says
// otherwise.
const (
	KindData    Kind = iota // an ordinary message
	KindCommand             // a Command frame, as a message of one frame
	KindPing                // a Ping frame, as a message of one empty frame
)

// String returns "data", "command" or "ping".
func (k Kind) String() string {
	switch k {
	case KindData:
		return "data"
	case KindCommand:
		return "command"
	case KindPing:
		return "ping"
	}
	return fmt.Sprintf("kind_%d", uint8(k))
}

// NewMessage returns a message with a copy of each slice, added as by
// [Message.Append].
func NewMessage(frames ...[]byte) *Message {
	size := 0
	for _, data := range frames {
		size += len(data) + (len(data)/DefaultFrameSize+1)*headerSize
	}
	m := &Message{wire: make([]byte, 0, size)}
	for _, data := range frames {
		m.Append(data)
	}
	return m
}

// NewCommand returns a Command frame with a copy of data. A command is never
// split: sending fails if it is longer than [Config.FrameSize].
func NewCommand(data []byte) (*Message, error) {
	if len(data) == 0 || len(data) > math.MaxUint16 {
		return nil, fmt.Errorf("dtronix: command has %d bytes, want 1 to %d", len(data), math.MaxUint16)
	}
	m := new(Message)
	m.startFrame()
	copy(m.extend(len(data)), data)
	m.wire[0] = frameCommand
	return m, nil
}

// Kind returns what m is.
func (m *Message) Kind() Kind {
	switch {
	case len(m.wire) == 0 || inMessage(m.wire[0]):
		return KindData
	case m.wire[0] == frameCommand:
		return KindCommand
	}
	return KindPing
}

// Frames yields the data of each frame, borrowed from m.
func (m *Message) Frames() iter.Seq[[]byte] {
	return func(yield func([]byte) bool) {
		for rest := m.wire; len(rest) > 0; {
			var data []byte
			if data, rest = cutFrame(rest); !yield(data) {
				return
			}
		}
	}
}

// Frame returns the data of frame i, borrowed from m, or nil if the message has
// no such frame. It steps over the frames before i: to visit all, use Frames.
func (m *Message) Frame(i int) []byte {
	for rest := m.wire; len(rest) > 0; i-- {
		var data []byte
		if data, rest = cutFrame(rest); i == 0 {
			return data
		}
	}
	return nil
}

// NumFrames counts the frames.
func (m *Message) NumFrames() (n int) {
	for range m.Frames() {
		n++
	}
	return n
}

// Size adds up the data of all frames, in bytes.
func (m *Message) Size() (n int) {
	for data := range m.Frames() {
		n += len(data)
	}
	return n
}

// AppendPayload appends the data of all frames to dst, without the boundaries.
func (m *Message) AppendPayload(dst []byte) []byte {
	for data := range m.Frames() {
		dst = append(dst, data...)
	}
	return dst
}

// Clone returns a copy that owns its bytes.
func (m *Message) Clone() *Message {
	clone := *m
	clone.own()
	return &clone
}

// Reset removes all frames. A message that owns its bytes keeps the storage, so
// that building it again allocates nothing.
func (m *Message) Reset() {
	if m.borrowed() {
		m.wire = nil
	}
	m.wire, m.tail = m.wire[:0], 0
}

// Append adds a copy of data, which must not be part of m, as one more frame.
// Data longer than [DefaultFrameSize] becomes as many full frames as it fills,
// and one for the rest. Appending to a received message first copies it.
// Append panics unless m is of KindData.
func (m *Message) Append(data []byte) {
	if n := len(data); len(m.wire) == 0 && n > 0 && n <= DefaultFrameSize { // the usual case
		m.wire, m.tail = append(append(m.wire, frameLast, byte(n), byte(n>>8)), data...), 1
		return
	}
	if m.Kind() != KindData {
		panic("dtronix: Append to a " + m.Kind().String())
	}
	if m.borrowed() {
		m.own()
	}
	m.startFrame()
	fill(m, data, DefaultFrameSize)
}

func (m *Message) borrowed() bool { return m.tail == 0 && len(m.wire) > 0 }

// own replaces m's bytes with a copy.
func (m *Message) own() {
	m.wire = append([]byte(nil), m.wire...)
	for rest := m.wire; len(rest) > 0; _, rest = cutFrame(rest) {
		m.tail = len(m.wire) - len(rest) + 1
	}
}

// startFrame adds an empty frame, which takes over the end of the message.
func (m *Message) startFrame() {
	if m.tail > 0 {
		if last := &m.wire[m.tail-1]; *last == frameLast {
			*last = frameMore
		} else {
			*last = frameEmpty
		}
	}
	m.wire = append(m.wire, frameEmptyLast)
	m.tail = len(m.wire)
}

// lastSize returns how much data the last frame holds.
func (m *Message) lastSize() int { return max(0, len(m.wire)-(m.tail-1)-headerSize) }

// extend adds n > 0 bytes to the last frame, for the caller to overwrite.
func (m *Message) extend(n int) []byte {
	size := m.lastSize() + n
	end := m.tail - 1 + headerSize + size
	m.wire = slices.Grow(m.wire, end-len(m.wire))[:end]
	putHeader(m.wire[m.tail-1:], frameLast, size)
	return m.wire[end-n:]
}

// fill adds data to m's last frame, and starts another whenever that is full.
func fill[T string | []byte](m *Message, data T, frameSize int) {
	for len(data) > 0 {
		if m.lastSize() >= frameSize {
			m.startFrame()
		}
		n := min(len(data), frameSize-m.lastSize())
		copy(m.extend(n), data)
		data = data[n:]
	}
}
