package dmtp_test

import (
	"fmt"
	"testing"

	"github.com/framewire-go/framewire/codec/dmtp"
	"github.com/framewire-go/framewire/internal/testkit/pair"
)

func BenchmarkEncodeDecode(b *testing.B) {
	for _, size := range []int{40, 2000} {
		b.Run(fmt.Sprint("size=", size), func(b *testing.B) {
			pair.Benchmark(b, dmtp.Config{}.Protocol(), *dmtp.NewMessage("input", make([]byte, size)))
		})
	}
}

func BenchmarkRouter(b *testing.B) {
	var r dmtp.Router[*int]
	for i := range 32 {
		r.Handle(fmt.Sprint("event", i), func(calls *int, _ *dmtp.Message) error { *calls++; return nil })
	}
	m, calls := dmtp.NewMessage("event7", nil), 0
	b.ReportAllocs()
	for b.Loop() {
		_ = r.OnMessage(&calls, m)
	}
	if calls != b.N {
		b.Fatalf("%d calls in %d runs", calls, b.N)
	}
}
