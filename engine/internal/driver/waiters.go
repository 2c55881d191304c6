package driver

import (
	"context"
	"slices"

	"github.com/framewire-go/framewire/engine/internal/machine"
)

// waiters is everybody who waits for a connection to change. All who wait for the same
// thing share one channel, so an event costs the same however many they are.
type waiters struct {
	signals []*signal
	done    <-chan struct{}
	arrival chan struct{} // wakes Receive
	line    line
	sources *sources // nil until there has been one
	pushers []*Conn  // see awaitTurnOf
	splice  *splice  // to the partner, who waits for the connection's end

	tasks *Task // the newest

	parent context.Context // lends its values to ctx
	ctx    context.Context
	cancel context.CancelCauseFunc
}

// signal is closed when its condition has become true.
type signal struct {
	condition machine.Condition
	closed    chan struct{}
	lost      *machine.Failure // the output that had been lost by then
}

func (c *Conn) waiting() *waiters {
	if c.waiters == nil {
		c.waiters = new(waiters)
	}
	return c.waiters
}

// publish gives the lock up, and tells the waiters what has changed.
func (c *Conn) publish() {
	if c.handshake != nil && c.m.Is(machine.Closing) {
		c.handshake.stop()
	}
	if c.waiters == nil {
		c.mu.Unlock()
		return
	}
	c.tellWaiters()
	var few [sourcesAtOnce]*Conn
	resumed, splice := c.takeSources(few[:0]), c.waiters.splice
	var end machine.End
	var why *machine.Failure
	if splice != nil {
		end, why = c.m.PollEnd()
	}
	c.mu.Unlock()
	if end != machine.NoEnd {
		splice.to.Change(func(m *machine.Conn) { m.HandlePartnerEnd(end, why) })
	}
	for _, source := range resumed {
		source.resumeForwarding()
	}
}

func (c *Conn) tellWaiters() {
	w, m := c.waiters, &c.m
	if w.cancel != nil && m.Deserted() != nil {
		w.cancel(c.host.Errors.Closed(m.Deserted()))
		w.cancel = nil
	}
	if m.Is(machine.Receivable) {
		nudge(w.arrival)
	}
	if m.Is(machine.HasRoom) {
		nudge(w.line.room)
	}
	w.signals = slices.DeleteFunc(w.signals, func(s *signal) bool {
		if !m.Is(s.condition) {
			return false
		}
		s.lost = m.Lost()
		close(s.closed)
		return true
	})
}

// nudge wakes the goroutine that waits on event, or else the next one that does.
func nudge(event chan<- struct{}) {
	select {
	case event <- struct{}{}:
	default:
	}
}

// signal returns the signal for a condition. The caller holds the lock, and publishes.
func (c *Conn) signal(condition machine.Condition) *signal {
	w := c.waiting()
	if i := slices.IndexFunc(w.signals, func(s *signal) bool { return s.condition == condition }); i >= 0 {
		return w.signals[i]
	}
	s := &signal{condition: condition, closed: make(chan struct{})}
	w.signals = append(w.signals, s)
	return s
}

// Await waits until the condition is true, unless the caller is on a loop.
func (c *Conn) Await(ctx context.Context, condition machine.Condition) error {
	_, err := c.await(ctx, condition)
	return err
}

// AwaitOutput is Await for the conditions Flushed and Finished. If output has been dropped
// by then, the error says why.
func (c *Conn) AwaitOutput(ctx context.Context, condition machine.Condition) error {
	lost, err := c.await(ctx, condition)
	if lost != nil {
		return c.host.Errors.Closed(lost)
	}
	return err
}

func (c *Conn) await(ctx context.Context, condition machine.Condition) (lost *machine.Failure, err error) {
	c.enter()
	if c.m.Is(condition) {
		defer c.leave()
		return c.m.Lost(), nil
	}
	s := c.signal(condition)
	c.leave()
	if err := c.wait(ctx, s.closed); err != nil {
		return nil, err
	}
	return s.lost, nil
}

func (c *Conn) wait(ctx context.Context, event <-chan struct{}) error {
	if OnLoop() {
		return ErrOnLoop
	}
	return c.host.System.Wait(ctx, event)
}

// Context returns a context that ends when the application should give up its work for
// the connection.
func (c *Conn) Context() context.Context {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.context()
}

func (c *Conn) context() context.Context {
	w := c.waiting()
	if w.ctx == nil {
		if w.parent == nil {
			w.parent = context.Background()
		}
		w.ctx, w.cancel = context.WithCancelCause(context.WithValue(w.parent, loopKey{}, c.loop))
		c.tellWaiters()
	}
	return w.ctx
}

// Done returns a channel that is closed when the connection has ended.
func (c *Conn) Done() <-chan struct{} {
	c.mu.Lock()
	defer c.publish()
	w := c.waiting()
	if w.done == nil {
		w.done = c.signal(machine.Ended).closed
	}
	return w.done
}
