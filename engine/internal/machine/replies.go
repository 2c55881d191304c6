package machine

import (
	"github.com/framewire-go/framewire/engine/internal/machine/clock"
	"github.com/framewire-go/framewire/engine/internal/machine/output"
)

// This file has the peer's requests that the application answers after its handler has
// returned. Such a request is in flight until its reply has joined the queue. It may have
// a place in the order of the replies, a task that works on it, or both. A task is a
// goroutine that the engine has started, and the connection does not end before it does.
//
// No event here needs a Tick. If one reports true, Tick and Reconsider must follow.

// answers is the requests that are in flight.
type answers struct {
	ordered   output.Replies
	unordered int
	tasks     int

	// overfilled is how many replies have gone into the queue since it became full. They
	// still count as in flight, since nothing else may be holding their peer back.
	overfilled int
}

// unanswered returns how many requests have yet to have their reply queued.
func (m *Conn) unanswered() int {
	if m.extras == nil {
		return 0
	}
	return m.extras.answers.ordered.Len() + m.extras.answers.unordered
}

// inFlight returns how many requests count toward MaxInFlight.
func (m *Conn) inFlight() int {
	if m.extras == nil {
		return 0
	}
	return m.unanswered() + m.extras.answers.overfilled
}

func (m *Conn) tasks() int {
	if m.extras == nil {
		return 0
	}
	return m.extras.answers.tasks
}

// waitingReplies returns the memory of the replies that wait for their turn.
func (m *Conn) waitingReplies() int {
	if m.extras == nil {
		return 0
	}
	return m.extras.answers.ordered.Memory()
}

// HandleReserve gives a request the next place. The connection must not be Closing.
func (m *Conn) HandleReserve() (p output.Place, reconsider bool) {
	p = m.extra().answers.ordered.Reserve()
	return p, m.noteInFlight()
}

// HandleTaskStarted reports that a task is about to work on a request, and gives that
// a place if it is to have one. The connection must not be Closing.
func (m *Conn) HandleTaskStarted(ordered bool) (p output.Place, reconsider bool) {
	a := &m.extra().answers
	a.tasks++
	if ordered {
		return m.HandleReserve()
	}
	a.unordered++
	return 0, m.noteInFlight()
}

// noteInFlight reports whether anything follows from one more request being in flight.
func (m *Conn) noteInFlight() (reconsider bool) {
	return m.inFlight() >= m.config.MaxInFlight || m.peerLeft()
}

// HandleTaskEnded reports that a task is over. One without a place has sent its reply.
func (m *Conn) HandleTaskEnded(ordered bool) (reconsider bool) {
	a := &m.extras.answers
	a.tasks--
	if ordered {
		return a.tasks == 0 && (a.ordered.Len() == 0 && !m.writeDue() || m.timesProgress())
	}
	a.unordered--
	return m.noteAnswered()
}

// Vacant reports whether p can be filled. It cannot once the connection is Closing.
func (m *Conn) Vacant(p output.Place) bool {
	return m.extras != nil && m.extras.answers.ordered.Vacant(p)
}

// HandleReply fills p, which is Vacant. If the next reply to leave is then a function, it
// returns that. The caller runs it without the lock, and follows it with HandleReplySent.
func (m *Conn) HandleReply(p output.Place, reply *output.Reply) (send func() error, reconsider bool) {
	ordered := &m.extras.answers.ordered
	if ordered.First(p) && reply.Send == nil {
		reconsider = m.queueReply(&reply.Message)
	} else {
		ordered.Fill(p, reply)
		reconsider = m.holding() > 0
	}
	return m.releaseReplies(reconsider)
}

// HandleReplySent reports that a reply's function has returned. Its results are those
// of HandleReply.
func (m *Conn) HandleReplySent() (send func() error, reconsider bool) {
	if m.life.closing() {
		return nil, false
	}
	return m.releaseReplies(m.queueReply(new(output.Message)) || m.account != nil)
}

// releaseReplies queues the replies whose turn has come.
func (m *Conn) releaseReplies(reconsider bool) (func() error, bool) {
	for {
		bytes, send, ok := m.extras.answers.ordered.Take()
		if !ok || send != nil {
			return send, reconsider
		}
		reconsider = m.queueReply(&output.Message{Head: bytes}) || reconsider
	}
}

// queueReply ends the first place, with a message that may be empty.
func (m *Conn) queueReply(message *output.Message) (reconsider bool) {
	if message.Len() > 0 && m.life.out == outOpen {
		reconsider = m.HandleSend(message, Promised)
	}
	m.extras.answers.ordered.Pop()
	return m.noteAnswered() || reconsider
}

// noteAnswered follows the reply to a request. It reports whether anything may follow
// from that but a write.
func (m *Conn) noteAnswered() (reconsider bool) {
	if m.queueFull() {
		m.extras.answers.overfilled++
	}
	m.clocks.Restart(clock.Active)
	reconsider = m.holds.has(holdTasks) || m.unanswered() == 0 && !m.writeDue() || m.timesProgress()
	m.extras.progressed = m.extras.progressed || reconsider
	return reconsider
}

// timesProgress reports whether a clock may be running until the application gets on.
func (m *Conn) timesProgress() bool {
	return !m.life.steady() || m.in.HungUp() || m.holds != 0 && m.requests().Waiting > 0
}

// refreshAnswers is part of refreshFully.
func (m *Conn) refreshAnswers() {
	x := m.extras
	if !m.queueFull() {
		x.answers.overfilled = 0
	}
	if x.progressed {
		x.progressed = false
		m.clocks.Restart(clock.Active)
		m.noteDelivery()
	}
}
