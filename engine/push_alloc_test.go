//go:build (linux || darwin || dragonfly || freebsd) && !race && !framewire_debug && !framewire_portable && !purego

package engine_test

import (
	"io"
	"runtime"
	"runtime/debug"
	"sync/atomic"
	"testing"

	"github.com/framewire-go/framewire/engine"
)

// wantNoAllocationsIn is wantNoAllocations for a step that takes a round trip, and so is run less often.
func wantNoAllocationsIn(t *testing.T, step func()) {
	t.Helper()
	const steps = 500
	defer debug.SetGCPercent(debug.SetGCPercent(-1))
	var n uint64
	for range 4 { // the first warms the pools
		n, _ = allocated(func() {
			for range steps {
				step()
			}
		})
		if n <= strayAllocations {
			return
		}
	}
	t.Errorf("%d allocations in %d steps", n, steps)
}

func (p *peer) fill(b []byte) {
	_, err := io.ReadFull(p.in, b)
	check(p.tb, err)
}

var bareServer = variant{transports[0], false, onLoop}

func TestPublishDoesNotAllocate(t *testing.T) {
	m := &frame{Payload: make([]byte, 100)}
	wire := frames(m.Payload)
	for name, policy := range slowPolicies {
		for kind, stateless := range map[string]bool{"stateless": true, "stateful": false} {
			t.Run(name+"/"+kind, func(t *testing.T) {
				topics := &frameTopics{Slow: policy, Backlog: kib}
				publish := func(c *frameConn, m *frame) error {
					_, err := topics.Publish("news", m, c)
					return err
				}
				u := bareServer.start(t, &frameServer{Protocol: tallied(framed, new(atomic.Int32), stateless), OnMessage: publish})
				sender, source := u.connect()
				listener, sink := u.connect()
				slow, _ := u.connect()
				mustJoin(t, topics, "news", sender, listener)
				// To keep a message for a Codec with state is to clone it.
				if policy == engine.DropMessages || policy == engine.KeepLatest && stateless {
					check(t, slow.Send(&frame{Payload: make([]byte, 8*mib)}))
					settle(t, slow)
					mustJoin(t, topics, "news", slow)
					defer func() {
						if slow.Dropped() == 0 {
							t.Error("no subscriber was behind")
						}
					}()
				}
				wantNoAllocationsIn(t, func() {
					check(t, publish(sender, m))
					source.write(wire)
					sink.fill(wire)
					sink.fill(wire)
				})
			})
		}
	}
}

func TestSendFileDoesNotAllocate(t *testing.T) {
	if runtime.GOOS != "linux" {
		t.Skip("only Linux sends a file without reading it")
	}
	for name, size := range map[string]int{"small": 100, "large": 100_000} {
		t.Run(name, func(t *testing.T) {
			f, request := fileOf(t, noise), frames([]byte("get"))
			_, p := bareServer.start(t, &frameServer{OnMessage: func(c *frameConn, m *frame) error { return c.SendFile(m, f, 0, int64(size)) }}).connect()
			reply := make([]byte, len(request)+size)
			wantNoAllocationsIn(t, func() {
				p.write(request)
				p.fill(reply)
			})
		})
	}
}

func TestSpliceDoesNotAllocate(t *testing.T) {
	for name, size := range map[string]int{"small": 100, "large": 100_000} {
		t.Run(name, func(t *testing.T) {
			_, _, pa, pb := bareServer.start(t, splicer(t, engine.Limits{})).spliceTwo()
			message := make([]byte, size)
			wantNoAllocationsIn(t, func() {
				pa.write(message)
				pb.fill(message)
				pa, pb = pb, pa
			})
		})
	}
}
