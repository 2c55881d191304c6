package codec

import (
	"bytes"
	"fmt"
)

// Frame is the message of the general framers: [LengthPrefix], [DecimalLength],
// [Delimiter], [Line], [LineOrEOF], [Syslog], [Markers], [FixedSize] and [Raw].
type Frame struct {
	// Payload is the frame without its length, delimiter or markers. In a received
	// Frame it is borrowed until the handler returns, or until the next
	// Receive. To keep it longer, use Clone.
	Payload []byte
}

// Clone returns a copy that shares no memory with f.
func (f *Frame) Clone() *Frame { return &Frame{Payload: bytes.Clone(f.Payload)} }

// unusable returns the Protocol of a framer with bad settings.
func unusable(format string, args ...any) Protocol[Frame] {
	return Protocol[Frame]{Err: fmt.Errorf("codec: "+format, args...)}
}

func tooLarge[N int | uint64](size N, limit int) error {
	return fmt.Errorf("codec: %w: %d bytes, limit %d", ErrTooLarge, size, limit)
}

// mayStartWith reports whether src starts with prefix, or could once more of it
// has arrived.
func mayStartWith[P string | []byte](src []byte, prefix P) bool {
	n := min(len(src), len(prefix))
	return string(src[:n]) == string(prefix[:n])
}
