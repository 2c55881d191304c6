package proto

// This file has what the protocols of [codec.Frame] share.

import (
	"bytes"
	"unicode/utf8"

	"github.com/framewire-go/framewire/cmd/framewire/internal/capture"
	"github.com/framewire-go/framewire/codec"
	"github.com/framewire-go/framewire/loadgen"
)

func frameWire(p codec.Protocol[codec.Frame], describe func(*capture.Line, *codec.Frame) error) wire[codec.Frame] {
	var w wire[codec.Frame]
	w.Protocol = p
	w.Build = putFrame
	w.Check = func(m *codec.Frame, r loadgen.Request) bool { return bytes.Equal(m.Payload, r.Payload) }
	w.Text = func(m *codec.Frame, _ *[]byte) []byte { return m.Payload }
	w.printer.Describe = describe
	return w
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

// putFrame is not inlined, since that would copy r, which stalls the CPU.
//
//go:noinline
func putFrame(m *codec.Frame, r loadgen.Request) { m.Payload = r.Payload }
