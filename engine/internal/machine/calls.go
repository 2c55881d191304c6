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
	Kind    callback.Kind
	Spliced bool         // for OnMessage: it goes to the partner, and not to the handler
	Batch   *input.Batch // for OnMessage, with the index of the message
	Index   int
	Alarm   *callback.Alarm // for OnAlarm
}

// awaitsHandler reports whether a message in the mailbox waits for the handler, or to be
// passed on to a partner.
func (m *Conn) awaitsHandler() bool {
	return m.mail != nil && m.mail.Waiting() && (m.config.Destination != ToReceiver || m.spliced())
}

// jobDue returns the kind of callback that could run now.
func (m *Conn) jobDue() callback.Kind {
	return m.calls.Due(m.clocks.Now(), m.awaitsHandler() && !m.holds.has(stopHandling), m.life.closing())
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
		job.Batch, job.Index = m.takeMessage()
		if job.Spliced = m.spliced(); job.Spliced {
			splicedMail.Reach()
		}
		if m.account != nil {
			m.account.stopWaiting()
		}
	}
	if job.Alarm = m.calls.Begin(job.Kind); job.Alarm != nil {
		m.forgetAfterFlush(job.Alarm)
	}
	m.refresh()
	return job
}

// takeMessage lends the next message and, if it can, a run of those behind it.
func (m *Conn) takeMessage() (b *input.Batch, index int) {
	b, index = m.mail.Take()
	if m.mail.Waiting() && m.mayRun() {
		m.mail.BeginRun()
	}
	m.noteDelivery()
	return b, index
}

// HandleJobDone reports that a callback has returned. A failure closes the connection.
func (m *Conn) HandleJobDone(failure *Failure) {
	if m.OffLoop != nil {
		m.releaseWorkerCork()
	}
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

// HasJob reports whether PollJob would return one.
func (m *Conn) HasJob() bool { return m.jobDue() != callback.None }

// PollWorker is for a worker between two jobs. It reports whether there is
// another. If not, the worker has left the connection.
func (m *Conn) PollWorker() bool {
	m.calls.SetWorker(m.HasJob())
	return m.calls.HasWorker()
}

// PollMessage is for Receive. It ends the loan of the last message, and lends the next.
// If there is none, it returns why there will be no more, or else the caller is taken to
// be waiting until it calls again, or HandleReceiverGone.
func (m *Conn) PollMessage() (b *input.Batch, index int, over *Failure) {
	if !m.spliced() {
		m.mail.GiveBack()
	}
	switch {
	case m.receivable() && m.mail.Waiting():
		b, index = m.takeMessage()
	case m.receivable():
		over = m.life.reason
	}
	m.calls.SetReceiving(b == nil && over == nil)
	m.refresh()
	return b, index, over
}

// receivable reports whether Receive would return a message or the end.
func (m *Conn) receivable() bool {
	if m.mail.Waiting() && !m.spliced() {
		return !m.holds.has(holdForwarding | holdTasks)
	}
	return m.life.closing()
}

// HandleReceiverGone reports that the call to Receive has given up.
func (m *Conn) HandleReceiverGone() {
	m.calls.SetReceiving(false)
	m.refresh()
}

// HandleAlarm has a ring after the given delay.
func (m *Conn) HandleAlarm(a *callback.Alarm, delay time.Duration) {
	if !m.life.closing() {
		m.calls.SetAlarm(a, m.clocks.Now()+min(max(delay, 0), Never))
	}
	m.refresh()
}

// HandleAlarmStopped keeps a from ringing any more.
func (m *Conn) HandleAlarmStopped(a *callback.Alarm) {
	m.calls.StopAlarm(a)
	m.forgetAfterFlush(a)
	m.refresh()
}
