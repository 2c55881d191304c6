package sim_test

import (
	"context"
	"fmt"
	"iter"
	"log/slog"
	"math/rand/v2"
	"net"
	"runtime/debug"
	"slices"
	"strings"
	"time"

	"github.com/framewire-go/framewire/engine"
	"github.com/framewire-go/framewire/engine/internal/sim"
)

// This file plays a script.

const (
	// maxSteps is far more than any script needs. A run that takes more is spinning.
	maxSteps = 400_000

	// maxJump and maxJumps keep the time that loops fall behind under StallTime.
	maxJump, maxJumps = 30 * time.Millisecond, 8

	// endOfTime is longer than all the waits of a script and all timeouts together.
	endOfTime = 4 * time.Hour
)

type conn = engine.Conn[message]

// endpoint is what a Server and a Client have in common.
type endpoint interface {
	Adopt(context.Context, net.Conn) (*conn, error)
	Shutdown(context.Context) error
	Conns() iter.Seq[*conn]
	Stats() engine.Stats
}

// stage is what the endpoints of one play have in common.
type stage struct {
	world  *sim.World
	source *rand.PCG
	runs   []*run

	stepsTaken, jumps int
	numbered, moments int
	ending            bool // the application has stopped its timers

	stored      int64 // bytes on the disk
	storedShort bool  // and at its end

	walker walker

	trace     *strings.Builder // nil unless a failure is being shown
	violation string
}

// run is one endpoint's part in a play.
type run struct {
	*stage
	setup
	endpoint endpoint
	partner  *run    // the other endpoint on the same loops, or nil
	links    []*link // nil until that peer connects

	topics  engine.Topics[message]
	inTopic bool // the application is in a call to it

	encoding     int // how many Codecs with state are in the middle of a message
	restedAt     int // a moment
	shuttingDown bool
	cutOff       bool
	outputFull   bool // the output budget has been full since the last rest
}

func (r *run) logf(format string, args ...any) {
	if r.trace == nil {
		return
	}
	if r != r.runs[0] {
		format = "beside: " + format
	}
	fmt.Fprintf(r.trace, "%12v  %s\n", r.world.Now()-time.Second, fmt.Sprintf(format, args...))
}

// broke records the first rule that was broken.
func (r *run) broke(rule int, format string, args ...any) {
	if r.violation == "" {
		r.violation = fmt.Sprintf("rule %d: %s", rule, fmt.Sprintf(format, args...))
		r.logf("BROKEN %s", r.violation)
	}
}

// play returns the rule that the script breaks, or "". The World can be used again
// only if there is none.
func play(s script, world *sim.World, trace *strings.Builder) (violation string) {
	g := &stage{world: world, source: rand.NewPCG(0, 0), trace: trace}
	defer func() {
		if recovered := recover(); recovered != nil {
			violation = fmt.Sprintf("the engine panicked: %v\n%s", recovered, debug.Stack())
		}
	}()
	world.Choose = rand.New(g.source).IntN
	first := g.newRun(s.setup, nil)
	if s.beside != nil {
		first.partner = g.newRun(*s.beside, first)
	}
	for _, next := range s.steps {
		r := first
		if next.beside {
			r = first.partner
		}
		r.logf("%v", next)
		g.source.Seed(next.interleaving, 0)
		if r.do(next); g.violation != "" {
			return g.violation
		}
	}
	g.source.Seed(0, 0)
	g.finish()
	return g.violation
}

func (g *stage) newRun(s setup, partner *run) *run {
	r := &run{stage: g, setup: s, partner: partner, links: make([]*link, len(s.peers))}
	r.topics.Slow, r.topics.Backlog = s.slow, s.backlog
	g.runs = append(g.runs, r)
	r.startEndpoint()
	return r
}

func (r *run) startEndpoint() {
	s := &engine.Server[message]{
		Lockstep: r.lockstep, Loops: r.loops, Limits: r.limits, Logger: slog.New(slog.DiscardHandler),
		OnOpen:   func(c *conn) error { return r.linkOf(c.RemoteAddr()).onOpen(c) },
		OnClose:  func(c *conn, e *engine.CloseError) { r.linkOf(c.RemoteAddr()).onClose(true, e) },
		OnReject: func(remote net.Addr, e *engine.CloseError) { r.linkOf(remote).onClose(false, e) },
	}
	if r.replyIDs {
		s.ReplyID = func(m *message) (uint64, bool) { return uint64(m.number()), m.stream() == streamAnswer }
	}
	if r.selects {
		s.Select = r.newSelect()
	} else {
		s.Protocol = r.protocol(false)
	}
	if r.proxied {
		s.TrustedProxies = trustedProxies
	}
	if r.mode != withReceive {
		s.OnMessage = func(c *conn, m *message) error { return r.linkOf(c.RemoteAddr()).onMessage(m) }
	}
	if r.mode == onWorkers {
		s.Workers = r.workers
	}
	if r.onEnd {
		s.OnEnd = func(c *conn) error { return r.linkOf(c.RemoteAddr()).onEnd() }
	}
	if r.bare {
		onClose := s.OnClose
		s.OnOpen, s.OnClose = nil, func(c *conn, e *engine.CloseError) {
			r.linkOf(c.RemoteAddr()).noteOpen(c)
			onClose(c, e)
		}
	}
	if r.endpoint = s; !r.client {
		return
	}
	c := &engine.Client[message]{
		Protocol: s.Protocol, Lockstep: s.Lockstep, Loops: s.Loops, Limits: s.Limits, Logger: s.Logger, Workers: s.Workers,
		OnOpen: s.OnOpen, OnMessage: s.OnMessage, OnEnd: s.OnEnd, OnClose: s.OnClose, ReplyID: s.ReplyID,
	}
	if r.endpoint = c; r.partner != nil {
		c.Loops, c.LoopsOf = 0, r.partner.endpoint.(engine.LoopOwner)
	}
}

// allLinks yields the connections of every endpoint.
func (g *stage) allLinks() iter.Seq[*link] {
	return func(yield func(*link) bool) {
		for _, r := range g.runs {
			for _, l := range r.links {
				if l != nil && !yield(l) {
					return
				}
			}
		}
	}
}

func (r *run) connected() iter.Seq[*link] {
	return func(yield func(*link) bool) {
		for _, l := range r.links {
			if l != nil && !yield(l) {
				return
			}
		}
	}
}

func (r *run) do(s step) {
	switch l := r.links[s.peer]; {
	case s.verb == connect:
		r.connect(s.peer)
		r.takeSteps(s.count * 3)
	case s.verb == steps:
		r.takeSteps(s.count * 3)
	case s.verb == wait:
		r.wait(s.time)
	case s.verb == jump:
		if r.jumps++; r.jumps <= maxJumps {
			r.blame(r.world.Tick(maxJump), true)
		}
	case s.verb == meet:
		r.settle()
		r.tick(idleTimeout)
	case s.verb == shutdown:
		r.shutdown(s.time * time.Duration(s.count))
	case l == nil:
	case l.peerDoes(s):
		r.takeSteps(int(s.interleaving % 4))
	case l.conn != nil:
		r.world.Go(func() { _ = l.appDoes(s.verb, s, false) })
		r.takeSteps(int(s.interleaving % 4))
	}
}

// takeSteps reports whether any goroutine could run.
func (g *stage) takeSteps(n int) (ran bool) {
	for ; n > 0 && g.violation == "" && g.world.Step(); n-- {
		ran = true
		if g.stepsTaken++; g.stepsTaken > maxSteps {
			g.runs[0].broke(3, "the engine does not come to rest")
		}
		for _, r := range g.runs {
			r.checkStep()
		}
	}
	return ran
}

// settle runs the engine and the honest peers until none has anything to do.
func (g *stage) settle() {
	for busy := true; busy && g.violation == ""; {
		busy = g.takeSteps(2 * maxSteps)
		for l := range g.allLinks() {
			busy = l.honest && l.catchUp() || busy
		}
	}
	for _, r := range g.runs {
		r.checkRest()
	}
}

func (g *stage) wait(d time.Duration) {
	for g.settle(); d > 0 && g.violation == ""; g.settle() {
		d -= g.tick(d)
	}
}

// tick lets at most d pass, until the engine or a steady reader has something to
// do. It returns how long that was.
func (g *stage) tick(d time.Duration) time.Duration {
	for l := range g.allLinks() {
		if l.steady() && l.heard > 0 {
			d = min(d, l.refillAt-g.world.Now())
		}
	}
	d = g.world.Tick(d)
	g.blame(d, false)
	return d
}

func (r *run) shutdown(patience time.Duration) {
	if r.shuttingDown {
		return
	}
	r.shuttingDown = true
	ctx, cancel := context.WithCancel(context.Background())
	r.world.Go(func() {
		for l := range r.connected() {
			l.noteShutdown()
		}
		_ = r.endpoint.Shutdown(ctx)
	})
	r.world.Go(func() {
		r.world.Sleep(patience)
		r.cutOff = r.cutOff || patience < endOfTime
		cancel()
	})
}

// finish leaves the connections to their timeouts, and then shuts down.
func (g *stage) finish() {
	g.runs[0].logf("the script is over")
	g.ending = true
	g.settle()
	var tricklers []*link
	for l := range g.allLinks() {
		if l.trickles && !l.honest && l.conn != nil && !l.backend && l.speaker.Wire.Len() == 0 {
			tricklers = append(tricklers, l)
			l.peerDoes(step{verb: request, other: 1, count: 1, size: largestMessage, handler: nothing, then: nothing})
		}
	}
	left := endOfTime
	for ; left > 0 && len(tricklers) > 0 && g.violation == ""; left -= 15 * time.Second {
		for _, l := range tricklers {
			l.trickle()
		}
		g.wait(15 * time.Second)
		tricklers = slices.DeleteFunc(tricklers, func(l *link) bool { return l.ended != nil })
	}
	g.wait(max(left, 0))
	g.closeForgotten()
	for l := range g.allLinks() {
		if l.ended == nil {
			l.broke(4, "#%d has not ended after %v", l.id, endOfTime)
		}
	}
	for _, r := range g.runs {
		r.shutdown(endOfTime)
	}
	g.wait(endOfTime)
	for _, r := range g.runs {
		r.checkEnd()
	}
	for l := range g.allLinks() {
		l.release()
	}
}

// closeForgotten closes the connections that rightly wait for a place which nobody will fill.
func (g *stage) closeForgotten() {
	for l := range g.allLinks() {
		if l.closingSince == 0 && l.hasVacancy() && !l.hasLeft() {
			g.world.Go(func() { _ = l.appDoes(closeBoth, step{}, false) })
		}
	}
	g.wait(endOfTime)
}
