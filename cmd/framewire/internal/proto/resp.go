package proto

import (
	"bytes"
	"slices"

	"github.com/framewire-go/framewire/cmd/framewire/internal/capture"
	"github.com/framewire-go/framewire/codec/resp"
	"github.com/framewire-go/framewire/loadgen"
)

// respAdapter takes a payload to be a command as it is typed into redis-cli, and
// shows a reply as [resp.Value.String] does.
type respAdapter struct{ noFlags }

func (respAdapter) open(Env) (Driver, error) {
	var w wire[resp.Value]
	w.Protocol = resp.Protocol()
	w.Build = func(m *resp.Value, r loadgen.Request) { *m, _ = resp.ParseCommand(r.Payload) } // Send reports the error
	w.Check, w.Text = respCarries, respText
	w.IsError = func(m *resp.Value) bool { return m.Kind == resp.SimpleError || m.Kind == resp.BulkError }
	w.printer.Describe = describeRESP
	w.traits.Lines = true
	return w, nil
}

// respText borrows from m if it is a string.
func respText(m *resp.Value, buffer *[]byte) []byte {
	if m.Kind == resp.BulkString || m.Kind == resp.SimpleString {
		return m.Bytes
	}
	*buffer, _ = m.AppendText((*buffer)[:0])
	return *buffer
}

// respCarries reports whether the payload is m's text, or spells the same command
// in another way, as it may for an echo.
func respCarries(m *resp.Value, r loadgen.Request) bool {
	if m.Kind == resp.BulkString || m.Kind == resp.SimpleString {
		return bytes.Equal(m.Bytes, r.Payload)
	}
	if sameCommand(m, r.Payload) {
		return true
	}
	var scratch [256]byte
	text, _ := m.AppendText(scratch[:0])
	return bytes.Equal(text, r.Payload)
}

func sameCommand(m *resp.Value, line []byte) bool {
	var gotScratch, wantScratch [8][]byte
	got, ok := m.Args(gotScratch[:0])
	if !ok {
		return false
	}
	command, _ := resp.ParseCommand(line) // a bad one has no arguments
	want, _ := command.Args(wantScratch[:0])
	return slices.EqualFunc(got, want, bytes.Equal)
}

func describeRESP(l *capture.Line, m *resp.Value) error {
	describeValue(l, *m, true)
	return nil
}

// describeValue gives only the outermost aggregate a text, which covers the rest.
func describeValue(l *capture.Line, v resp.Value, outermost bool) {
	element := func(v resp.Value) { l.Object(func() { describeValue(l, v, false) }) }
	l.Text("type", v.Kind.String())
	switch v.Kind {
	case resp.Null, resp.NullString, resp.NullArray:
	case resp.Integer:
		l.Int("value", v.Int)
	case resp.Boolean:
		l.Bool("value", v.Int != 0)
	case resp.Array, resp.Map, resp.Set, resp.Push:
		if outermost {
			l.Text("text", v.String())
		}
		l.List("elements", func() {
			for e := range v.Elements() {
				element(e)
			}
		})
	default:
		describeBytes(l, v.Bytes)
	}
	for range v.Attributes() { // the list is left out if there are none
		l.List("attributes", func() {
			for key, value := range v.Attributes() {
				element(key)
				element(value)
			}
		})
		break
	}
}
