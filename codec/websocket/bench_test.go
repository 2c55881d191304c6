package websocket

import (
	"fmt"
	"strings"
	"testing"

	"github.com/framewire-go/framewire/codec"
	"github.com/framewire-go/framewire/pool"
)

// BenchmarkEcho times a server's part: unmasking, checking text, and encoding.
func BenchmarkEcho(b *testing.B) {
	for _, c := range []struct {
		name string
		send []frame
	}{
		{"binary-40", frames(data(pattern(40)))},
		{"text-40", frames(text(pattern(40)))},
		{"binary-2000", frames(data(pattern(2000)))},
		{"greek-2000", frames(text(strings.Repeat("κο", 500)))},
		{"binary-60048-in-4", fragments(data(pattern(60048)), 15012)},
	} {
		b.Run(c.name, func(b *testing.B) {
			server, masked := opened(b, Config{}, codec.Env{}).Codec, encode(true, c.send...)
			src := make([]byte, len(masked))
			var out pool.Buffer
			var m Message
			b.SetBytes(int64(len(masked)))
			b.ReportAllocs()
			for b.Loop() {
				copy(src, masked) // as a read would
				if _, ok, err := server.Decode(src, &m); !ok {
					b.Fatal(err)
				}
				if out.Reset(); server.Encode(&out, m) != nil {
					b.Fatal("the echo was refused")
				}
			}
		})
	}
}

// BenchmarkCompression times one side compressing and the other inflating, and
// reports the bytes on the wire for each byte of a message.
func BenchmarkCompression(b *testing.B) {
	for _, mode := range []Compression{CompressEach, CompressWithContext} {
		for _, records := range []int{1, 25} {
			messages := make([]Message, 1000)
			for i := range messages {
				for r := i * records; r < (i+1)*records; r++ {
					messages[i].Data = fmt.Appendf(messages[i].Data, `{"type":"trade","symbol":"SYM%02d","price":%d.%02d,"size":%d,"sequence":%d}`, r*7%40, 100+r*31%17, r*37%100, r*13%900, 5_000_000+r)
				}
			}
			b.Run(fmt.Sprintf("%s-%d", map[Compression]string{CompressEach: "each", CompressWithContext: "context"}[mode], records), func(b *testing.B) {
				p := connect(b, Config{Compression: mode}, Config{Compression: mode}, codec.Env{})
				var m Message
				var plain, sent int
				b.ReportAllocs()
				for i := 0; b.Loop(); i++ {
					if err := p.Server.Send(&messages[i%len(messages)]); err != nil {
						b.Fatal(err)
					}
					wire, _ := p.Server.Output()
					p.Client.Feed(wire)
					if ok, err := p.Client.Next(&m); !ok {
						b.Fatal(err)
					}
					plain, sent = plain+len(m.Data), sent+len(wire)
				}
				b.ReportMetric(float64(sent)/float64(plain), "wire-B/B")
			})
		}
	}
}

func BenchmarkServerHandshake(b *testing.B) {
	protocol, request := Config{}.Protocol(), []byte(sampleRequest)
	b.ReportAllocs()
	for b.Loop() {
		var out pool.Buffer
		if _, next, err := protocol.Layers[0](codec.Env{}).Handshake(&out, request); next != codec.Established {
			b.Fatal(err)
		}
		out.Release()
	}
}
