package websocket

import (
	"errors"
	"fmt"
	"io"
	"strings"

	"github.com/framewire-go/framewire/codec"
	"github.com/framewire-go/framewire/codec/websocket/internal/mask"
	"github.com/framewire-go/framewire/pool"
)

// Event is one thing that [Observe] finds in a stream.
type Event struct {
	// Kind is "request" or "response" for the handshake; "text" or "binary" for a
	// message; "ping", "pong" or "close"; "fragment" for the part of a message that
	// comes before a control frame; or "body" for what follows a refusal.
	Kind string

	// Data is the payload, unmasked and inflated, or the bytes of the handshake or
	// the body. A fragment has none: its bytes are in the message that it is a
	// part of. Data is borrowed as a Message's is.
	Data []byte

	// Line and Header are the first line and the fields of a request or response.
	Line   string
	Header Header

	// Frames is how many frames a message came in, and Compressed whether it was.
	Frames     int
	Compressed bool

	// Close is the content of a close frame.
	Close CloseError
}

// Observe returns a protocol that reads either direction of a recorded connection,
// from its handshake or from the start of any message. It reports control frames
// and answers nothing. Encode always fails.
func Observe() codec.Protocol[Event] {
	return codec.Protocol[Event]{NewCodec: func(env codec.Env) codec.Codec[Event] {
		env.Control = io.Discard
		o := &observer{messages: compressingFramer{framer: newFramer(env)}}
		// One direction does not show all that was agreed. Keeping the context is
		// harmless if the sender did not use it.
		o.messages.compression, o.messages.terms.receiveContext = true, true
		return o
	}}
}

// maxObservedHead is generous, since the limits of the recorded peers are unknown.
const maxObservedHead = 1 << 20

// observer copies data frames for a real Codec to read, and reads the rest itself.
type observer struct {
	messages  compressingFramer
	scanner   headScanner
	frames    []byte // the data frames of the unfinished message
	count     int    // how many those are
	copied    int    // how much of src is already in frames
	left      uint64 // bytes of the current data frame that are still to come
	state     observerState
	knowsRole bool // messages.client is settled
}

type observerState uint8

const (
	beforeHandshake observerState = iota
	inFrames
	inBody
)

func (*observer) Encode(*pool.Buffer, Event) error {
	return errors.New("websocket: an observer cannot send")
}

// Unfinished reports whether the stream so far ends between a message's fragments.
func (o *observer) Unfinished() bool { return len(o.frames) > 0 }

func (o *observer) Decode(src []byte, e *Event) (n int, ok bool, err error) {
	// No valid frame starts like a method or "HTTP", except a compressed first
	// fragment, which starts with "A" or "B".
	switch {
	case o.state == inBody:
		*e = Event{Kind: "body", Data: src}
		n = len(src)
	case o.state == beforeHandshake && 'C' <= src[0] && src[0] <= 'Z':
		n, err = o.readHead(src, e)
	default:
		o.state = inFrames
		n, err = o.readFrames(src, e)
	}
	return n, n > 0, err
}

func (o *observer) readHead(src []byte, e *Event) (int, error) {
	n, err := o.scanner.scan(src, maxObservedHead)
	if err != nil {
		return 0, fmt.Errorf("websocket: the handshake is longer than %d bytes", maxObservedHead)
	} else if n == 0 {
		return 0, nil
	}
	line, header, err := splitHead(string(src[:n]))
	if err != nil {
		return 0, fmt.Errorf("websocket: %w", err)
	}
	*e = Event{Kind: "response", Data: src[:n], Line: line, Header: header}
	status, isResponse := parseStatusLine(line)
	o.knowsRole, o.messages.client = true, isResponse
	switch {
	case !isResponse && !isHTTPVersion(line[strings.LastIndexByte(line, ' ')+1:]):
		return 0, fmt.Errorf("websocket: %.60q starts neither an HTTP request nor a response", line)
	case !isResponse:
		e.Kind, o.state = "request", inFrames
	case status == statusSwitching:
		o.state = inFrames
	case status >= 200:
		o.state = inBody
	}
	o.messages.compression = header.Get(extensionsField) != ""
	return n, nil
}

// readFrames reads up to the end of a message, or else one control frame, or else
// the fragments that come before one.
func (o *observer) readFrames(src []byte, e *Event) (int, error) {
	for o.copied < len(src) {
		if o.left == 0 {
			h, n, err := parseFrameHeader(src[o.copied:])
			if n == 0 {
				return 0, err
			}
			if !o.knowsRole {
				o.knowsRole, o.messages.client = true, !h.masked
			}
			if h.control() && o.copied == 0 {
				return o.readControl(h, src, n, e)
			} else if h.control() {
				*e = Event{Kind: "fragment"}
				return o.consume(), nil
			}
			o.left = uint64(n) + h.length
			o.count++
		}
		arrived := src[o.copied:]
		arrived = arrived[:min(uint64(len(arrived)), o.left)]
		o.frames = append(o.frames, arrived...)
		o.copied += len(arrived)
		o.left -= uint64(len(arrived))
		if done, err := o.readMessage(e); err != nil {
			return 0, err
		} else if done {
			return o.consume(), nil
		}
	}
	return 0, nil
}

func (o *observer) consume() (n int) {
	n, o.copied = o.copied, 0
	return n
}

func (o *observer) readMessage(e *Event) (done bool, err error) {
	var m Message
	compressed := o.frames[0]&bitCompressed != 0
	if _, done, err = o.messages.Decode(o.frames, &m); !done {
		return false, err
	}
	*e = Event{Kind: "binary", Data: m.Data, Frames: o.count, Compressed: compressed}
	if m.Text {
		e.Kind = "text"
	}
	o.frames, o.count = nil, 0 // the Event may refer to the bytes
	return true, nil
}

func (o *observer) readControl(h frameHeader, src []byte, headerSize int, e *Event) (int, error) {
	if h.masked == o.messages.client {
		return 0, o.messages.wrongMasking()
	}
	n := headerSize + int(h.length)
	if n > len(src) {
		return 0, nil
	}
	payload := src[headerSize:n:n]
	mask.Copy(payload, payload, h.key)
	switch h.opcode() {
	case opPing:
		*e = Event{Kind: "ping", Data: payload}
	case opPong:
		*e = Event{Kind: "pong", Data: payload}
	default:
		closed, err := parseClose(payload)
		if err != nil {
			return 0, err
		}
		*e = Event{Kind: "close", Data: payload, Close: *closed}
		o.frames, o.count, o.messages.progress = nil, 0, progress{} // a close may cut a message short
	}
	return n, nil
}
