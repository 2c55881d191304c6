package proto

import (
	"bytes"

	"github.com/framewire-go/framewire/codec"
)

type mllpAdapter struct{ noFlags }

func (mllpAdapter) open(Env) (Driver, error) {
	const start, end = "\x0b", "\x1c\r"
	w := frameWire(codec.Markers(start, end), describeText)
	w.printer.Resume = func(b []byte) int { return bytes.Index(b, []byte(start)) }
	return w, nil
}
