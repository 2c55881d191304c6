package pair

import (
	"io"
	"testing"

	"github.com/framewire-go/framewire/codec"
	"github.com/framewire-go/framewire/pool"
)

// Benchmark times the Codec of p alone: encoding m, then decoding it.
func Benchmark[M any](b *testing.B, p codec.Protocol[M], m M) {
	b.Helper()
	c := p.NewCodec(codec.Env{MaxMessageSize: defaultMaxMessageSize, MaxFrames: defaultMaxFrames, Control: io.Discard})
	var wire pool.Buffer
	defer wire.Release()
	var decoded M
	b.ReportAllocs()
	for b.Loop() {
		wire.Reset()
		if err := c.Encode(&wire, m); err != nil {
			b.Fatal(err)
		}
		if _, ok, err := c.Decode(wire.Bytes(), &decoded); !ok {
			b.Fatalf("no message: %v", err)
		}
	}
	b.SetBytes(int64(wire.Len()))
}
