package driver

import (
	"sync/atomic"

	"github.com/framewire-go/framewire/engine/internal/sock"
)

// Guest is the place on a Loop of something that is not a connection, as a datagram
// socket is. It takes a turn whenever its socket has news or it has been woken.
type Guest struct {
	loop    *Loop
	turn    func(sock.Event)
	inInbox atomic.Bool
	news    atomic.Uint32 // a sock.Event
}

// Assign puts g on the loop after that of previous. If that is nil, it takes the loop that
// has the least to do.
func (b *Base) Assign(g, previous *Guest, turn func(sock.Event)) {
	var next *Loop
	if previous != nil {
		next = b.loops[(previous.loop.index+1)%len(b.loops)]
	}
	g.loop, g.turn = b.loops.assign(next), turn
}

// Leave undoes Assign. A turn that was asked for may still come.
func (g *Guest) Leave() { g.loop.load.Add(-1) }

// LoopIndex returns the number of the loop, which is below Base.NumLoops.
func (g *Guest) LoopIndex() int { return g.loop.index }

// Wake asks for a turn, after the sockets have been polled. Any goroutine may call it.
func (g *Guest) Wake() { g.loop.guests.inbox.post(g, &g.inInbox) }

// Notify is Wake with news for that turn.
func (g *Guest) Notify(e sock.Event) {
	g.news.Or(uint32(e))
	g.Wake()
}

// OnEvent gives g a turn. Only the loop may call it, and the methods below.
func (g *Guest) OnEvent(e sock.Event) { g.turn(e) }

// Poller returns that of the loop.
func (g *Guest) Poller() *sock.Poller { return g.loop.poller }

// Scratch returns what the loop's guests share.
func (g *Guest) Scratch() *sock.Scratch { return &g.loop.guests.scratch }

// Readied is as in Runner.
func (g *Guest) Readied() { g.loop.runner.Readied() }

// guests is a Loop's part of all its guests. They have an inbox of their own, so that a
// loop without any pays only for a look at a flag.
type guests struct {
	inbox   inbox[*Guest]
	waiting atomic.Bool // the inbox may not be empty

	round   []*Guest // taken from the inbox
	served  int      // how many of round have had their turn
	scratch sock.Scratch
}

func (l *Loop) ringForGuests() {
	l.guests.waiting.Store(true)
	l.Ring()
}

// serve is one round of the inbox.
func (gs *guests) serve() {
	gs.finishRound() // a callback may have ended the last one with runtime.Goexit
	if gs.waiting.Load() {
		gs.waiting.Store(false)
		gs.round, gs.served = gs.inbox.take(gs.round[:0]), 0
		gs.finishRound()
	}
}

func (gs *guests) finishRound() {
	for gs.served < len(gs.round) {
		g := gs.round[gs.served]
		gs.round[gs.served] = nil
		gs.served++
		g.loop.runner.GiveWay()
		g.inInbox.Store(false)
		g.turn(sock.Event(g.news.Swap(0)))
	}
}
