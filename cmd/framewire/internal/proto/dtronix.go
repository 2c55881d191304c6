package proto

import (
	"bytes"
	"errors"

	"github.com/framewire-go/framewire/cmd/framewire/internal/capture"
	"github.com/framewire-go/framewire/codec/dtronix"
	"github.com/framewire-go/framewire/loadgen"
)

type dtronixAdapter struct{ secretFlags }

func (a *dtronixAdapter) open(env Env) (Driver, error) {
	w := dtronixWire()
	w.traits.KeyLog = a.keyLog
	if env.use == ForDecode {
		return w.observing(dtronix.Observe, "DTRONIX_SECRET", &a.secretFlags, env)
	}
	keyLog, err := a.keyLogWriter()
	w.Protocol = dtronix.Config{KeyLogWriter: keyLog}.Secure()
	return w, err
}

// dtronixWire lacks only its Protocol.
func dtronixWire() (w wire[dtronix.Message]) {
	w.Build, w.Check, w.Text = putDtronix, dtronixCarries, dtronixPayload
	w.printer.Describe, w.printer.DescribeClose = describeDtronix, describeDtronixClose
	return w
}

// putDtronix is not inlined, since that would copy r, which stalls the CPU.
//
//go:noinline
func putDtronix(m *dtronix.Message, r loadgen.Request) {
	m.Reset()
	m.Append(r.Payload)
}

// dtronixCarries is no closure, because there its loop would allocate.
func dtronixCarries(m *dtronix.Message, r loadgen.Request) bool {
	rest := r.Payload
	for frame := range m.Frames() {
		if !bytes.HasPrefix(rest, frame) {
			return false
		}
		rest = rest[len(frame):]
	}
	return len(rest) == 0
}

func dtronixPayload(m *dtronix.Message, buffer *[]byte) []byte {
	*buffer = m.AppendPayload((*buffer)[:0])
	return *buffer
}

func describeDtronix(l *capture.Line, m *dtronix.Message) error {
	l.Text("type", m.Kind().String())
	switch m.Kind() {
	case dtronix.KindData:
		l.HexList("frames", m.Frames())
	case dtronix.KindCommand:
		l.Hex("payload", m.Frame(0))
	}
	return nil
}

func describeDtronixClose(l *capture.Line, err error) {
	if closed, ok := errors.AsType[*dtronix.PeerCloseError](err); ok {
		l.Int("code", int64(closed.Code))
		l.Text("reason", closed.Code.Error())
	}
}
