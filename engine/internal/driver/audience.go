package driver

import (
	"context"
	"slices"

	"github.com/framewire-go/framewire/engine/internal/machine"
)

// audience is everybody who waits for a connection to change.
type audience struct {
	watchers []*watcher
	arrival  chan struct{} // wakes Receive
	done     chan struct{}

	parent context.Context // lends its values to ctx
	ctx    context.Context
	cancel context.CancelCauseFunc
}

// watcher has fire called, once and under no lock, when ready holds.
type watcher struct {
	ready  func(*machine.Conn) bool
	fire   func()
	source *Conn // of Forward, if that is who waits
}

// publish gives the lock up, and tells the audience what has changed.
func (c *Conn) publish() {
	if c.handshake != nil && c.m.Closing() {
		c.handshake.stop()
	}
	a := c.audience
	if a == nil {
		c.mu.Unlock()
		return
	}
	if why := c.m.Over(); why != nil && a.cancel != nil {
		a.cancel(c.host.Errors.Closed(why))
		a.cancel = nil
	}
	if c.m.Receiving() && c.m.Receivable() {
		select {
		case a.arrival <- struct{}{}:
		default:
		}
	}
	var few [4]*watcher
	ready := few[:0]
	a.watchers = slices.DeleteFunc(a.watchers, func(w *watcher) bool {
		if !w.ready(&c.m) {
			return false
		}
		ready = append(ready, w)
		return true
	})
	c.mu.Unlock()
	for _, w := range ready {
		w.fire()
	}
}

func (c *Conn) listeners() *audience {
	if c.audience == nil {
		c.audience = new(audience)
	}
	return c.audience
}

// When has fire called once ready holds, which may be at once.
func (c *Conn) When(ready func(*machine.Conn) bool, fire func()) {
	c.watch(&watcher{ready: ready, fire: fire})
}

func (c *Conn) watch(w *watcher) {
	c.Change(func(*machine.Conn) {
		a := c.listeners()
		a.watchers = append(a.watchers, w)
	})
}

// Await waits until ready holds, which it asks under the connection's lock.
func (c *Conn) Await(ctx context.Context, ready func(*machine.Conn) bool) error {
	var now bool
	if c.Change(func(m *machine.Conn) { now = ready(m) }); now {
		return nil
	}
	event := make(chan struct{})
	w := &watcher{ready: ready, fire: func() { close(event) }}
	c.watch(w)
	err := c.Wait(ctx, event)
	if err != nil {
		c.mu.Lock()
		defer c.mu.Unlock()
		c.audience.watchers = slices.DeleteFunc(c.audience.watchers, func(other *watcher) bool { return other == w })
	}
	return err
}

// Wait waits for event, unless the caller is on a loop.
func (c *Conn) Wait(ctx context.Context, event <-chan struct{}) error {
	if OnLoop() {
		return ErrOnLoop
	}
	return c.host.System.Wait(ctx, event)
}

// Context returns a context that ends when nothing more can reach the peer.
func (c *Conn) Context() context.Context {
	c.mu.Lock()
	defer c.publish()
	a := c.listeners()
	if a.ctx == nil {
		if a.parent == nil {
			a.parent = context.Background()
		}
		a.ctx, a.cancel = context.WithCancelCause(a.parent)
	}
	return a.ctx
}

// Done returns a channel that is closed when the connection has ended.
func (c *Conn) Done() <-chan struct{} {
	c.mu.Lock()
	defer c.publish()
	a := c.listeners()
	if a.done == nil {
		done := make(chan struct{})
		a.done = done
		a.watchers = append(a.watchers, &watcher{ready: (*machine.Conn).Ended, fire: func() { close(done) }})
	}
	return a.done
}

// Receive waits for the next message, and returns where it lies.
func (c *Conn) Receive(ctx context.Context) (b *machine.Batch, index int, err error) {
	for {
		var over *machine.Failure
		c.enter()
		b, index, over = c.m.Receive()
		arrival := c.audience.arrival
		c.leave()
		if b != nil {
			return b, index, nil
		}
		if over != nil {
			select {
			case arrival <- struct{}{}: // another goroutine may be receiving too
			default:
			}
			return nil, 0, c.host.Errors.Closed(over)
		}
		if err := c.Wait(ctx, arrival); err != nil {
			c.Change((*machine.Conn).StopReceiving)
			return nil, 0, err
		}
	}
}
