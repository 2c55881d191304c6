package main

import (
	"bytes"
	"slices"

	"github.com/framewire-go/framewire/codec/resp"
	"github.com/framewire-go/framewire/loadgen"
)

// respDriver takes a payload to be a command as it is typed into redis-cli, and
// shows a reply as [resp.Value.String] does.
func respDriver(*protocolFlags) (driver, error) {
	return wire[resp.Value]{
		protocol: resp.Protocol(),
		put:      func(m *resp.Value, r loadgen.Request) { *m, _ = resp.ParseCommand(r.Payload) }, // Send reports the error
		carries:  respCarries,
		payload:  respText,
		isError:  func(m *resp.Value) bool { return m.Kind == resp.SimpleError || m.Kind == resp.BulkError },
		text:     true,
		describe: describeRESP,
	}, nil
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
