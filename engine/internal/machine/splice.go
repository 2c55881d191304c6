package machine

import (
	"fmt"

	"github.com/framewire-go/framewire/codec"
	"github.com/framewire-go/framewire/engine/internal/machine/callback"
	"github.com/framewire-go/framewire/engine/internal/machine/clock"
	"github.com/framewire-go/framewire/internal/mark"
)

// This file is about a connection whose input goes to another connection, its partner, and
// no longer to the application. The driver passes the bytes on as Forward would, so the
// rules for pacing and for time are the same. What is new is that the ends are passed on.

// splice is that state.
type splice struct {
	on   bool
	told End // what the partner has been told
}

// End is how far a spliced connection has ended.
type End uint8

// The values of End, in the order in which they come.
const (
	NoEnd      End = iota
	EndOfInput     // all of it has been passed on, and it ended in good order
	EndOfAll       // the connection is closing
)

var (
	splicedMail   = mark.New("messages that were decoded before a splice are passed on")
	wroteThrough  = mark.New("spliced bytes are written from where they were read")
	partnerFailed = mark.New("a spliced connection is reset because its partner has failed")
)

func (m *Conn) spliced() bool { return m.pushes() && m.extras.pushing.splice.on }

// HandleSplice reports that the input goes to a partner from now on, beginning with what
// has not been delivered. It ends a pause, and the loan of the message from Receive.
func (m *Conn) HandleSplice() {
	m.push().splice.on, m.pings = true, false
	m.pending.remove(Ping)
	m.hold(holdPaused, false)
	if m.config.Destination == ToReceiver {
		m.mail.GiveBack()
	}
	m.HandleDecoder(false)
}

// PollWriteThrough reports whether the connection's loop may write the partner's bytes straight
// to the socket, because nothing has to come before them. The loop queues what is left.
func (m *Conn) PollWriteThrough() bool {
	if !m.life.accepting() || !m.Is(Unlayered) || !m.Is(Flushed) || m.muted() || m.encoding {
		return false
	}
	wroteThrough.Reach()
	m.clocks.Restart(clock.Wrote)
	m.clocks.Restart(clock.Active)
	return true
}

// PollEnd returns an End that the partner has yet to be told of, with HandlePartnerEnd.
func (m *Conn) PollEnd() (end End, why *Failure) {
	switch {
	case m.life.flowing() || !m.spliced():
		return NoEnd, nil
	case m.life.closing() && m.life.reason.Orderly() && m.life.broken != nil:
		end, why = EndOfAll, m.life.broken
	case m.life.closing():
		end, why = EndOfAll, m.life.reason
	case m.calls.Stage() == callback.Ended:
		end = EndOfInput
	}
	if end <= m.pushed().splice.told {
		return NoEnd, nil
	}
	m.push().splice.told = end
	return end, why
}

// HandlePartnerEnd passes an End on to the peer, behind the output that came before it.
func (m *Conn) HandlePartnerEnd(end End, why *Failure) {
	switch {
	case m.life.closing():
	case end == EndOfInput:
		m.HandleCloseWrite()
	case !why.Orderly():
		partnerFailed.Reach()
		m.life.reset = true
		m.HandleClose(&Failure{codec.ReasonNetwork, partnerError(why)})
	case m.life.in == inEnded:
		m.HandleClose(m.life.reason)
	default:
		m.HandleClose(why)
	}
}

// resetWaits reports whether the connection is to be reset once the peer has taken its output.
func (m *Conn) resetWaits() bool { return m.life.reset && m.life.broken == nil }

func partnerError(why *Failure) error {
	if why.Cause == nil {
		return fmt.Errorf("the connection that this one is spliced to has closed (%v)", why.Reason)
	}
	return fmt.Errorf("the connection that this one is spliced to has closed (%v): %w", why.Reason, why.Cause)
}
