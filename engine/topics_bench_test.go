//go:build unix

package engine_test

import (
	"strconv"
	"testing"

	"github.com/framewire-go/framewire/codec"
	"github.com/framewire-go/framewire/engine"
	"github.com/framewire-go/framewire/engine/enginetest"
)

// BenchmarkMillionTopics has a thousand connections join a thousand topics each. It reports
// the memory of one topic, with its name and its subscriber.
func BenchmarkMillionTopics(b *testing.B) {
	const conns, each = 1000, 1000
	srv := &engine.Server[codec.Frame]{
		Protocol:  codec.Line(),
		OnMessage: func(*engine.Conn[codec.Frame], *codec.Frame) error { return nil },
	}
	h := enginetest.NewServer(b, srv)
	for range conns {
		h.Connect()
	}
	for b.Loop() {
		topics, before := new(engine.Topics[codec.Frame]), liveHeap()
		visit := func(f func(c *engine.Conn[codec.Frame], name string)) {
			n := 0
			for c := range srv.Conns() {
				for range each {
					n++
					f(c, "devices/"+strconv.Itoa(n))
				}
			}
		}
		visit(func(c *engine.Conn[codec.Frame], name string) {
			if err := topics.Join(c, name); err != nil {
				b.Fatal(err)
			}
		})
		b.ReportMetric(float64(liveHeap()-before)/(conns*each), "B/topic")
		visit(topics.Leave)
	}
}
