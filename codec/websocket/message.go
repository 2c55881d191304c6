package websocket

import "bytes"

// Message is one whole WebSocket message.
type Message struct {
	// Text is true for a text message, whose Data must be UTF-8, and false for
	// a binary one.
	Text bool

	// Data is the payload, unmasked and inflated. In a received Message it is
	// borrowed until the handler returns, or until the next Receive. To keep it
	// longer, use Clone.
	Data []byte
}

// Clone returns a copy that shares no memory with m.
func (m *Message) Clone() *Message { return &Message{Text: m.Text, Data: bytes.Clone(m.Data)} }

func (m *Message) opcode() byte {
	if m.Text {
		return opText
	}
	return opBinary
}
