package proto

import (
	"bytes"
	"strings"

	"github.com/framewire-go/framewire/cmd/framewire/internal/capture"
	"github.com/framewire-go/framewire/cmd/framewire/internal/cli"
	"github.com/framewire-go/framewire/codec"
	"github.com/framewire-go/framewire/codec/websocket"
	"github.com/framewire-go/framewire/loadgen"
)

// webSocketAdapter is --proto ws. Its flags also apply with --over ws.
type webSocketAdapter struct {
	subprotocols, origins []string
	compression           string
	text                  bool
	request               openingRequest
}

var compressionModes = map[string]websocket.Compression{
	"off":     websocket.NoCompression,
	"each":    websocket.CompressEach,
	"context": websocket.CompressWithContext,
}

func (a *webSocketAdapter) register(f flagSet) {
	if f.use == ForDecode {
		return
	}
	a.compression = "off"
	f.StringSliceVar(&a.subprotocols, "subprotocol", nil, "ws: the `names` of the subprotocols to speak, the preferred one first")
	cli.ChoiceFlag(f.cmd, &a.compression, "compression", "ws: compress each message alone, or with the context of earlier ones", "off", "each", "context")
	if f.use == ForServe {
		f.StringSliceVar(&a.origins, "allow-origin", nil, "ws: also let pages from these `origins` connect, such as https://example.com, or * for all")
		f.BoolVar(&a.text, "text", false, "with --over ws: send text messages, not binary ones")
	} else {
		f.BoolVar(&a.text, "text", false, "ws: send text messages, not binary ones")
		f.FuncP("header", "H", "ws: add this `'Name: value'` to the opening request; repeatable", a.request.addHeader)
	}
}

func (*webSocketAdapter) schemes() (plain, secure string)       { return "ws", "wss" }
func (a *webSocketAdapter) takeURL(text string) (string, error) { return a.request.takeURL(text) }

func (a *webSocketAdapter) open(env Env) (Driver, error) {
	if env.use == ForDecode {
		var w wire[websocket.Event]
		w.Protocol, w.printer.Describe = websocket.Observe(), describeWebSocket
		return w, nil
	}
	// A scenario says which messages are binary, and the others are text.
	scenario := env.use == ForLoad && env.Load.Config.Scenario != nil
	if scenario && env.given("text") {
		return nil, NotWithScenario("text")
	}
	text := a.text || scenario
	var w wire[websocket.Message]
	w.Build = func(m *websocket.Message, r loadgen.Request) { m.Text, m.Data = text && !r.Binary, r.Payload }
	w.Check = func(m *websocket.Message, r loadgen.Request) bool { return bytes.Equal(m.Data, r.Payload) }
	w.Text = func(m *websocket.Message, _ *[]byte) []byte { return m.Data }
	return w.onWebSocket(a, env, websocket.Config.Protocol), nil
}

// onWebSocket returns w with the protocol that speak makes of a's settings.
func (w wire[M]) onWebSocket(a *webSocketAdapter, env Env, speak func(websocket.Config) codec.Protocol[M]) Driver {
	config := websocket.Config{
		Subprotocols: listItems(a.subprotocols), Origins: listItems(a.origins),
		Compression: compressionModes[a.compression], Text: a.text,
	}
	if env.use == ForLoad {
		config.Host = hostOf(&env.Load.Config)
	}
	protocolFor := func(fill filler) codec.Protocol[M] {
		own, err := a.request.apply(config, fill)
		if err != nil {
			return codec.Protocol[M]{Err: err}
		}
		return speak(own)
	}
	w.Protocol = protocolFor(standIns())
	if a.request.hasPlaceholders() {
		w.ProtocolFor = protocolFor
	}
	w.traits.Costly = w.traits.Costly || config.Compression != websocket.NoCompression
	return w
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
