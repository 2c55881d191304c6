package proto

import (
	"bytes"
	"slices"

	"github.com/framewire-go/framewire/cmd/framewire/internal/capture"
	"github.com/framewire-go/framewire/codec/resp"
	"github.com/framewire-go/framewire/internal/excerpt"
	"github.com/framewire-go/framewire/loadgen"
)

// respAdapter takes a payload to be a command as it is typed into redis-cli, and
// shows a reply as [resp.Value.String] does.
type respAdapter struct{ noFlags }

func (respAdapter) open(Env) (Driver, error) {
	var w wire[resp.Value]
	w.Protocol = resp.Protocol()
	w.Build = func(m *resp.Value, r loadgen.Request) { *m, _ = resp.ParseCommand(r.Payload) } // Send reports the error
	w.Check, w.Text, w.Describe = respCarries, respText, quoteReply
	w.IsError, w.Ignore, w.Split = respHoldsError, respAnswersNothing, splitCommand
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

func respHoldsError(m *resp.Value) bool {
	if m.Len() == 0 { // most replies, which need not be copied
		return isErrorKind(m.Kind)
	}
	_, found := errorInside(*m)
	return found
}

func isErrorKind(k resp.Kind) bool { return k == resp.SimpleError || k == resp.BulkError }

// errorInside returns the first error among an aggregate's elements, at any depth.
func errorInside(v resp.Value) (resp.Value, bool) {
	for e := range v.Elements() {
		if isErrorKind(e.Kind) {
			return e, true
		}
		if e.Len() > 0 {
			if inner, found := errorInside(e); found {
				return inner, true
			}
		}
	}
	return resp.Value{}, false
}

// quoteReply names an error inside m first, since the start of a long reply may not show it.
func quoteReply(m *resp.Value) string {
	whole := excerpt.Of([]byte(m.String()))
	if e, found := errorInside(*m); found {
		return excerpt.Of([]byte(e.String())) + " inside " + whole
	}
	return whole
}

// respAnswersNothing reports whether m is a Push, other than those that are the only reply
// to a command that subscribes or unsubscribes.
func respAnswersNothing(m *resp.Value) bool {
	if m.Kind != resp.Push {
		return false
	}
	for first := range m.Elements() {
		switch string(first.Bytes) {
		case "subscribe", "psubscribe", "ssubscribe", "unsubscribe", "punsubscribe", "sunsubscribe":
			return false
		}
		break
	}
	return true
}

// splitCommand returns the first line of text that is not blank, and what follows its line
// end. Both are views of text, and empty if it has no such line.
func splitCommand(text []byte) (command, rest []byte) {
	for len(text) > 0 {
		command, text = cutUnquotedLine(text)
		if len(bytes.Trim(command, " \t\v\f\r")) > 0 {
			return command, text
		}
	}
	return nil, nil
}

// cutUnquotedLine cuts text at the first LF or CRLF that is outside quotes, as
// [resp.ParseCommand] reads them. A quote that is never closed takes all the rest.
func cutUnquotedLine(text []byte) (line, rest []byte) {
	var quote byte // the one that is open, or zero
	for i := 0; i < len(text); i++ {
		switch b := text[i]; {
		case quote == 0 && b == '\n':
			return bytes.TrimSuffix(text[:i], []byte("\r")), text[i+1:]
		case quote == 0 && (b == '"' || b == '\''):
			quote = b
		case b == quote:
			quote = 0
		case b == '\\' && (quote == '"' || quote == '\'' && bytes.HasPrefix(text[i+1:], []byte("'"))):
			i++
		}
	}
	return text, nil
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
