package main

// What decode prints for each protocol's messages. docs/decode.md lists the
// fields, and scripts depend on them.

import (
	"errors"
	"slices"
	"unicode/utf8"

	"github.com/framewire-go/framewire/cmd/framewire/internal/capture"
	"github.com/framewire-go/framewire/codec"
	"github.com/framewire-go/framewire/codec/dmtp"
	"github.com/framewire-go/framewire/codec/dtronix"
	"github.com/framewire-go/framewire/codec/mqttmtd"
	"github.com/framewire-go/framewire/codec/parrottalk"
	"github.com/framewire-go/framewire/codec/resp"
)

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

func describeParrotTalk(l *capture.Line, m *parrottalk.Message) error {
	object, err := m.MarshalJSON()
	if err == nil {
		l.Merge(object)
	}
	return err
}

func describeFrame(l *capture.Line, m *codec.Frame) error {
	l.Text("type", "data")
	l.Hex("payload", m.Payload)
	return nil
}

func describeText(l *capture.Line, m *codec.Frame) error {
	l.Text("type", "data")
	describeBytes(l, m.Payload)
	return nil
}

func describeBytes(l *capture.Line, payload []byte) {
	l.Hex("payload", payload)
	if utf8.Valid(payload) {
		l.Text("text", string(payload))
	}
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

func describeMQTTMTD(l *capture.Line, m *mqttmtd.Message) error {
	l.Text("type", m.Type.String())
	if m.Type == mqttmtd.IssuerResponse || m.Type == mqttmtd.VerifierResponse {
		if l.Text("status", m.Status.String()); m.Status != mqttmtd.StatusSuccess {
			return nil
		}
		l.Hex("key", m.Key)
		l.Hex("nonce", m.Nonce[:])
	}
	if m.Type == mqttmtd.IssuerRequest || m.Type == mqttmtd.VerifierResponse {
		l.Bool("publish", m.Publish)
		l.Text("aead", m.Algorithm.String())
		l.Text("topic", string(m.Topic))
	}
	switch m.Type {
	case mqttmtd.IssuerRequest:
		l.Int("tokens", int64(m.Tokens))
	case mqttmtd.IssuerResponse:
		l.Hex("timestamp", m.Timestamp[:])
		l.HexList("randoms", slices.Chunk(m.Randoms, mqttmtd.RandomSize))
	case mqttmtd.VerifierRequest:
		l.Hex("token", m.Token[:])
		l.Text("token_topic", m.Token.String())
	}
	return nil
}
