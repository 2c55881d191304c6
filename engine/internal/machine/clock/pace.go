package clock

import "time"

// Pace watches whether a peer moves enough bytes to count as making progress.
// Without a minimum, one byte now and then would keep any amount of memory.
type Pace struct {
	since   time.Duration // when it last made progress
	bytes   int           // moved since then
	watched bool
	stalled bool
}

// Watch starts or stops the watching.
func (p *Pace) Watch(on bool, now time.Duration) {
	if on != p.watched {
		*p = Pace{since: now, watched: on}
	}
}

// Moved counts bytes, which are progress once there are enough of them.
func (p *Pace) Moved(bytes, enough int, now time.Duration) {
	p.bytes += bytes
	if p.bytes >= enough {
		*p = Pace{since: now, watched: p.watched}
	}
}

// Excuse leaves out a length of time in which the peer could do nothing.
func (p *Pace) Excuse(length, now time.Duration) { p.since = min(p.since+length, now) }

// Deadline returns when Stall is due.
func (p *Pace) Deadline(patience time.Duration) time.Duration {
	if !p.watched || p.stalled {
		return Never
	}
	return p.since + patience
}

// Stall records that the peer has stalled, until it next makes progress.
func (p *Pace) Stall() { p.stalled = true }

// Stalled reports whether the peer has stalled.
func (p *Pace) Stalled() bool { return p.stalled }
