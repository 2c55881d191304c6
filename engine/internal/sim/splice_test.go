package sim_test

// This file checks rule 14. A spliced connection has no messages, so it has a play of its
// own: two peers exchange random bytes through a pair that the application splices.

import (
	"bytes"
	"context"
	"fmt"
	"log/slog"
	"math/rand/v2"
	"net"
	"runtime/debug"
	"strings"
	"time"

	"github.com/framewire-go/framewire/codec"
	"github.com/framewire-go/framewire/engine"
	"github.com/framewire-go/framewire/engine/internal/machine"
	"github.com/framewire-go/framewire/engine/internal/sim"
	"github.com/framewire-go/framewire/pool"
)

// spliceEvery is how many seeds there are for each one that also plays a splice.
const spliceEvery = 4

type frameConn = engine.Conn[codec.Frame]

// side is one connection of the pair, with its peer.
type side struct {
	name    string
	socket  *sim.Socket
	other   *side
	conn    *frameConn
	ended   *engine.CloseError
	inverts bool // it has a Layer

	header, payload      []byte // what its peer has to say
	pushed, heard        int
	takenAtEnd           int // what it had heard or could count on, when its socket was closed
	endedInput, wasReset bool
}

// pair is one play.
type pair struct {
	*rand.Rand
	world  *sim.World
	server *engine.Server[codec.Frame]
	client *engine.Client[codec.Frame]
	sides  [2]*side // that of the Server first

	spliced, refused bool
	broken           bool // a peer has reset its link
	cutShort         bool // the application has closed or aborted a connection, or shut down
	waited           time.Duration

	trace     strings.Builder
	violation string
}

func (p *pair) logf(format string, args ...any) { fmt.Fprintf(&p.trace, format+"\n", args...) }

func (p *pair) broke(format string, args ...any) {
	if p.violation == "" {
		p.violation = "rule 14: " + fmt.Sprintf(format, args...)
	}
}

// playSplice returns the rule that a seed breaks, with its trace, or "".
func playSplice(seed uint64, world *sim.World) (violation string) {
	p := &pair{Rand: rand.New(rand.NewPCG(seed, 1)), world: world}
	defer func() {
		if recovered := recover(); recovered != nil {
			p.broke("the engine panicked: %v\n%s", recovered, debug.Stack())
		}
		if p.violation != "" {
			violation = p.violation + "\n" + p.trace.String()
		}
	}()
	world.Choose = p.IntN
	p.start()
	for troubled, n := p.IntN(2) == 0, p.IntN(60); n > 0 && p.violation == ""; n-- {
		p.step(p.sides[p.IntN(2)], troubled)
	}
	p.finish()
	return ""
}

// inverter is a Layer without a handshake, which inverts every byte.
type inverter struct{}

func (inverter) Handshake(*pool.Buffer, []byte) (int, codec.Step, error) {
	return 0, codec.Established, nil
}
func (inverter) Compute(context.Context) error        { return nil }
func (inverter) Open(src []byte) ([]byte, int, error) { invert(src); return src, len(src), nil }
func (inverter) Seal(buf *pool.Buffer) error          { invert(buf.Bytes()); return nil }

func (p *pair) newSide(name string, protocol *codec.Protocol[codec.Frame]) (*side, net.Conn) {
	s := &side{name: name, inverts: p.IntN(6) == 0, payload: make([]byte, pick(p.Rand, 0, 30, 1000, 12000))}
	for i := range s.payload {
		s.payload[i] = byte(p.Uint32())
	}
	if s.inverts {
		protocol.Layers = []codec.NewLayer{func(codec.Env) codec.Layer { return inverter{} }}
	}
	capacity, wrapped := pick(p.Rand, 40, 300, 2000, 20000), p.IntN(6) == 0
	s.socket = p.world.NewSocket(capacity, &net.TCPAddr{}, &net.TCPAddr{})
	s.socket.Changed = func() {
		if s.takenAtEnd = s.heard; s.socket.End() != sim.Reset { // which destroys what is on its way
			s.takenAtEnd += len(s.socket.Output())
		}
	}
	p.logf("%s: %d bytes, capacity %d, Layer %t, wrapped %t", name, len(s.payload), capacity, s.inverts, wrapped)
	if wrapped {
		return s, s.socket.Wrap(sim.Wrapper{MaxWrite: wrapperWrite})
	}
	return s, s.socket.Conn()
}

// start sets up a Server that reads a header, and a Client whose peer may speak first.
func (p *pair) start() {
	limits := engine.Limits{OutputBudget: pick(p.Rand, 2<<10, 0), MaxQueuedOutput: pick(p.Rand, 600, 0)}
	quiet, workers := slog.New(slog.DiscardHandler), p.IntN(2)
	p.server = &engine.Server[codec.Frame]{
		Protocol: codec.FixedSize(6), Workers: workers, Lockstep: workers > 0, Loops: 1 + p.IntN(2), Limits: limits, Logger: quiet,
	}
	p.client = &engine.Client[codec.Frame]{Protocol: codec.Raw(), Limits: limits, Logger: quiet}
	if p.IntN(2) == 0 {
		p.client.LoopsOf = p.server
	} else {
		p.client.Loops = 1
	}
	down, downSocket := p.newSide("down", &p.server.Protocol)
	up, upSocket := p.newSide("up", &p.client.Protocol)
	p.sides, down.other, up.other, down.header = [2]*side{down, up}, up, down, []byte("header")

	p.server.OnOpen = func(c *frameConn) error { down.conn = c; return nil }
	p.server.OnMessage = p.onHeader
	p.server.OnClose = func(_ *frameConn, why *engine.CloseError) { p.onClose(down, why) }
	p.client.OnClose = func(_ *frameConn, why *engine.CloseError) { p.onClose(up, why) }
	if p.IntN(2) == 0 { // or else it decodes ahead for Receive
		p.client.OnOpen = func(c *frameConn) error { c.Pause(); return nil }
		p.client.OnMessage = func(*frameConn, *codec.Frame) error { p.broke("up was given a message"); return nil }
	}
	p.logf("workers %d, Receive %t, budget %d, queue %d", workers, p.client.OnMessage == nil, limits.OutputBudget, limits.MaxQueuedOutput)
	p.world.Go(func() { _, _ = p.server.Adopt(context.Background(), downSocket) })
	p.world.Go(func() { up.conn, _ = p.client.Adopt(context.Background(), upSocket) })
	p.world.Run()
}

func (p *pair) onHeader(c *frameConn, m *codec.Frame) error {
	if string(m.Payload) != "header" || p.spliced {
		p.broke("down was given the message %q", m.Payload)
	}
	splice := func() {
		err := engine.Splice(c, p.sides[1].conn)
		p.logf("Splice: %v", err)
		if p.spliced, p.refused = err == nil, err != nil; p.refused {
			_ = c.Close()
		}
	}
	if p.IntN(2) == 0 {
		splice()
	} else {
		c.Pause()
		p.world.Go(splice)
	}
	return nil
}

func (p *pair) onClose(s *side, why *engine.CloseError) {
	p.logf("%s has ended: %v", s.name, why)
	s.ended = why
}

func (p *pair) step(s *side, troubled bool) {
	switch v := pick(p.Rand, push, push, push, take, take, take, steps, wait, halfClose, pause, reset, closeBoth, abort, shutdown); {
	case v == push:
		p.push(s, 1+p.IntN(pick(p.Rand, 20, 3000)))
	case v == take:
		p.take(s, 1+p.IntN(pick(p.Rand, 20, 3000)))
	case v == wait:
		p.settle()
		d := pick(p.Rand, time.Second, time.Second, time.Second, 100*time.Second)
		p.world.Advance(d)
		p.waited += d
		p.logf("%v passes", d)
	case v == halfClose:
		p.endInput(s)
	case v == steps || !troubled || !p.spliced || p.IntN(4) > 0:
	case v == reset:
		p.logf("%s is reset", s.name)
		p.broken, s.wasReset = true, true
		s.socket.Break()
	default:
		p.logf("%s: %s", s.name, v)
		p.cutShort = p.cutShort || v != pause
		p.world.Go(func() { p.appDoes(s, v) })
	}
	for n := p.IntN(8); n > 0 && p.world.Step(); n-- {
	}
}

func (p *pair) appDoes(s *side, v verb) {
	switch {
	case v == pause:
		s.conn.Pause()
		p.world.Sleep(time.Second)
		s.conn.Resume()
	case v == closeBoth:
		_ = s.conn.Close()
	case v == abort:
		s.conn.Abort(errHandler)
	case s == p.sides[0]:
		_ = p.server.Shutdown(context.Background())
	default:
		_ = p.client.Shutdown(context.Background())
	}
}

func (p *pair) push(s *side, n int) bool {
	rest := append(bytes.Clone(s.header), s.payload...)[s.pushed:]
	if s.inverts {
		invert(rest)
	}
	n = s.socket.Push(rest[:min(n, len(rest))])
	if s.pushed += n; n > 0 {
		p.logf("%s pushes %d bytes", s.name, n)
	}
	return n > 0
}

func (p *pair) take(s *side, n int) bool {
	output := s.socket.Output()
	got := bytes.Clone(output[:min(n, len(output))])
	if s.inverts {
		invert(got)
	}
	if !bytes.HasPrefix(s.other.payload[s.heard:], got) {
		p.broke("%s hears the wrong bytes, behind %d good ones", s.name, s.heard)
		return false
	}
	if s.heard += len(got); len(got) > 0 {
		p.logf("%s takes %d bytes", s.name, len(got))
		s.socket.Take(len(got))
	}
	return len(got) > 0
}

// endInput half-closes a peer that has said all that it has to say.
func (p *pair) endInput(s *side) bool {
	if s.endedInput || s.pushed < len(s.header)+len(s.payload) {
		return false
	}
	p.logf("%s half-closes", s.name)
	s.endedInput = true
	s.socket.EndInput()
	return true
}

// settle runs the engine until it is at rest, and checks what must hold then.
func (p *pair) settle() {
	for n := 0; p.world.Step(); n++ {
		if n > maxSteps {
			panic("the engine does not come to rest")
		}
	}
	filled := 0
	for _, s := range p.sides {
		s.socket.Driver().Inspect(func(m *machine.Conn) {
			a := m.Audit()
			switch filled += a.Streams; {
			case m.Is(machine.Due) || a.Overslept:
				p.broke("%s can make progress, but has no turn pending", s.name)
			case a.Streams > 1 || a.Unsent > 3*tuning.ChunkSize+tuning.MailboxSize:
				p.broke("%s holds %d pipes and %d bytes for a peer that is behind", s.name, a.Streams, a.Unsent)
			}
		})
	}
	const spare = 4 // each direction may fill a pipe before the last one is back
	if p.world.Pipes() > filled+spare {
		p.broke("%d pipes are open, and %d have bytes", p.world.Pipes(), filled)
	}
}

func (p *pair) finish() {
	p.logf("the peers catch up")
	for busy := true; busy && p.violation == ""; {
		p.settle()
		busy = false
		for _, s := range p.sides {
			busy = p.push(s, 1<<20) || p.take(s, 1<<20) || p.endInput(s) || busy
		}
		if !busy && p.waited < endOfTime && (p.sides[0].ended == nil || p.sides[1].ended == nil) {
			p.world.Advance(time.Second) // a pause may have to end
			p.waited += time.Second
			busy = true
		}
	}
	p.checkEnds()
	p.world.Go(func() { _ = p.server.Shutdown(context.Background()) })
	p.world.Go(func() { _ = p.client.Shutdown(context.Background()) })
	p.world.Advance(endOfTime)
	down, up := p.server.Stats(), p.client.Stats()
	if down.HeldInput+down.HeldOutput+up.HeldInput+up.HeldOutput+p.world.Goroutines()+p.world.Pipes() != 0 {
		p.broke("after Shutdown %d goroutines and %d pipes are left, and %+v, %+v", p.world.Goroutines(), p.world.Pipes(), down, up)
	}
	if p.spliced && !p.broken && (int(down.BytesOut) != p.sides[0].heard || int(up.BytesOut) != p.sides[1].heard) && orderly(p.sides[0].ended) && orderly(p.sides[1].ended) {
		p.broke("the counters say that %d and %d bytes were written", down.BytesOut, up.BytesOut)
	}
}

func (p *pair) checkEnds() {
	if !p.spliced {
		return
	}
	for _, s := range p.sides {
		if s.ended == nil {
			p.broke("%s has not ended", s.name)
			return
		}
	}
	for _, s := range p.sides {
		switch whole := s.heard == len(s.other.payload); {
		case p.cutShort:
		case !whole && s.ended.Reason == codec.ReasonPeerClosed && !s.wasReset:
			p.broke("%s ended in good order after %d of %d bytes", s.name, s.heard, len(s.other.payload))
		case !whole && s.other.wasReset && !s.wasReset && p.waited < closeTimeout && !s.other.endedInput && s.socket.End() != sim.Reset:
			p.broke("%s was not reset, although its partner was", s.name)
		case s.other.wasReset && !s.wasReset && p.waited < closeTimeout && s.takenAtEnd < s.other.pushed-len(s.other.header):
			p.broke("%s was closed when it had taken %d bytes, and more had come before the reset", s.name, s.takenAtEnd)
		case !p.broken && p.waited < closeTimeout && s.ended.Reason != codec.ReasonPeerClosed:
			p.broke("%s ended with %v, although nothing went wrong", s.name, s.ended)
		}
	}
}
