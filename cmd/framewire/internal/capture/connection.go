package capture

import (
	"bytes"
	"errors"
	"fmt"
	"time"

	"github.com/framewire-go/framewire/cmd/framewire/internal/capture/flow"
)

// connection is the two streams of a connection, and the search for its secret.
type connection[M any] struct {
	*job[M]
	conn     *flow.Conn     // nil for a bare stream, and for a datagram
	datagram *flow.Datagram // set if the only stream is a datagram
	now      time.Time
	sides    [2]*stream[M]
	failed   [2]bool
	opening  [2][]byte // each side's bytes, while the secret is sought
	search   keySearch
	secret   []byte
	gaveUp   bool // the secret is no longer sought
}

func (c *connection[M]) stream(from flow.Side) *stream[M] {
	if c.sides[from] == nil {
		c.sides[from] = newStream(c, from)
		c.streams.total++
	}
	return c.sides[from]
}

func (c *connection[M]) release() {
	for _, s := range c.sides {
		if s != nil {
			s.release()
		}
	}
	c.endSearch()
}

// handle prints what follows from one event.
func (c *connection[M]) handle(e flow.Event) {
	c.now = e.Time
	switch e.Kind {
	case flow.Data:
		c.report(e.From, c.feed(e.From, e.Bytes))
	case flow.Joined:
		c.stream(e.From).join()
	case flow.Gap:
		c.count(e.From, c.stream(e.From).gap(e.Size))
	case flow.Fin:
		c.end(e.From, true)
	case flow.Closed:
		c.end(flow.Client, false)
		c.end(flow.Server, false)
	}
}

func (c *connection[M]) end(from flow.Side, orderly bool) {
	if s := c.sides[from]; s != nil && !s.ended {
		s.ended = true
		c.report(from, c.explain(s, s.finish(orderly)))
	}
}

// report prints a stream's fault, after which the rest of the stream is skipped.
func (c *connection[M]) report(from flow.Side, err error) {
	if fault, ok := errors.AsType[*fault](err); ok && c.conn != nil {
		c.sides[from].abandon(fault)
		c.count(from, err)
	}
}

func (c *connection[M]) count(from flow.Side, err error) {
	if !c.failed[from] {
		c.failed[from] = true
		c.streams.fail(fmt.Errorf("the %s's on connection %d, at %w", from, c.conn.Number, err))
	}
}

// feed decodes the next bytes of one side, and may change them.
func (c *connection[M]) feed(from flow.Side, chunk []byte) error {
	s := c.stream(from)
	if c.Keys != nil && !c.gaveUp {
		if err := c.seekSecret(from, chunk); err != nil {
			s.fed += int64(len(chunk))
			return position{wire: s.fed - int64(len(chunk))}.wrap(err)
		}
	}
	return c.explain(s, s.feed(chunk))
}

// explain adds what may lie behind a stream's fault.
func (c *connection[M]) explain(s *stream[M], err error) error {
	f, ok := errors.AsType[*fault](err)
	var hint string
	switch {
	case !ok:
		return err
	case s.looksLikeTLS:
		hint = "this looks like TLS, which cannot be decoded"
	case s.joined:
		hint = "the capture lacks the start of this stream"
	case c.Keys == nil || c.secret != nil:
		return err
	case c.conn == nil:
		hint = "the key log has no line for this stream; only a client's stream shows which line is meant, so give a server's its --secret"
	default:
		hint = "the key log has no line for this connection"
	}
	return f.at.wrap(fmt.Errorf("%w (%s)", f.cause, hint))
}

// seekSecret looks for the connection in the key log before chunk is decoded. The
// client's handshake identifies it, and no encrypted byte comes before that.
func (c *connection[M]) seekSecret(from flow.Side, chunk []byte) error {
	fed := [2]int{len(c.opening[0]), len(c.opening[1])}
	c.opening[from] = append(c.opening[from], chunk[:min(len(chunk), maxOpening-fed[from])]...)
	c.held += len(c.opening[from]) - fed[from]
	secret, err := c.Keys.find(&c.search, c.opening[flow.Client])
	if secret != nil {
		if err = c.WithSecret(secret).Err; err == nil {
			c.secret = secret
			for side, s := range c.sides {
				if s != nil {
					s.restart(bytes.Clone(c.opening[side][:fed[side]]))
				}
			}
		}
	}
	if secret != nil || err != nil || len(c.opening[from]) == maxOpening {
		c.endSearch()
	}
	return err
}

func (c *connection[M]) endSearch() {
	c.held -= len(c.opening[0]) + len(c.opening[1])
	c.opening, c.gaveUp = [2][]byte{}, true
}
