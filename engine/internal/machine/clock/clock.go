// Package clock keeps the moments that a connection's timeouts count from. It is
// told the time, and never reads it.
package clock

import (
	"math"
	"time"
)

// Never is later than any time, and small enough to add to without overflow.
const Never time.Duration = math.MaxInt64 / 4

// Slot names a moment.
type Slot uint8

// Each Slot holds the last time that one thing happened.
const (
	Heard   Slot = iota // bytes arrived
	Active              // bytes arrived, a message left or a handler returned
	Wrote               // the socket took bytes, or first refused them
	Pinged              // a ping was due
	Message             // the unfinished message began
	Held                // input was stopped

	// Only a connection's beginning and its end use the rest.
	Shaking   // the handshake began
	Excused   // we made the handshake wait
	Ending    // the input began to end, by a drain or a broken link
	Served    // the peer left, or the application last got on with its messages after that
	Closing   // the close began
	Lingered  // a closing socket was looked at
	SendAfter // is still to come: messages wait until then, or until the peer speaks
	slots
)

// Clocks is one connection's view of the time. Traffic only moves the moments in it.
// The connection is woken at its earliest deadline, and asks for a later time if
// it finds that the deadline has moved meanwhile.
type Clocks struct {
	now     time.Duration
	wakeAt  time.Duration // the time that the driver was last asked to wake us at
	moments [Shaking]time.Duration
	rare    *[slots - Shaking]time.Duration // nil while they are all zero
}

// New returns the Clocks of a connection that begins now, with its input held.
func New(now time.Duration) Clocks {
	c := Clocks{now: now, wakeAt: Never}
	c.Restart(Shaking)
	c.Restart(Held)
	return c
}

// Tick moves the time on. An earlier time than the last is ignored.
func (c *Clocks) Tick(now time.Duration) { c.now = max(c.now, now) }

// Now returns the time of the last Tick.
func (c *Clocks) Now() time.Duration { return c.now }

// Restart records that s has just happened.
func (c *Clocks) Restart(s Slot) {
	if s < Shaking {
		c.moments[s] = c.now
	} else {
		c.Set(s, c.now)
	}
}

// Forget sets one of the rare slots back to zero.
func (c *Clocks) Forget(s Slot) {
	if c.rare != nil {
		c.Set(s, 0)
	}
}

// Set puts any time into one of the rare slots.
func (c *Clocks) Set(s Slot, at time.Duration) {
	if c.rare == nil {
		c.rare = new([slots - Shaking]time.Duration)
	}
	c.rare[s-Shaking] = at
	if *c.rare == [slots - Shaking]time.Duration{} {
		c.rare = nil
	}
}

// At returns when s last happened, or zero.
func (c *Clocks) At(s Slot) time.Duration {
	switch {
	case s < Shaking:
		return c.moments[s]
	case c.rare != nil:
		return c.rare[s-Shaking]
	}
	return 0
}

// Establish restarts all that counts from the end of a handshake.
func (c *Clocks) Establish() {
	for s := Heard; s <= Message; s++ {
		c.Restart(s)
	}
	c.Forget(Shaking)
	c.Forget(Excused)
}

// QuietSince returns when the quieter direction was last used, or when the last
// ping was due if that is later.
func (c *Clocks) QuietSince() time.Duration { return max(min(c.At(Heard), c.At(Wrote)), c.At(Pinged)) }

// Release is for the end of a hold. The peer could not be heard during it, so
// that time is taken off the clocks that blame the peer. They are not restarted:
// a peer that can cause short holds would then never time out. It returns how
// long the hold lasted.
func (c *Clocks) Release() time.Duration {
	length := c.now - c.At(Held)
	c.moments[Heard] = min(c.At(Heard)+length, c.now)
	c.moments[Message] = min(c.At(Message)+length, c.now)
	c.Restart(Active)
	return length
}

// ResumeHandshake gives the handshake back the time since Excused.
func (c *Clocks) ResumeHandshake() { c.Set(Shaking, c.At(Shaking)+c.now-c.At(Excused)) }

// WakeAt returns the time that the driver is going to wake the connection at.
func (c *Clocks) WakeAt() time.Duration { return c.wakeAt }

// Rang reports whether that time has come, and if so forgets it.
func (c *Clocks) Rang() bool {
	if c.now < c.wakeAt {
		return false
	}
	c.wakeAt = Never
	return true
}

// Schedule returns the time to ask the driver for, so that the connection is woken
// by the given deadline. That is Never if it will be woken soon enough anyway.
func (c *Clocks) Schedule(deadline time.Duration) time.Duration {
	if deadline >= c.wakeAt {
		return Never
	}
	c.wakeAt = deadline
	return deadline
}
