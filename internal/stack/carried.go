package stack

// This file has what a Carrier changes: the input may have a backlog, and the output is framed
// as it is encoded.

import (
	"cmp"
	"errors"
	"io"
	"sync"

	"github.com/framewire-go/framewire/codec"
	"github.com/framewire-go/framewire/pool"
)

// carrierOf returns the part of layer that is a Carrier, or nil.
func carrierOf(layer codec.Layer) Carrier {
	for carrier := range partsOf[Carrier](layer) {
		return carrier
	}
	return nil
}

// carrier may be called only if s.carried is true.
func (s *Stack) carrier() Carrier { return carrierOf(s.stages[len(s.stages)-1].layer) }

// Backlog reports whether Feed has more to give without more input. Until it has not,
// it must be given none.
func (s *Stack) Backlog() bool { return s.carried && s.carrier().Backlog() }

// behindBacklog returns the error that ends the stream, once all that came before it has
// been given out.
func (s *Stack) behindBacklog(err error) error {
	st := &s.stages[len(s.stages)-1]
	if s.Backlog() {
		st.postponed = cmp.Or(st.postponed, err)
		return nil
	}
	return cmp.Or(err, st.postponed)
}

var errAboveCarrier = errors.New("no Layer can lie above one that carries a protocol, as that of websocket.Over does")

// carried is a Codec whose output a Carrier frames. It has the optional interfaces that
// append output, and none of those that would bypass its Encode.
type carried[M any] struct {
	own     Codec[M]
	carrier Carrier
}

func (c *carried[M]) Decode(src []byte, m *M) (n int, ok bool, err error) {
	return c.own.Decode(src, m)
}

func (c *carried[M]) Encode(dst *pool.Buffer, m M) error {
	start := dst.Len()
	err := c.own.Encode(dst, m)
	if err == nil {
		c.carrier.Carry(dst, start)
	}
	return err
}

// Ping sends both pings, since each protocol's peer may wait for its own.
func (c *carried[M]) Ping(dst *pool.Buffer) {
	start := dst.Len()
	c.own.Ping(dst)
	c.carrier.CarryPlain(dst, start)
	c.carrier.Ping(dst)
}

// Close leaves the Carrier's own close frame to the Stack, which asks every Layer for one.
func (c *carried[M]) Close(dst *pool.Buffer, reason codec.Reason, cause error) {
	start := dst.Len()
	c.own.Close(dst, reason, cause)
	c.carrier.CarryPlain(dst, start)
}

// carriedControl is the codec.Env.Control of a carried Codec.
type carriedControl struct {
	to      io.Writer
	carrier Carrier
}

func (c carriedControl) Write(frames []byte) (int, error) {
	message, _ := spare.Get().(*pool.Buffer)
	message.Append(frames)
	c.carrier.CarryPlain(message, 0)
	_, err := c.to.Write(message.Bytes())
	message.Reset()
	message.Trim()
	spare.Put(message)
	if err != nil {
		return 0, err
	}
	return len(frames), nil
}

// spare saves the allocation of a Buffer that is passed to an interface's method.
var spare = sync.Pool{New: func() any { return new(pool.Buffer) }}
