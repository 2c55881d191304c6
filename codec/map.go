package codec

import (
	"sync"

	"github.com/framewire-go/framewire/pool"
)

// Map returns a Protocol whose messages are those of p in another form, such as
// structs that travel as lines of JSON. As with [Wrap], p keeps all that it can do.
//
// The result of decode may borrow from its argument. An error from it closes the
// connection as malformed. The result of encode may borrow from scratch, which is empty,
// and an error from it goes to the sender.
//
// Both run on several goroutines at once. What encode returns must depend on the message
// alone, since a broadcast calls it once for all its receivers.
func Map[A, B any](p Protocol[A], decode func(A) (B, error), encode func(scratch *pool.Buffer, m B) (A, error)) Protocol[B] {
	return Wrap(p, func(inner Codec[A], _ Env) Codec[B] {
		return &mapped[A, B]{inner: inner, decode: decode, encode: encode}
	})
}

type mapped[A, B any] struct {
	inner    Codec[A]
	decode   func(A) (B, error)
	encode   func(*pool.Buffer, B) (A, error)
	received A // a local variable would be allocated for each message
}

func (c *mapped[A, B]) Decode(src []byte, m *B) (n int, ok bool, err error) {
	if n, ok, err = c.inner.Decode(src, &c.received); ok && err == nil {
		*m, err = c.decode(c.received)
	}
	var none A
	c.received = none // or the inner Codec could reuse what *m has borrowed
	return n, ok && err == nil, err
}

var scratches = sync.Pool{New: func() any { return new(pool.Buffer) }}

func (c *mapped[A, B]) Encode(dst *pool.Buffer, m B) error {
	scratch, _ := scratches.Get().(*pool.Buffer)
	sent, err := c.encode(scratch, m)
	if err == nil {
		err = c.inner.Encode(dst, sent)
	}
	scratch.Reset()
	scratch.Trim()
	scratches.Put(scratch)
	return err
}

func (*mapped[A, B]) Stateless() bool { return true }

func (*mapped[A, B]) Restart() bool { return true }
