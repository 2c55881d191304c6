package proto

import (
	"bytes"

	"github.com/framewire-go/framewire/codec"
)

type lineAdapter struct{ unterminated, crlf bool }

func (a *lineAdapter) register(f flagSet) {
	f.BoolVar(&a.unterminated, "unterminated", false, "line: accept a last line that has no newline")
	if f.use == ForLoad {
		f.BoolVar(&a.crlf, "crlf", false, "line: end the lines that are sent with CR LF, not LF")
	}
}

func (a *lineAdapter) open(env Env) (Driver, error) {
	w := frameWire(codec.Line(), describeText)
	if a.unterminated {
		w.Protocol = codec.LineOrEOF()
	}
	if a.crlf {
		env.Load.Config.CRLF = true
	}
	w.traits.Lines = true
	w.printer.DatagramHint = "--unterminated accepts a last line that has no newline"
	w.printer.Resume = func(b []byte) int {
		if i := bytes.IndexByte(b, '\n'); i >= 0 {
			return i + 1
		}
		return -1
	}
	return w, nil
}
