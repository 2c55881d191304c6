package machine

import "time"

// Nearly every turn reads a few small messages and writes their replies. A system
// call leaves the processor's caches cold, so walking through all the rules after
// each one would cost several percent of such a turn. This file has what the rules
// come to in that case. It adds no rule: each function returns what its general
// form would, and a test compares the two on random states.

// plain reports whether the connection is open, is held back by nothing, and uses
// no feature beyond a handler on the loop.
func (m *Conn) plain() bool {
	return m.life.steady() && m.life.sealable && m.holds == 0 && m.account == nil && m.extras == nil && m.mail == nil &&
		m.chores == 0 && m.calls.stage == stageMessages && !m.input.backlog && m.clocks.sendAfter == 0
}

// refresh works out all that follows from the state of the parts. Events end with
// it, so no two features need to know of each other.
func (m *Conn) refresh() {
	unsent, mark := m.out.unsent(), m.highWater(calm)
	if !m.plain() || m.large() || unsent >= mark || m.config.Output.level.Load() >= tight {
		m.refreshFully()
		return
	}
	m.out.plainUntil = m.nextMark(unsent, mark)
	m.Gate.set(m.turn.filled, m.turn.laneOpen && unsent > 0)
}

// decide returns what to do next, and changes nothing.
func (m *Conn) decide() Action {
	switch {
	case !m.plain():
	case m.input.readable && !m.turn.tookInput:
		if !m.input.eof {
			return Read
		}
	case m.out.wireLength > 0:
		if m.out.writable {
			return Write
		}
	case m.out.queued() > 0:
		if m.turn.takes < maxTakes {
			return takeOutput
		}
	case m.input.length == 0 && !m.turn.judging:
		return Rest
	}
	return m.decideFully()
}

// nextDeadline returns the time that deadline does.
func (m *Conn) nextDeadline() time.Duration {
	c, k := m.config, &m.clocks
	if !m.plain() || m.input.length > 0 || m.out.blocked || m.input.drainLeft > 0 || m.calls.running != NoJob {
		at, _ := m.deadline()
		return at
	}
	at := min(Never, k.active+c.IdleTimeout, k.heard+c.ReadTimeout)
	if m.input.pings {
		at = min(at, k.quietSince()+c.KeepAlive)
	}
	return at
}
