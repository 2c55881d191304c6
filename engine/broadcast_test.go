//go:build unix

package engine_test

import (
	"bytes"
	"crypto/tls"
	"errors"
	"net"
	"slices"
	"sync/atomic"
	"testing"
	"time"

	"github.com/framewire-go/framewire/codec"
	"github.com/framewire-go/framewire/engine"
	"github.com/framewire-go/framewire/engine/enginetest"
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

func mustBroadcast(t *testing.T, links []*link, payload []byte) {
	t.Helper()
	engine.Broadcast(slices.Values(conns(links)), &frame{Payload: payload}, func(_ *frameConn, err error) { t.Fatal(err) })
}

func TestBroadcastIsStoredAndChargedOnce(t *testing.T) {
	for _, client := range []bool{false, true} {
		v := setting{client, true}.start(t, &frameServer{Limits: engine.Limits{OutputBudget: 4 * mib}})
		for range 40 {
			v.connect(8 * steady)
		}
		mustBroadcast(t, v.links, noise)
		v.settle()
		if held := v.Stats().HeldOutput; held != mib {
			t.Errorf("%d bytes are charged for a message of %d", held, len(noise))
		}
		v.pass(time.Second)
		for i, l := range v.links {
			if !l.hasHeard(noise) {
				t.Errorf("subscriber %d has heard %d bytes", i, l.heard.Len())
			}
		}
		if s := v.Stats(); s.HeldOutput != 0 || s.MessagesOut != 40 {
			t.Errorf("in the end: %+v", s)
		}
	}
}

func TestBroadcastUnderTLSIsSealedAPieceAtATime(t *testing.T) {
	const subscribers, piece = 8, 32 * kib
	config, _ := sharedTLS()
	server := &frameServer{Protocol: framed, TLS: config, OnMessage: echo[frame]}
	h := enginetest.NewServer(t, server)
	var peers []*enginetest.Peer[frame]
	for range subscribers {
		p := h.Connect()
		p.Stall(true)
		peers = append(peers, p)
	}
	engine.Broadcast(server.Conns(), &frame{Payload: noise}, func(_ *frameConn, err error) { t.Error(err) })
	h.Advance(time.Millisecond)
	if held := server.Stats().HeldOutput; held <= mib || held > mib+subscribers*piece {
		t.Errorf("%d bytes are held", held)
	}
	for i, p := range peers {
		p.Stall(false)
		if m := p.Receive(); m == nil || !bytes.Equal(m.Payload, noise) {
			t.Errorf("subscriber %d has not got the message", i)
		}
	}
}

// variedCodec is a tallyCodec whose bytes depend on what its connection has agreed.
type variedCodec struct {
	tallyCodec
	variant uint8
}

func (c variedCodec) Variant() (uint8, bool) { return c.variant, true }

func (c variedCodec) Encode(dst *pool.Buffer, m frame) error {
	return c.tallyCodec.Encode(dst, frame{Payload: append([]byte{c.variant}, m.Payload...)})
}

func TestBroadcastIsEncodedOnceForEachVariant(t *testing.T) {
	for variants, want := range map[uint8]int32{3: 3, 10: 8 + 2*3} { // beyond eight, each connection encodes
		var encoded atomic.Int32
		made := uint8(0)
		v := startVirtual(t, &frameServer{Protocol: codec.Protocol[frame]{NewCodec: func(env codec.Env) codec.Codec[frame] {
			made++
			return variedCodec{tallyCodec{framed.NewCodec(env), &encoded, false}, (made - 1) % variants}
		}}})
		for range 3 * variants {
			v.connect(prompt)
		}
		mustBroadcast(t, v.links, []byte("!"))
		v.settle()
		for i, l := range v.links {
			if !l.hasHeard([]byte{uint8(i) % variants, '!'}) {
				t.Errorf("subscriber %d has heard %q", i, l.heard.Bytes())
			}
		}
		if got := encoded.Load(); got != want {
			t.Errorf("%d variants were encoded %d times", variants, got)
		}
	}
}

func TestBroadcastIsSharedUnderSelect(t *testing.T) {
	const subscribers = 20
	var encoded atomic.Int32
	kept := tallied(framed, &encoded, true)
	for want, protocol := range map[int32]func() codec.Protocol[frame]{
		1:           func() codec.Protocol[frame] { return kept },
		subscribers: func() codec.Protocol[frame] { return tallied(framed, &encoded, true) },
	} {
		v := startVirtual(t, &frameServer{
			Select:    func([]byte) (codec.Protocol[frame], *tls.Config, bool) { return protocol(), nil, true },
			OnMessage: func(*frameConn, *frame) error { return nil },
		})
		for range subscribers {
			v.connect(stalled, "subscribe")
		}
		encoded.Store(0)
		mustBroadcast(t, v.links, noise)
		if got, held := encoded.Load(), v.Stats().HeldOutput; got != want || held != mib {
			t.Errorf("encoded %d times, want %d, and %d bytes are held", got, want, held)
		}
	}
}

func TestBurstOfBroadcastsKeepsItsOrderAmongOtherMessages(t *testing.T) {
	var links []*link
	v := startVirtual(t, &frameServer{OnMessage: func(_ *frameConn, m *frame) error {
		switch string(m.Payload) {
		case "to b":
			return links[1].Send(m)
		case "to a and b":
			mustBroadcast(t, links[:2], m.Payload)
		case "to a and c":
			mustBroadcast(t, []*link{links[0], links[2]}, m.Payload)
		default:
			mustBroadcast(t, links, m.Payload)
		}
		return nil
	}})
	links = []*link{v.connect(prompt), v.connect(prompt), v.connect(prompt)}
	links[0].say("1", "2", "to b", "3", "4", "to a and b", "to a and c", "5")
	v.settle()
	for i, want := range []string{"1,2,3,4,to a and b,to a and c,5", "1,2,to b,3,4,to a and b,5", "1,2,3,4,to a and c,5"} {
		if l := links[i]; !l.hasHeard(bytes.Split([]byte(want), []byte(","))...) {
			t.Errorf("subscriber %d has heard %q", i, l.heard.Bytes())
		}
	}
}

// A segment for each message would take five times the memory, and be charged.
func TestBurstOfBroadcastsBecomesOneRunAndOneWrite(t *testing.T) {
	const burst = 1000
	var links []*link
	var v *virtual
	held, writes := 0, 0
	v = startVirtual(t, &frameServer{OnMessage: func(_ *frameConn, m *frame) error {
		mustBroadcast(t, links, m.Payload)
		held = max(held, v.Stats().HeldOutput)
		return nil
	}})
	links = []*link{v.connect(prompt), v.connect(prompt)}
	for _, l := range links {
		l.socket.Changed = func() { writes++ }
	}
	v.connect(prompt, slices.Repeat([]string{"hello"}, burst)...)
	v.settle()
	for i, l := range links {
		if !l.hasHeard(slices.Repeat([][]byte{hello}, burst)...) || held > 0 || writes != len(links) {
			t.Errorf("subscriber %d has heard %d bytes; there were %d writes, and %d bytes were charged", i, l.heard.Len(), writes, held)
		}
	}
}
