package machine

import "time"

// This file has the events of the application's callbacks, and of Receive.

// stage is how far the callbacks have got.
type stage uint8

const (
	stageHandshake stage = iota // none may be called yet
	stageOpenDue                // OnOpen is next, or is running
	stageMessages
	stageEndDue // OnEnd is next, or is running
	stageEnded  // the connection is open for sending only
	stageReported
)

// JobKind is a kind of callback.
type JobKind uint8

// The kinds of Job.
const (
	NoJob JobKind = iota
	OpenJob
	MessageJob
	EndJob
	AlarmJob
)

// Job is one callback to run. A connection has one at a time.
type Job struct {
	Kind  JobKind
	Batch *Batch // of a MessageJob, with the index of the message
	Index int
	Alarm *Alarm // of an AlarmJob
}

// calls is the state of a connection's callbacks.
type calls struct {
	stage   stage
	running JobKind
	last    JobKind

	started         bool // the Layers have been asked for
	queuedToCompute bool // the handshake waits for a worker
	opened          bool // the handshake succeeded, so OnOpen is owed and then OnClose
	usable          bool // OnOpen has succeeded
	worker          bool // a worker has been asked for, and has not left
	lane            bool // see Agreed
	receiving       bool // a call to Receive is waiting
}

// jobDue returns the kind of callback that could run now.
func (m *Conn) jobDue() JobKind {
	switch {
	case m.calls.running != NoJob:
		return NoJob
	case m.calls.stage == stageOpenDue:
		return OpenJob
	case m.calls.stage == stageHandshake || m.life.closing():
		return NoJob
	}
	message := m.awaitsWorker() && !m.holds.has(stopHandling)
	// An alarm that is always due takes turns with the messages.
	switch alarm := m.extras != nil && m.extras.alarms.next() <= m.clocks.now; {
	case m.calls.stage == stageEndDue:
		return EndJob
	case alarm && (!message || m.calls.last != AlarmJob):
		return AlarmJob
	case message:
		return MessageJob
	}
	return NoJob
}

// TakeJob returns the next callback, which the caller runs and follows with
// JobDone. A worker that is given NoJob has left the connection.
func (m *Conn) TakeJob() (job Job) {
	m.refresh() // a budget may have filled since the job was found to be due
	switch job.Kind = m.jobDue(); job.Kind {
	case NoJob:
		m.calls.worker = false
		return job
	case MessageJob:
		job.Batch, job.Index = m.mail.take()
		m.noteDelivery()
	case AlarmJob:
		job.Alarm = m.extras.alarms.take()
	}
	m.calls.running, m.calls.last = job.Kind, job.Kind
	m.refresh()
	return job
}

// JobDone reports that a callback has returned, and whether it succeeded.
func (m *Conn) JobDone(job Job, ok bool) {
	if job.Kind == AlarmJob {
		m.extras.alarms.rung(job.Alarm, m.clocks.now)
	}
	m.endJob(ok)
	m.refresh()
}

func (m *Conn) endJob(ok bool) {
	kind := m.calls.running
	m.calls.running = NoJob
	switch kind {
	case OpenJob:
		m.calls.stage, m.calls.usable = stageMessages, ok
	case MessageJob:
		m.mail.giveBack()
	case EndJob:
		m.calls.stage = stageEnded
	default:
		return // an alarm is no sign of life
	}
	m.clocks.active = m.clocks.now
}

// ClaimWorker makes the caller the connection's worker, from now on.
func (m *Conn) ClaimWorker() { m.calls.worker = true }

// KeepWorker is for a worker between two jobs. It reports whether there is
// another. If not, the worker has left the connection.
func (m *Conn) KeepWorker() bool {
	m.calls.worker = m.jobDue() != NoJob
	return m.calls.worker
}

// Opened reports whether the first handshake has succeeded.
func (m *Conn) Opened() bool { return m.calls.opened }

// Usable reports whether OnOpen has succeeded.
func (m *Conn) Usable() bool { return m.calls.usable }

// Opening reports whether OnOpen has yet to return.
func (m *Conn) Opening() bool { return m.calls.stage <= stageOpenDue }

// Receive ends the loan of the last message, and lends the next. If there is
// none, it returns why there will be no more, or else the caller is taken to be
// waiting until it calls Receive again, or StopReceiving.
func (m *Conn) Receive() (b *Batch, index int, over *Failure) {
	m.mail.giveBack()
	switch {
	case m.Receivable() && m.mail.waiting():
		b, index = m.mail.take()
	case m.Receivable():
		over = m.life.reason
	}
	m.calls.receiving = b == nil && over == nil
	m.refresh()
	return b, index, over
}

// Receivable reports whether Receive would return a message or the end.
func (m *Conn) Receivable() bool {
	if m.mail.waiting() {
		return !m.holds.has(holdForwarding | holdTasks)
	}
	return m.life.closing()
}

// Receiving reports whether a call to Receive is waiting.
func (m *Conn) Receiving() bool { return m.calls.receiving }

// StopReceiving reports that the call to Receive has given up.
func (m *Conn) StopReceiving() {
	m.calls.receiving = false
	m.refresh()
}

// AwaitReplies changes by n the number of calls that wait for a reply. Like a
// waiting Receive, such a call will take a large message as soon as it is complete.
func (m *Conn) AwaitReplies(n int) { m.extra().calls += n }

// SetAlarm has a ring after the given delay.
func (m *Conn) SetAlarm(a *Alarm, delay time.Duration) {
	if !m.life.closing() {
		m.extra().alarms.set(a, m.clocks.now+min(max(delay, 0), Never))
	}
}

// StopAlarm keeps a from ringing any more.
func (m *Conn) StopAlarm(a *Alarm) { m.extra().alarms.stop(a) }

// StartTask reports that the application is about to work on t. It returns false,
// and t must not be started, if the connection is closing.
func (m *Conn) StartTask(t *Task) bool {
	if m.life.closing() {
		return false
	}
	m.extra().tasks.start(t)
	m.refresh()
	return true
}

// FinishTask reports that t has its reply.
func (m *Conn) FinishTask(t *Task) {
	m.extras.tasks.finish(t)
	m.clocks.active = m.clocks.now
	m.refresh()
}

func (m *Conn) replyReady() bool { return m.extras != nil && m.extras.tasks.ready.first != nil }

// TakeTask returns the Task of the action Reply. Follow it with Replied.
func (m *Conn) TakeTask() *Task { return m.extras.tasks.ready.pop() }

// Replied reports the result of the action Reply.
func (m *Conn) Replied() {
	m.extras.tasks.count--
	m.refresh()
}
