package codectest

import (
	"slices"
	"strings"
	"testing"

	"github.com/framewire-go/framewire/codec"
	"github.com/framewire-go/framewire/codec/resp"
	"github.com/framewire-go/framewire/codec/websocket"
	"github.com/framewire-go/framewire/pool"
)

type (
	embedding[M any] struct{ codec.Codec[M] }
	embeddingLayer   struct{ codec.Layer }

	// forwarding passes on only the method that its author thought of.
	forwarding[M any] struct {
		parts struct{ inner codec.Codec[M] }
	}
)

func (f *forwarding[M]) Decode(src []byte, m *M) (int, bool, error) {
	return f.parts.inner.Decode(src, m)
}
func (f *forwarding[M]) Encode(dst *pool.Buffer, m M) error { return f.parts.inner.Encode(dst, m) }
func (f *forwarding[M]) Ping(dst *pool.Buffer)              { f.parts.inner.(codec.Pinger).Ping(dst) }

func byHand[M any](p codec.Protocol[M], wrap func(codec.Codec[M]) codec.Codec[M]) codec.Protocol[M] {
	return codec.Protocol[M]{Layers: p.Layers, NewCodec: func(env codec.Env) codec.Codec[M] { return wrap(p.NewCodec(env)) }}
}

func embedded[M any](p codec.Protocol[M]) codec.Protocol[M] {
	return byHand(p, func(c codec.Codec[M]) codec.Codec[M] { return embedding[M]{c} })
}

func properly[M any](p codec.Protocol[M]) codec.Protocol[M] {
	return codec.Wrap(p, func(c codec.Codec[M], _ codec.Env) codec.Codec[M] { return embedding[M]{c} })
}

func layerEmbedded[M any](p codec.Protocol[M]) codec.Protocol[M] {
	inner := p.Layers[0]
	p.Layers = []codec.NewLayer{func(env codec.Env) codec.Layer { return embeddingLayer{inner(env)} }}
	return p
}

func layerProperly[M any](p codec.Protocol[M]) codec.Protocol[M] {
	p.Layers = []codec.NewLayer{codec.WrapLayer(p.Layers[0], func(l codec.Layer, _ codec.Env) codec.Layer { return embeddingLayer{l} })}
	return p
}

// hidden returns the methods that Check says are hidden.
func hidden[M any](p codec.Protocol[M], sample M) (methods []string) {
	err := Check(Config[M]{Protocol: p, Messages: []M{sample}, Equal: func(_, _ *M) bool { return true }})
	if err == nil {
		return nil
	}
	for _, a := range append(codecAbilities, layerAbilities[2:]...) {
		methods = append(methods, slices.Repeat([]string{a.method}, strings.Count(err.Error(), a.method+" ("))...)
	}
	return methods
}

func TestAWrapperThatHidesAMethodIsCaught(t *testing.T) {
	const all = "Bind Ping Close Expansion Fragment"
	ws, message, line := websocket.Config{Compression: websocket.CompressEach}.Protocol(), websocket.Message{}, codec.Frame{}
	forwarded := byHand(ws, func(c codec.Codec[websocket.Message]) codec.Codec[websocket.Message] {
		f := new(forwarding[websocket.Message])
		f.parts.inner = c
		return f
	})
	for name, c := range map[string]struct {
		got  []string
		want string
	}{
		"embedded":                {hidden(embedded(ws), message), all},
		"partly forwarded":        {hidden(forwarded, message), "Bind Close Expansion Fragment"},
		"around Wrap":             {hidden(embedded(properly(ws)), message), all},
		"inside Wrap":             {hidden(properly(embedded(ws)), message), all},
		"a Finisher":              {hidden(embedded(codec.LineOrEOF()), line), "Finish"},
		"a Pusher":                {hidden(embedded(resp.Protocol()), resp.Command("PING")), "Close Pushed"},
		"a Layer":                 {hidden(layerEmbedded(ws), message), "Close CloseIsFinal"},
		"around WrapLayer":        {hidden(layerEmbedded(layerProperly(ws)), message), "Close CloseIsFinal"},
		"a Layer of Over":         {hidden(layerEmbedded(websocket.Over(codec.Line(), websocket.Config{})), line), "Close CloseIsFinal Carry"},
		"Wrap and WrapLayer":      {hidden(properly(properly(layerProperly(layerProperly(ws)))), message), ""},
		"only shortcuts are lost": {hidden(embedded(properly(embedded(codec.Raw()))), codec.Frame{Payload: []byte("x")}), ""},
	} {
		if got := strings.Join(c.got, " "); got != c.want {
			t.Errorf("%s: %q are said to be hidden, want %q", name, got, c.want)
		}
	}
}
