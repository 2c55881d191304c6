package engine

import (
	"errors"

	"golang.org/x/sys/cpu"

	"github.com/framewire-go/framewire/engine/internal/driver"
	"github.com/framewire-go/framewire/engine/internal/machine"
	"github.com/framewire-go/framewire/engine/internal/machine/callback"
	"github.com/framewire-go/framewire/engine/internal/machine/input"
	"github.com/framewire-go/framewire/internal/stack"
	"github.com/framewire-go/framewire/pool"
)

// app is a Conn as the driver sees it: the calls into the application's Codec and
// callbacks. It is a type of its own to keep these methods out of the public API.
type app[M any] Conn[M]

// connOf returns the Conn that c is the core of.
func connOf[M any](c *driver.Conn) *Conn[M] {
	a, _ := c.App().(*app[M])
	return (*Conn[M])(a)
}

// workspace is what a connection needs only while its loop decodes for it.
type workspace[M any] struct {
	message M // what is decoded into
	_       cpu.CacheLinePad
}

func (c *Conn[M]) workspace() *workspace[M] { return &c.endpoint.workspaces[c.core.Slot()] }

// decoder returns the Codec that decodes the input, given c's extras. Only the loop may call it.
func (c *Conn[M]) decoder(x *extras[M]) stack.Codec[M] {
	if x != nil && x.decoder.Codec != nil {
		return x.decoder
	}
	return c.first.codec
}

// Establish implements driver.App.
func (a *app[M]) Establish() (agreed machine.Agreed) {
	c := (*Conn[M])(a)
	made := stack.NewCodec(c.protocol(), c.core.Env(), c.core.Layers().Layers())
	c.core.Input().SetExpansion(made.Expansion())
	c.first = newEncoding(c.endpoint.host, c.protocol(), made)

	agreed = machine.Agreed{Pings: made.Pings(), Finishable: made.Finisher() != nil, Final: made.CloseIsFinal()}
	agreed.OnOpen = c.opening.setup != nil || c.endpoint.onOpen != nil
	if !c.endpoint.client {
		c.opening = nil
	}
	return agreed
}

// Reframe implements driver.App.
func (a *app[M]) Reframe() {
	c := (*Conn[M])(a)
	x := c.extra()
	x.decoder = x.nextDecoder
	c.core.Input().SetExpansion(x.decoder.Expansion())
}

// decoding is not generic so that its calls are inlined; see input.Decode.
func decoding(c *driver.Conn) (gate *input.Gate, expands, handsOver bool) {
	return c.Gate(), c.Input().Expansion() != nil, c.HandsOver()
}

// Decode implements driver.App.
func (a *app[M]) Decode(d *input.Decoded, src []byte, last bool) {
	c := (*Conn[M])(a)
	x := c.extras.Load()
	decoder := c.decoder(x).Codec
	if last {
		decoder = input.LastMessage[M]{Codec: decoder, Finisher: c.decoder(x).Finisher()}
	}
	gate, expands, handsOver := decoding(&c.core)
	if handsOver {
		c.fillBatch(d, decoder, src, expands)
		return
	}
	deliver, slot := c.endpoint.onMessage, &c.workspace().message
	if x != nil || expands {
		deliver = c.endpoint.route
	}
	input.Decode(d, decoder, src, slot, gate, c, deliver)

	// A protocol that changes its framing for every request would otherwise take
	// a turn, and a write, for each.
	for d.Stopped && d.Refusal == nil && c.extras.Load() != nil && c.core.ReframeNow() {
		d.Stopped = false
		input.Decode(d, c.extra().decoder.Codec, src[d.Consumed:], slot, gate, c, c.endpoint.route)
	}
}

// route takes a decoded message to where it belongs, on a connection for which
// that is not simply OnMessage.
func (c *Conn[M]) route(m *M) (err error) {
	if !c.answersCall(m) {
		err = c.endpoint.onMessage(c, m)
	}
	c.releaseExpansion()
	return err
}

// releaseExpansion frees a message that the Codec has built, if it has.
func (c *Conn[M]) releaseExpansion() {
	if expansion := c.core.Input().Expansion(); expansion != nil {
		expansion.Reset()
		expansion.Trim()
	}
}

// Run implements driver.App.
func (a *app[M]) Run(job machine.Job) error {
	c := (*Conn[M])(a)
	switch job.Kind {
	case callback.OnMessage:
		return driver.Deliver(&c.core, messagesOf[M](job.Batch), job.Index, c, c.endpoint.onMessage)
	case callback.OnEnd:
		return c.endpoint.onEnd(c)
	case callback.OnOpen:
		if o := c.opening; o != nil && o.setup != nil {
			setup := o.setup
			o.setup = nil
			if err := setup(c); err != nil {
				return err
			}
		}
		if c.endpoint.onOpen == nil {
			return nil
		}
		return c.endpoint.onOpen(c)
	}
	return errors.ErrUnsupported
}

// Ping implements driver.App.
func (a *app[M]) Ping(dst *pool.Buffer) { (*Conn[M])(a).encoding().codec.Ping(dst) }

// CloseFrame implements driver.App.
func (a *app[M]) CloseFrame(dst *pool.Buffer, why *machine.Failure) {
	(*Conn[M])(a).encoding().codec.Close(dst, why.Reason, why.Cause)
}

// Refuse implements driver.App.
func (a *app[M]) Refuse(dst *pool.Buffer, why *machine.Failure) {
	c := (*Conn[M])(a)
	stack.NewCodec(c.protocol(), c.core.Env(), nil).Close(dst, why.Reason, why.Cause)
}

// Carrier implements driver.App.
func (a *app[M]) Carrier() stack.Carrier { return a.first.codec.Carrier() }

// Closed implements driver.App.
func (a *app[M]) Closed(opened bool, why *machine.Failure) func() {
	c, e := (*Conn[M])(a), a.endpoint
	switch member := findState[membership[M]](c); {
	case member != nil: // only a connection that was opened can have joined
		return func() {
			if member.leaveAll(c); e.onClose != nil {
				e.onClose(c, (*CloseError)(why))
			}
		}
	case opened && e.onClose != nil:
		return func() { e.onClose(c, (*CloseError)(why)) }
	case !opened && e.onReject != nil:
		return func() { e.onReject(c.core.Remote, (*CloseError)(why)) }
	}
	return nil
}
