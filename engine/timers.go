package engine

import (
	"time"

	"github.com/framewire-go/framewire/engine/internal/machine"
	"github.com/framewire-go/framewire/engine/internal/machine/callback"
)

// After calls f once, after the given delay. It runs where OnMessage does, never
// at the same time as another callback of the connection, and not once the
// connection is closing. An error closes the connection.
//
// Called from one of the connection's callbacks, stop keeps f from running. From
// anywhere else it does not wait for a call of f that is just beginning.
func (c *Conn[M]) After(delay time.Duration, f func(*Conn[M]) error) (stop func()) {
	return c.setAlarm(delay, 0, f)
}

// Every is like After, but calls f at each interval, which is at least a
// millisecond. Calls that would be late by a whole interval are left out.
func (c *Conn[M]) Every(interval time.Duration, f func(*Conn[M]) error) (stop func()) {
	interval = min(max(interval, time.Millisecond), machine.Never)
	return c.setAlarm(interval, interval, f)
}

func (c *Conn[M]) setAlarm(delay, every time.Duration, f func(*Conn[M]) error) (stop func()) {
	alarm := &callback.Alarm{Run: func() error { return f(c) }, Every: every}
	c.core.Change(func(m *machine.Conn) { m.HandleAlarm(alarm, delay) })
	return func() { c.core.Change(func(m *machine.Conn) { m.HandleAlarmStopped(alarm) }) }
}

// SetIdleTimeout replaces Limits.IdleTimeout for this connection. The time counts
// from the last traffic. Zero goes back to the limit, and a negative value turns
// it off.
func (c *Conn[M]) SetIdleTimeout(d time.Duration) {
	resolve(&d, 0, machine.Never)
	c.core.Change(func(m *machine.Conn) { m.SetIdleTimeout(d) })
}

// SetReadTimeout is like SetIdleTimeout, for Limits.ReadTimeout.
func (c *Conn[M]) SetReadTimeout(d time.Duration) {
	resolve(&d, 0, machine.Never)
	c.core.Change(func(m *machine.Conn) { m.SetReadTimeout(d) })
}
