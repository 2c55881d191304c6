package machine

import (
	"time"

	"github.com/framewire-go/framewire/engine/internal/machine/callback"
	"github.com/framewire-go/framewire/engine/internal/machine/clock"
	"github.com/framewire-go/framewire/engine/internal/machine/input"
)

// This file has the events of the application's callbacks, and of Receive.

// Job is one callback to run. A connection has one at a time.
type Job struct {
	Kind  callback.Kind
	Batch *input.Batch // for OnMessage, with the index of the message
	Index int
	Alarm *callback.Alarm // for OnAlarm
}

func (m *Conn) awaitsWorker() bool { return m.config.Destination == OnWorkers && m.mail.Waiting() }

// jobDue returns the kind of callback that could run now.
func (m *Conn) jobDue() callback.Kind {
	return m.calls.Due(m.clocks.Now(), m.awaitsWorker() && !m.holds.has(stopHandling), m.life.closing())
}

// PollJob returns the next callback, which the caller runs and follows with
// HandleJobDone. A worker that is given none has left the connection.
func (m *Conn) PollJob() (job Job) {
	m.refresh() // a budget may have filled since the job was found to be due
	job.Kind = m.jobDue()
	switch job.Kind {
	case callback.None:
		m.calls.SetWorker(false)
		return job
	case callback.OnMessage:
		job.Batch, job.Index = m.mail.Take()
		m.noteDelivery()
		if m.account != nil {
			m.account.stopWaiting()
		}
	}
	job.Alarm = m.calls.Begin(job.Kind)
	m.refresh()
	return job
}

// HandleJobDone reports that a callback has returned. A failure closes the connection.
func (m *Conn) HandleJobDone(failure *Failure) {
	if failure != nil {
		m.HandleClose(failure)
	}
	switch m.calls.End(failure == nil, m.clocks.Now()) {
	case callback.OnOpen:
		m.reachable.Store(m.Over() == nil)
		m.clocks.Restart(clock.Active)
	case callback.OnMessage:
		m.mail.GiveBack()
		m.clocks.Restart(clock.Active)
	case callback.OnEnd:
		m.clocks.Restart(clock.Active)
	}
	m.refresh()
}

// HandleWorker makes the caller the connection's worker, from now on.
func (m *Conn) HandleWorker() { m.calls.SetWorker(true) }

// PollWorker is for a worker between two jobs. It reports whether there is
// another. If not, the worker has left the connection.
func (m *Conn) PollWorker() bool {
	m.calls.SetWorker(m.jobDue() != callback.None)
	return m.calls.HasWorker()
}

// PollMessage is for Receive. It ends the loan of the last message, and lends the next.
// If there is none, it returns why there will be no more, or else the caller is taken to
// be waiting until it calls again, or HandleReceiverGone.
func (m *Conn) PollMessage() (b *input.Batch, index int, over *Failure) {
	m.mail.GiveBack()
	switch {
	case m.receivable() && m.mail.Waiting():
		b, index = m.mail.Take()
	case m.receivable():
		over = m.life.reason
	}
	m.calls.SetReceiving(b == nil && over == nil)
	m.refresh()
	return b, index, over
}

// receivable reports whether Receive would return a message or the end.
func (m *Conn) receivable() bool {
	if m.mail.Waiting() {
		return !m.holds.has(holdForwarding | holdTasks)
	}
	return m.life.closing()
}

// HandleReceiverGone reports that the call to Receive has given up.
func (m *Conn) HandleReceiverGone() {
	m.calls.SetReceiving(false)
	m.refresh()
}

// HandleCallers changes by n the number of calls that wait for a reply. Like a
// waiting Receive, such a call will take a large message as soon as it is complete.
func (m *Conn) HandleCallers(n int) {
	m.extra().calls += n
	m.refresh()
}

// HandleAlarm has a ring after the given delay.
func (m *Conn) HandleAlarm(a *callback.Alarm, delay time.Duration) {
	if !m.life.closing() {
		m.calls.SetAlarm(a, m.clocks.Now()+min(max(delay, 0), Never))
	}
}

// HandleAlarmStopped keeps a from ringing any more.
func (m *Conn) HandleAlarmStopped(a *callback.Alarm) { m.calls.StopAlarm(a) }

// HandleTaskStarted reports that the application is about to work on t. The
// connection must not be Closing.
func (m *Conn) HandleTaskStarted(t *callback.Task) {
	m.calls.StartTask(t)
	m.refresh()
}

// HandleTaskFinished reports that t has its result. It returns t if the caller is to
// send the reply now, and nil if that waits for its turn. Follow it with Reconsider.
func (m *Conn) HandleTaskFinished(t *callback.Task) *callback.Task {
	m.clocks.Restart(clock.Active)
	return m.calls.FinishTask(t)
}

// HandleReplied reports that the reply of t has been sent. It returns the task whose
// reply the caller is to send next, or nil.
func (m *Conn) HandleReplied(t *callback.Task) *callback.Task {
	next := m.calls.Replied(t)
	if m.queueFull() {
		m.extra().overfilled++
	}
	m.refresh()
	return next
}
