package machine

import "time"

// clocks holds the moments that timeouts count from. Traffic only moves them.
// The connection is woken at the earliest deadline, and sets a later time if it
// finds that the deadline has moved meanwhile.
type clocks struct {
	now    time.Duration
	wakeAt time.Duration // the time that the driver was last asked to wake us at

	phase     time.Duration // the handshake or the close began, or a broken connection last delivered
	heard     time.Duration // bytes arrived
	active    time.Duration // bytes arrived, a message was sent or a handler returned
	wrote     time.Duration // the socket took bytes, or first refused them
	checked   time.Duration // a ping was sent, a closing socket was looked at, or a handshake had to wait
	message   time.Duration // the unfinished message began
	held      time.Duration // input was stopped
	sendAfter time.Duration // the queue must wait until then; zero if it need not
}

// quietSince returns when the quieter direction was last used, or when the last ping
// was sent if that is later.
func (c *clocks) quietSince() time.Duration { return max(min(c.heard, c.wrote), c.checked) }

// release is for the end of a hold. The peer could not be heard during it, so
// that time is taken off the clocks that blame the peer. They are not restarted:
// a peer that can cause short holds would then never time out. It returns how
// long the hold lasted.
func (c *clocks) release() time.Duration {
	length := c.now - c.held
	c.heard = min(c.heard+length, c.now)
	c.message = min(c.message+length, c.now)
	c.active = c.now
	return length
}

// excuseHandshake marks the beginning or the end of a wait that we impose on a
// handshake, for a worker or for memory. The handshake gets that time back.
func (c *clocks) excuseHandshake(begins bool) {
	if begins {
		c.checked = c.now
	} else {
		c.phase += c.now - c.checked
	}
}
