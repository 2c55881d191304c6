//go:build unix

package engine_test

import (
	"errors"
	"net"
	"slices"
	"sync/atomic"
	"testing"

	"github.com/framewire-go/framewire/codec"
	"github.com/framewire-go/framewire/engine"
	"github.com/framewire-go/framewire/pool"
)

// tallyCodec counts the calls to Encode.
type tallyCodec struct {
	codec.Codec[frame]
	encoded   *atomic.Int32
	stateless bool
}

func tallied(p codec.Protocol[frame], encoded *atomic.Int32, stateless bool) codec.Protocol[frame] {
	return codec.Protocol[frame]{NewCodec: func(env codec.Env) codec.Codec[frame] { return tallyCodec{p.NewCodec(env), encoded, stateless} }}
}

func (c tallyCodec) Stateless() bool { return c.stateless }

func (c tallyCodec) Encode(dst *pool.Buffer, m frame) error {
	c.encoded.Add(1)
	return c.Codec.Encode(dst, m)
}

func TestBroadcastEncodesOnceWhereItMay(t *testing.T) {
	const subscribers = 4
	each(t, func(t *testing.T, v variant) {
		for stateless, want := range map[bool]int32{true: 1, false: subscribers} {
			var encoded atomic.Int32
			var conns []*frameConn
			var peers []remote
			all := make(chan []*frameConn, 1)
			u := v.start(t, &frameServer{Protocol: tallied(framed, &encoded, stateless), OnMessage: func(c *frameConn, m *frame) error {
				engine.Broadcast(slices.Values(<-all), m, func(_ *frameConn, err error) { t.Error(err) })
				return nil
			}})
			for range subscribers {
				c, p := u.connect()
				conns, peers = append(conns, c), append(peers, p)
			}
			all <- conns
			news := pattern(1, 20_000)
			peers[1].send(news)
			for _, p := range peers {
				p.want(news)
			}
			if got := encoded.Load(); got != want {
				t.Errorf("stateless %t: encoded %d times, want %d", stateless, got, want)
			}
		}
	}, mainTransports)
}

func TestBroadcastSpeaksEachConnectionsProtocol(t *testing.T) {
	t.Parallel()
	plain, lines, mixed := startFramed(t, &frameServer{}), start(t, &frameServer{Protocol: codec.Line()}), start(t, &frameServer{Select: byFirstBytes})
	var conns []*frameConn
	connect := func(s *running[frame], ask func(*peer)) *peer {
		p := s.peer()
		ask(p)
		conns = append(conns, s.opened()) // one at a time, because connections may open in any order
		return p
	}
	first, line := connect(plain, (*peer).roundTrip), connect(lines, func(*peer) {})
	changed, second := connect(mixed, (*peer).roundTrip), connect(plain, (*peer).roundTrip)
	check(t, conns[2].SetEncoder(codec.Delimiter(";")))
	chosenFrames := connect(mixed, (*peer).roundTrip)
	chosenLines := connect(mixed, func(p *peer) { p.write([]byte("LINE\n")) })
	chosenLines.wantBytes("LINE\n")

	engine.Broadcast(slices.Values(conns), text("news"), nil)
	first.hear("news")
	second.hear("news")
	chosenFrames.hear("news")
	line.wantBytes("news\n")
	chosenLines.wantBytes("news\n")
	changed.wantBytes("news;")

	check(t, conns[0].SetEncoder(codec.Delimiter(";")))
	check(t, conns[3].SetEncoder(codec.Delimiter("!")))
	engine.Broadcast(slices.Values([]*frameConn{conns[0], conns[3]}), text("x"), nil)
	first.wantBytes("x;")
	second.wantBytes("x!")
}

func TestBroadcastNamesThoseThatItFailed(t *testing.T) {
	each(t, func(t *testing.T, v variant) {
		u := v.start(t, &frameServer{Protocol: tallied(faulty(), new(atomic.Int32), true), Limits: engine.Limits{MaxQueuedOutput: 64 << 10}})
		full, _ := u.connect()
		closed, _ := u.connect()
		healthy, p := u.connect()
		check(t, errors.Join(full.Send(&frame{Payload: noise}), closed.Close()))
		broadcast := func(s string) map[*frameConn]error {
			failures := map[*frameConn]error{}
			engine.Broadcast(slices.Values([]*frameConn{full, closed, healthy}), text(s), func(c *frameConn, err error) { failures[c] = err })
			return failures
		}
		if got := broadcast("fail in Encode"); len(got) != 3 || !errors.Is(got[healthy], errEncode) {
			t.Errorf("failures: %v", got)
		}
		if got := broadcast("news"); len(got) != 2 || !errors.Is(got[full], engine.ErrQueueFull) || !errors.Is(got[closed], net.ErrClosed) {
			t.Errorf("failures: %v", got)
		}
		p.hear("news")
	}, in(onLoop), mainTransports)
}
