package machine

import (
	"time"

	"github.com/framewire-go/framewire/engine/internal/machine/clock"
	"github.com/framewire-go/framewire/internal/mark"
)

// Nearly every turn reads a few small messages and writes their replies. A system
// call leaves the processor's caches cold, so walking through all the rules after
// each one would cost several percent of such a turn. This file has what the rules
// come to in that case. It adds no rule: each function returns what its general
// form would, and a test compares the two on random states.

// The mark lies on a rare branch, since even that is a cold read.
var plainPing = mark.New("a plain connection finds the time of its next ping")

// plain reports whether the connection is open, is held back by nothing, and uses
// no feature beyond a handler on the loop.
func (m *Conn) plain() bool {
	return m.life.steady() && m.life.sealable && m.holds == 0 && m.account == nil && m.extras == nil && m.mail == nil &&
		m.pending == 0 && m.calls.OnlyMessages() && !m.in.Backlog() && !m.muted() && !m.encoding && !m.in.HungUp()
}

// refresh works out all that follows from the state of the parts. Events end with
// it, so no two features need to know of each other.
func (m *Conn) refresh() {
	unsent, share := m.out.Unsent(), m.config.Output.Share()
	if !m.plain() || m.large() || share == 0 || unsent >= m.highWater() || !m.fitsAllowance(0) {
		m.refreshFully()
		return
	}
	m.overShare, m.threshold = false, m.nextThreshold(unsent, share)
	m.Gate.Set(m.turn.filled)
	m.out.ShutCork(m.out.Corked() && unsent > 0)
}

// decide returns what to do next, and changes nothing.
func (m *Conn) decide() Action {
	switch {
	case !m.plain():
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
	at := min(Never, k.At(clock.Active)+c.IdleTimeout, k.At(clock.Heard)+c.ReadTimeout)
	if m.pings {
		plainPing.Reach()
		at = min(at, k.QuietSince()+c.KeepAlive)
	}
	return at
}
