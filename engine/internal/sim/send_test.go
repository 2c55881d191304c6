package sim_test

import (
	"context"
	"errors"
	"slices"

	"github.com/framewire-go/framewire/engine"
)

// This file has the ways in which the application sends.

// newDirect returns the next message of the direct stream. All connections share
// its numbers, because a broadcast has only one.
func (r *run) newDirect(size int) *message {
	r.numbered++
	return newMessage(streamDirect, r.numbered, size)
}

// scribble overwrites a message that the engine must have kept nothing of.
func scribble(m *message) { clear(m.wire) }

// send offers one message of the direct stream.
func (l *link) send(size int, how func(*message) error) error {
	m := l.newDirect(size)
	defer scribble(m)
	o := l.beginOffer(m)
	err := how(m)
	if errors.Is(err, engine.ErrQueueFull) {
		l.checkRefusal(size, l.endpoint.Stats().HeldOutput)
	}
	l.endOffer(o, err)
	return err
}

// sendContext sends n messages, for as long as they are accepted.
func (l *link) sendContext(n, size int) {
	defer l.await()()
	wait := func(m *message) error {
		began := l.moment()
		err := l.conn.SendContext(context.Background(), m)
		if err == nil {
			l.notePaced(size, began)
		}
		return err
	}
	for ; n > 0 && l.send(size, wait) == nil; n-- {
	}
}

// download streams more than the smaller budgets hold.
func (l *link) download(s step) {
	l.world.Go(func() { l.sendContext(4+4*s.count, s.download) })
}

// burst makes several broadcasts to the same subscribers, and may send a message
// to one of them in between.
func (l *link) burst(s step) {
	for i := range s.burst {
		l.broadcast(s.reply>>(i%2*4), s.leftOut)
		if to := l.links[s.other]; s.between && i == 0 && to != nil && to.conn != nil {
			_ = to.send(s.reply%40, to.conn.Send)
		}
	}
}

// broadcast leaves out the connections whose bits are set.
func (r *run) broadcast(size int, leftOut uint16) {
	m := r.newDirect(size)
	defer scribble(m)
	var subscribers []*conn
	offers, errs := make([]*offer, len(r.links)), make([]error, len(r.links))
	for c := range r.endpoint.Conns() {
		if l := r.linkOf(c.RemoteAddr()); leftOut&(1<<l.id) == 0 {
			subscribers, offers[l.id] = append(subscribers, c), l.beginOffer(m)
		}
	}
	before, needed, began := r.charges(), r.neededForBroadcast(size), r.stepsTaken
	engine.Broadcast(slices.Values(subscribers), m, func(c *conn, err error) { errs[r.linkOf(c.RemoteAddr()).id] = err })
	for id, o := range offers {
		if o == nil {
			continue
		}
		l := r.links[id]
		if errors.Is(errs[id], engine.ErrQueueFull) && r.stepsTaken == began { // or else the queue may have changed since
			used := r.mostUsedSince(before)
			if l.encoder.shares() && !l.settingEncoder {
				used = min(used, needed)
			}
			l.checkRefusal(size, used)
		}
		l.endOffer(o, errs[id])
	}
}

func (l *link) forward(s step) {
	to := l.links[s.other]
	if to == nil || to.conn == nil {
		return
	}
	to.promise(s.reply)
	err := to.send(s.reply, func(m *message) error { return engine.Forward(to.conn, l.conn, m) })
	if errors.Is(err, engine.ErrQueueFull) {
		l.broke(2, "#%d: Forward to #%d found the queue full", l.id, to.id)
	}
}

func (l *link) flush() {
	defer l.await()()
	began := l.moment()
	if l.conn.Flush(context.Background()) != nil {
		return
	}
	if o := l.owedBefore(began); o != nil {
		l.broke(2, "#%d: Flush returned before message %d was written", l.id, o.number)
	}
}

// setEncoder changes to the other framing, and to any kind of codec.
func (l *link) setEncoder(s step) {
	if l.settingEncoder {
		return // nothing would say which of two such calls is the later
	}
	l.settingEncoder = true
	kind := codecKind(s.size) % codecKinds
	if err := l.conn.SetEncoder(l.newProtocol(kind, !l.encodesWide)); err != nil {
		l.broke(2, "#%d: SetEncoder: %v", l.id, err)
	}
	for _, p := range l.places {
		p.kept = 0 // the new Codec may yet encode a reply whose work has only just returned
	}
	l.encoder = kind
	l.settingEncoder, l.encodesWide, l.encoderSetAt = false, !l.encodesWide, l.moment()
}
