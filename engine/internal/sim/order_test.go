package sim_test

// This file checks rule 2: what was accepted is written, once and in order. Calls
// that overlap may take effect in either order, so one message must precede another
// if its call returned before the other's began.

import (
	"slices"

	"github.com/framewire-go/framewire/codec"
	"github.com/framewire-go/framewire/engine"
)

// offer is one message of the direct stream, on its way to one peer.
type offer struct {
	number, size    int
	began, returned int  // moments; returned is zero during the call
	wide, narrow    bool // the framings that it may have
	heard           bool
	follows         *offer // the head that must come just before it
	entitled        bool   // it is small, and nothing was unsent as its call began
}

// ledger is what a connection owes its peer, and what the peer has heard.
type ledger struct {
	owed                         []*offer // neither refused nor heard, the oldest first
	heardOrdered, heardUnordered int
	lastDirect                   int // the number of the last message, if that was of the direct stream
	heardClose                   bool
}

// moment returns a number that is greater at each call.
func (r *run) moment() int {
	r.moments++
	return r.moments
}

// beginOffer comes before the call, because the peer may hear m before that returns.
func (l *link) beginOffer(m *message) *offer {
	o := &offer{number: m.number(), size: m.size(), began: l.moment(), wide: true, narrow: true}
	o.entitled = small(o.size) && l.encoding == 0 && owesNothing(l.peek())
	l.owed, l.grew = append(l.owed, o), true
	l.sentAfterReset = l.sentAfterReset || l.wasReset
	return o
}

func (l *link) endOffer(o *offer, err error) {
	l.logf("#%d is sent message %d of %d bytes: %.32v", l.id, o.number, o.size, err)
	o.returned, l.grew = l.moment(), true
	if !l.settingEncoder && l.encoderSetAt < o.began {
		o.wide, o.narrow = l.encodesWide, !l.encodesWide
	}
	switch {
	case err == nil:
		l.sentAfterReset = l.sentAfterReset || l.wasReset
	case o.heard:
		l.broke(2, "#%d: message %d was written, and its call returned: %v", l.id, o.number, err)
	default:
		l.strike(o)
	}
}

func (l *link) strike(o *offer) {
	i := slices.Index(l.owed, o)
	l.owed = slices.Delete(l.owed, i, i+1)
}

// owedBefore returns a message that was accepted before a moment and has not been
// heard, or nil.
func (l *link) owedBefore(moment int) *offer {
	for _, o := range l.owed {
		if o.began >= moment {
			break
		}
		if o.returned != 0 && o.returned < moment {
			return o
		}
	}
	return nil
}

func (l *link) checkHeard(m *message, wide bool) {
	if !m.intact() || l.heardClose {
		l.broke(2, "#%d: message %c %d is damaged, or follows the close frame", l.id, m.stream(), m.number())
	}
	if m.stream() != streamDirect && m.stream() != streamPing {
		l.lastDirect = 0
	}
	switch m.stream() {
	case streamDirect:
		l.checkDirect(m, wide)
	case streamTopic:
		l.checkTopicMessage(m)
	case streamOrdered:
		l.checkOrdered(m)
	case streamUnordered:
		l.heardUnordered++
	case streamClose:
		l.heardClose = true
	}
}

func (l *link) checkDirect(m *message, wide bool) {
	i := slices.IndexFunc(l.owed, func(o *offer) bool { return o.number == m.number() })
	if i < 0 {
		l.broke(2, "#%d: message %d was written twice, or was refused, or was for others", l.id, m.number())
		return
	}
	o := l.owed[i]
	switch earlier := l.owedBefore(o.began); {
	case earlier != nil:
		l.broke(2, "#%d: message %d overtook message %d", l.id, o.number, earlier.number)
	case o.follows != nil && o.follows.number != l.lastDirect:
		l.broke(12, "#%d: message %d is not right behind its head", l.id, o.number)
	case m.size() != o.size || wide && !o.wide || !wide && !o.narrow:
		l.broke(2, "#%d: message %d has the wrong size, or is from the wrong encoder", l.id, o.number)
	}
	reachIf(encoderChanged, wide != l.wide)
	o.heard, l.lastDirect = true, o.number
	l.strike(o)
}

// checkAllWritten runs after the shutdown.
func (l *link) checkAllWritten() {
	why := l.ended
	unharmed := l.prompt() && !l.wasReset && !l.aborted && !l.cutOff && !l.askedTLS && !l.evictable && (!l.streamed || !l.closedForGood()) && !l.slowSource
	if !l.opened || !orderly(why) && !unharmed {
		return
	}
	if len(l.owed) > 0 {
		l.broke(2, "#%d ended with %v, but left %d messages unwritten", l.id, why, len(l.owed))
	}
	if why.Reason == codec.ReasonClosed || !orderly(why) || l.shutWrite || l.gaveUp || l.cutOff || l.wasReset || l.askedTLS ||
		l.client && l.shuttingDown || l.gaveUpOnPlaces() {
		return
	}
	if p := l.nextReply(); p != nil || l.heardUnordered < l.otherTasks {
		l.broke(9, "#%d ended with %v, but did not wait for the place %+v, or wrote only %d of %d other replies",
			l.id, why, p, l.heardUnordered, l.otherTasks)
	}
}

// orderly reports whether a close promises that all output was written.
func orderly(why *engine.CloseError) bool {
	return why.Reason == codec.ReasonClosed || why.Reason == codec.ReasonPeerClosed || why.Reason == codec.ReasonShutdown && why.Cause == nil
}
