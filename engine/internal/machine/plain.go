package machine

import (
	"time"

	"github.com/framewire-go/framewire/engine/internal/machine/callback"
	"github.com/framewire-go/framewire/engine/internal/machine/clock"
	"github.com/framewire-go/framewire/engine/internal/machine/input"
	"github.com/framewire-go/framewire/internal/mark"
)

// Nearly every turn reads a few small messages and writes their replies. A system
// call leaves the processor's caches cold, so walking through all the rules after
// each one would cost several percent of such a turn. This file has what the rules
// come to in that case. It adds no rule: each function returns what its general
// form would, and a test compares the two on random states.

// The mark lies on a rare branch, since even that is a cold read.
var plainPing = mark.New("a plain connection finds the time of its next ping")

// plain reports whether the connection is open, is held back by nothing, and holds too
// little to concern a budget.
func (m *Conn) plain() bool {
	return m.life.steady() && m.life.sealable && m.holds == 0 && m.account == nil && m.pending == 0 && m.calls.OnlyMessages() &&
		!m.in.Backlog() && !m.muted() && !m.encoding && !m.in.HungUp() && (m.extras == nil && m.mail == nil || m.plainOffLoop())
}

// plainOffLoop is the rest of plain, for a connection that has work off the loop.
func (m *Conn) plainOffLoop() bool {
	c := m.config
	if m.mail != nil && (m.OffLoop == nil || c.Lockstep || c.Input.Tight() || m.in.Expands() ||
		m.in.Length()+m.mail.Weight()+m.mail.LentWeight() >= min(c.Allowance, c.MailboxSize)) {
		return false
	}
	x := m.extras
	return x == nil || m.unanswered() < c.MaxInFlight && x.answers.overfilled == 0 && m.waitingReplies() == 0 && !x.progressed &&
		x.questions.Failed() == 0 && !x.questions.drainDue && x.questions.blocked == clock.Stopwatch{} &&
		x.idleTimeout == 0 && x.readTimeout == 0 && (x.pushing == nil || m.plainPushing(x.pushing))
}

func (m *Conn) plainPushing(p *pushing) bool {
	return len(p.afterFlush) == 0 && p.kept == 0 && !m.streaming() && (!p.splice.on || m.mail == nil || !m.mail.Waiting() && !m.mail.Lending())
}

// writeDue reports whether the connection's next turn, which it has asked for, will write
// a message.
func (m *Conn) writeDue() bool {
	return m.out.Queued() > 0 && m.out.HasMessages() && m.out.Taken() == 0
}

// refresh works out all that follows from the state of the parts. Events end with
// it, so no two features need to know of each other.
func (m *Conn) refresh() {
	m.shutWorkerCork()
	unsent, share, limit := m.out.Unsent(), m.config.Output.Share(), m.outputLimit()
	if !m.plain() || m.large() || share == 0 || unsent >= limit || !m.fitsAllowance(0) {
		m.refreshFully()
		return
	}
	m.overShare, m.threshold = false, m.nextThreshold(unsent, share, limit)
	m.Gate.Set(m.turn.filled)
	m.out.ShutCork(m.out.Corked() && unsent > 0)
}

// decide returns what to do next, and changes nothing.
func (m *Conn) decide() Action {
	switch {
	case !m.plain():
	case m.awaitsHandler() && !m.calls.HasWorker():
		if m.calls.Running() == callback.None && m.turn.calls < maxCalls {
			return Submit
		}
	case m.in.Readable() && !m.turn.tookInput:
		if !m.in.Ended() {
			return Read
		}
	case m.out.Taken() > 0:
		if m.out.Writable() {
			return Write
		}
	case m.out.Queued() > 0:
		if m.turn.takes < maxTakes {
			return takeOutput
		}
	case m.in.Length() == 0 && !m.turn.mayExpire:
		return Rest
	}
	return m.decideFully()
}

// nextDeadline returns the time that deadline does.
func (m *Conn) nextDeadline() time.Duration {
	c, k := m.config, &m.clocks
	if !m.plain() || m.in.Length() > 0 || m.out.Blocked() || m.in.Draining() {
		at, _ := m.deadline()
		return at
	}
	at := min(Never, k.At(clock.Heard)+c.ReadTimeout)
	if m.extras == nil && m.mail == nil || !m.working() {
		at = min(at, k.At(clock.Active)+c.IdleTimeout)
	}
	if m.pings {
		plainPing.Reach()
		at = min(at, k.QuietSince()+c.KeepAlive)
	}
	return at
}

// These take the place of PollJob, HandleJobDone and PollMessage if they report true. They
// need no Tick, and nothing follows from them that the driver would have to act on.

// PollPlainJob returns the next message for the worker.
func (m *Conn) PollPlainJob() (job Job, ok bool) {
	if !m.mail.Waiting() || !m.plain() || m.config.Output.Share() == 0 || m.out.Unsent() >= m.threshold || !m.fitsAllowance(0) {
		return job, false
	}
	m.calls.Begin(callback.OnMessage)
	job.Kind = callback.OnMessage
	job.Batch, job.Index = m.mail.Take()
	m.mail.BeginRun()
	return job, true
}

// HandlePlainJobDone is for a job that has succeeded and has sent a reply. The write of that
// reply restarts the idle time.
func (m *Conn) HandlePlainJobDone() (ok bool) {
	if !m.plain() || m.calls.Running() != callback.OnMessage || !m.writeDue() && !m.workerCorked() {
		return false
	}
	m.releaseWorkerCork()
	m.calls.End(true, 0)
	m.mail.GiveBack()
	m.clocks.Restart(clock.Active)
	return true
}

// PollPlainMessage returns the next message for Receive, or nil if that has to wait.
func (m *Conn) PollPlainMessage() (b *input.Batch, index int, ok bool) {
	if !m.plain() {
		return nil, 0, false
	}
	if m.mail.GiveBack(); m.mail.Waiting() {
		b, index = m.mail.Take()
		m.mail.BeginRun()
	}
	m.calls.SetReceiving(b == nil)
	return b, index, true
}
