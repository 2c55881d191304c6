package main

import (
	"bytes"
	"strings"

	"github.com/spf13/cobra"

	"github.com/framewire-go/framewire/cmd/framewire/internal/capture"
	"github.com/framewire-go/framewire/codec/websocket"
	"github.com/framewire-go/framewire/loadgen"
)

// websocketFlags are the options of --proto ws and --over ws.
type websocketFlags struct {
	subprotocols, origins []string
	compression           string
	text                  bool

	// What a client asks for. The load command sets these from its URL and -H.
	host, path string
	header     map[string][]string

	scenario bool // it says which messages are binary, and the others are text
}

var websocketOptions = []string{"subprotocol", "compression", "allow-origin", "text", "header"}

var compressionModes = map[string]websocket.Compression{
	"off":     websocket.NoCompression,
	"each":    websocket.CompressEach,
	"context": websocket.CompressWithContext,
}

func (f *websocketFlags) register(cmd *cobra.Command, u use) {
	flags := cmd.Flags()
	if u&forConnections != 0 {
		f.compression = "off"
		flags.StringSliceVar(&f.subprotocols, "subprotocol", nil, "ws: the `names` of the subprotocols to speak, the preferred one first")
		choiceFlag(cmd, &f.compression, "compression", "ws: compress each message alone, or with the context of earlier ones", "off", "each", "context")
	}
	if u&forServe != 0 {
		flags.StringSliceVar(&f.origins, "allow-origin", nil, "ws: also let pages from these `origins` connect, such as https://example.com, or * for all")
		flags.BoolVar(&f.text, "text", false, "with --over ws: send text messages, not binary ones")
	}
	if u&forLoad != 0 {
		flags.BoolVar(&f.text, "text", false, "ws: send text messages, not binary ones")
		flags.FuncP("header", "H", "ws: add this `'Name: value'` to the opening request; repeatable", func(text string) error {
			name, value, err := parseHeader(text)
			if err == nil {
				f.addHeader(name, value)
			}
			return err
		})
	}
}

func (f *websocketFlags) addHeader(name, value string) {
	if f.header == nil {
		f.header = map[string][]string{}
	}
	f.header[name] = append(f.header[name], value)
}

// config moves the headers that have a setting of their own into that setting.
func (f *websocketFlags) config() websocket.Config {
	c := websocket.Config{
		Host: f.host, Path: f.path, Header: map[string][]string{},
		Subprotocols: listItems(f.subprotocols), Origins: listItems(f.origins), Compression: compressionModes[f.compression],
	}
	for name, values := range f.header {
		switch {
		case strings.EqualFold(name, "Host") && len(values) > 0:
			c.Host = values[len(values)-1]
		case strings.EqualFold(name, "Sec-WebSocket-Protocol"):
			c.Subprotocols = append(c.Subprotocols, listItems(values)...)
		default:
			c.Header[name] = values
		}
	}
	return c
}

// listItems splits comma-separated lists, and trims their items.
func listItems(lists []string) (items []string) {
	for _, list := range lists {
		for item := range strings.SplitSeq(list, ",") {
			items = append(items, strings.TrimSpace(item))
		}
	}
	return items
}

func websocketDriver(f *protocolFlags) (driver, error) {
	if f.use == forDecode {
		return wire[websocket.Event]{protocol: websocket.Observe(), describe: describeWebSocket}, nil
	}
	text := f.websocket.text || f.websocket.scenario
	return wire[websocket.Message]{
		protocol: f.websocket.config().Protocol(),
		put:      func(m *websocket.Message, r loadgen.Request) { m.Text, m.Data = text && !r.Binary, r.Payload },
		carries:  func(m *websocket.Message, r loadgen.Request) bool { return bytes.Equal(m.Data, r.Payload) },
		payload:  func(m *websocket.Message, _ *[]byte) []byte { return m.Data },
	}, nil
}

func describeWebSocket(l *capture.Line, e *websocket.Event) error {
	switch e.Kind {
	case "request", "response":
		l.Text("type", "handshake")
		l.Text(e.Kind, e.Line)
		describeHeader(l, e.Header)
		l.Hex("bytes", e.Data)
	case "text", "binary":
		l.Text("type", e.Kind)
		if e.Frames > 1 {
			l.Int("fragments", int64(e.Frames))
		}
		if e.Compressed {
			l.Bool("compressed", true)
		}
		if l.Hex("payload", e.Data); e.Kind == "text" {
			l.Text("text", string(e.Data))
		}
	case "close":
		if l.Text("type", e.Kind); e.Close.Code != websocket.CloseNoStatus {
			l.Int("code", int64(e.Close.Code))
			l.Text("reason", e.Close.Reason)
		}
	case "fragment":
		l.Text("type", e.Kind)
	default:
		l.Text("type", e.Kind)
		l.Hex("payload", e.Data)
	}
	return nil
}

// describeHeader adds the fields that say how to read the rest of the stream, or
// who it is for. The others are in the handshake's bytes.
func describeHeader(l *capture.Line, h websocket.Header) {
	for _, field := range [][2]string{
		{"host", "Host"}, {"origin", "Origin"},
		{"subprotocol", "Sec-WebSocket-Protocol"}, {"extensions", "Sec-WebSocket-Extensions"},
	} {
		if values := h.Values(field[1]); len(values) > 0 {
			l.Text(field[0], strings.Join(values, ", "))
		}
	}
}
