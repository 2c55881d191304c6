package proto

import (
	"bytes"

	"github.com/framewire-go/framewire/cmd/framewire/internal/capture"
	"github.com/framewire-go/framewire/codec/dmtp"
	"github.com/framewire-go/framewire/loadgen"
)

type dmtpAdapter struct{ byteOrder }

func (a *dmtpAdapter) open(env Env) (Driver, error) {
	event := []byte("echo")
	var w wire[dmtp.Message]
	w.Protocol = dmtp.Config{LittleEndian: a.littleEndian(), DeliverPings: env.use == ForDecode}.Protocol()
	w.Build = func(m *dmtp.Message, r loadgen.Request) { m.Event, m.Data = event, r.Payload }
	w.Check = func(m *dmtp.Message, r loadgen.Request) bool { return bytes.Equal(m.Data, r.Payload) }
	w.Text = func(m *dmtp.Message, _ *[]byte) []byte { return m.Data }
	w.printer.Describe = describeDMTP
	return w, nil
}

func describeDMTP(l *capture.Line, m *dmtp.Message) error {
	l.Text("type", m.Kind.String())
	if m.Kind != dmtp.KindEvent {
		l.Int("id", int64(m.PingID))
		return nil
	}
	l.Text("event", string(m.Event))
	l.Hex("payload", m.Data)
	return nil
}
