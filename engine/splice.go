package engine

import (
	"errors"

	"github.com/framewire-go/framewire/codec"
	"github.com/framewire-go/framewire/engine/internal/driver"
	"github.com/framewire-go/framewire/engine/internal/machine"
)

var errSpliceNeedsLockstep = errors.New(
	"engine: with Workers or Receive, Splice needs Lockstep or codec.Raw, because later bytes are otherwise decoded already")

// Splice joins two connections. From now on, whatever either peer sends goes to the other,
// at the pace of the slower side, beginning with the bytes that have been read and not
// delivered. Large reads pass inside the kernel, if both sides are in plaintext on Linux.
// Otherwise the bytes are copied, so either side may have TLS or another Layer.
//
// A half-close is passed on as a half-close, a Close as a Close, and a failure as a reset.
// Both connections close when both peers have ended their streams. Timeouts, a shutdown and
// OnClose work as ever, and Stats counts each read as a message. OnMessage and OnEnd are
// no longer called, and the Codec sends no pings and no close frame.
//
// Splice does not wait. Until it is called, keep each connection paused, from its OnOpen,
// the setup of DialWith or the handler that has read its header: a half-close would otherwise
// close it. Splice ends that pause. With Workers or Receive, a connection must have Lockstep
// or [codec.Raw]. Splice counts as a Receive: it ends the loan of the last message, so call it
// from the goroutine that receives. After an error, as when one connection is closing,
// neither has been changed.
func Splice[A, B any](a *Conn[A], b *Conn[B]) error {
	if !a.maySplice() || !b.maySplice() {
		return errSpliceNeedsLockstep
	}
	return driver.Splice(&a.core, &b.core)
}

func (c *Conn[M]) maySplice() bool { return !c.decodesAhead() || c.unframed() }

// unframed reports whether every message is just the bytes that it was decoded from.
func (c *Conn[M]) unframed() (is bool) {
	c.core.Inspect(func(*machine.Conn) {
		decoder := c.first.codec
		if x := c.extras.Load(); x != nil && x.nextDecoder.Codec != nil {
			decoder = x.nextDecoder
		}
		is = decoder.Unframed()
	})
	return is
}

// Undecoded implements driver.App.
func (a *app[M]) Undecoded(job machine.Job) (bytes []byte, ok bool) {
	frame, ok := any(&messagesOf[M](job.Batch)[job.Index]).(*codec.Frame)
	if !ok || !(*Conn[M])(a).unframed() {
		return nil, false
	}
	return frame.Payload, true
}
