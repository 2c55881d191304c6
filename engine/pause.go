package engine

import "github.com/framewire-go/framewire/engine/internal/machine"

// Pause stops reading and handling messages until Resume, so that the peer is
// held back. Called from OnMessage, it takes effect before the next message.
// Output still flows. While paused, a connection does not time out for being
// idle, and neither the end of the peer's stream nor a server's graceful shutdown
// closes it: to answer later from another goroutine, pause, and resume after the Send.
//
// While a [Conn.Call] waits on a connection that has a handler, it is still read, to reach
// the reply. Other messages are kept until Resume.
//
// Messages that arrived before a reset wait for Resume too, but only for
// Limits.CloseTimeout.
func (c *Conn[M]) Pause() { c.core.Change(func(m *machine.Conn) { m.HandlePause(true) }) }

// Resume undoes any number of calls to Pause. What the caller wrote before it
// is visible to the handlers that then run.
func (c *Conn[M]) Resume() { c.core.Change(func(m *machine.Conn) { m.HandlePause(false) }) }
