package engine

import (
	"context"

	"github.com/framewire-go/framewire/engine/internal/machine"
	"github.com/framewire-go/framewire/engine/internal/machine/callback"
)

// This file lets the application see a connection's output queue, and set its limit.

// Unsent returns how many bytes have been sent and not yet taken by the operating system.
// That includes what is left of files, but not what a reader has yet to give. The kernel
// may hold megabytes more, unless Limits.MaxKernelOutput is set.
func (c *Conn[M]) Unsent() (bytes int64) {
	c.core.Change(func(m *machine.Conn) { bytes = m.Unsent() })
	return bytes
}

// Flush waits until the queue is empty, which means that the operating system
// has taken everything sent so far. It returns a [*CloseError] if the connection
// lost output instead. On an event loop it returns an error rather than wait.
func (c *Conn[M]) Flush(ctx context.Context) error { return c.core.AwaitOutput(ctx, machine.Flushed) }

// AfterFlush is Flush without the wait: it calls f once, as [Conn.After] does, when the
// queue has become empty. A producer on an event loop sends until Unsent is large enough,
// and then has itself called again. The end of the peer's stream and a server's graceful
// shutdown wait for f.
func (c *Conn[M]) AfterFlush(f func(*Conn[M]) error) {
	c.afterFlush(&callback.Alarm{Run: func() error { return f(c) }})
}

func (c *Conn[M]) afterFlush(a *callback.Alarm) {
	c.core.Change(func(m *machine.Conn) { m.HandleAfterFlush(a) })
}

// SetMaxQueuedOutput replaces Limits.MaxQueuedOutput for this connection, and keeps its
// OutputHighWater to half of that at most. Zero goes back to the limit, and a negative
// value turns it off. What is queued already stays.
func (c *Conn[M]) SetMaxQueuedOutput(bytes int) {
	resolve(&bytes, 0, machine.Unlimited)
	c.core.Change(func(m *machine.Conn) { m.HandleMaxQueued(bytes) })
}
