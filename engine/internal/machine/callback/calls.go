// Package callback keeps the application's callbacks of one connection in order: which
// may run next, which is running, the timers that it has set, and the requests whose
// replies it wants.
package callback

import (
	"time"

	"github.com/framewire-go/framewire/engine/internal/machine/clock"
)

// Stage is how far the callbacks have got.
type Stage uint8

// The stages, in the order in which they come.
const (
	Handshake Stage = iota // none may be called yet
	OpenDue                // OnOpen is next, or is running
	Messages
	EndDue   // OnEnd is next, or is running
	Ended    // the connection is open for sending only
	Reported // the application has been told of the close
)

// Kind is a kind of callback.
type Kind uint8

// The kinds of callback.
const (
	None Kind = iota
	OnOpen
	OnMessage
	OnEnd
	OnAlarm
)

// Calls is the state of a connection's callbacks. One runs at a time.
type Calls struct {
	alarms *alarms // nil until there is one

	stage         Stage
	running, last Kind

	opened    bool // the handshake succeeded, so OnOpen is owed and then OnClose
	usable    bool // OnOpen has succeeded
	worker    bool // a worker has been asked for, and has not left
	receiving bool // a call to Receive is waiting
}

// Stage returns how far the callbacks have got.
func (c *Calls) Stage() Stage { return c.stage }

// Running returns the callback that is running.
func (c *Calls) Running() Kind { return c.running }

// Opened reports whether Open has been called.
func (c *Calls) Opened() bool { return c.opened }

// Usable reports whether OnOpen has succeeded.
func (c *Calls) Usable() bool { return c.usable }

// OnlyMessages reports whether a message is the only thing that can cause a callback.
func (c *Calls) OnlyMessages() bool { return c.stage == Messages && c.alarms == nil }

// Open records that the handshake has succeeded.
func (c *Calls) Open(hasOnOpen bool) {
	c.stage, c.opened = OpenDue, true
	if !hasOnOpen {
		c.stage, c.usable = Messages, true
	}
}

// EndInput makes OnEnd due.
func (c *Calls) EndInput() { c.stage = EndDue }

// SkipEnd is EndInput for a connection that has no OnEnd to call.
func (c *Calls) SkipEnd() { c.stage = Ended }

// Report records that the application is being told of the close.
func (c *Calls) Report() { c.stage = Reported }

// Due returns the callback that could run now, given whether a message waits. Only
// OnOpen runs on a connection that is closing.
func (c *Calls) Due(now time.Duration, message, closing bool) Kind {
	switch {
	case c.running != None:
		return None
	case c.stage == OpenDue:
		return OnOpen
	case c.stage == Handshake || closing:
		return None
	case c.stage == EndDue:
		return OnEnd
	case c.NextAlarm() <= now && (!message || c.last != OnAlarm): // one that is always due takes turns with the messages
		return OnAlarm
	case message:
		return OnMessage
	}
	return None
}

// Begin records that the callback which is due has begun. For OnAlarm it returns
// the Alarm.
func (c *Calls) Begin(kind Kind) *Alarm {
	c.running, c.last = kind, kind
	if kind == OnAlarm {
		return c.alarms.take()
	}
	return nil
}

// End records that the running callback has returned, and returns its kind.
func (c *Calls) End(ok bool, now time.Duration) Kind {
	kind := c.running
	c.running = None
	switch kind {
	case OnOpen:
		c.stage, c.usable = Messages, ok
	case OnEnd:
		c.stage = Ended
	case OnAlarm:
		c.alarms.rung(now)
	}
	return kind
}

// SetWorker records whether a worker has the connection, or has been asked for.
func (c *Calls) SetWorker(has bool) { c.worker = has }

// HasWorker returns what SetWorker was last given.
func (c *Calls) HasWorker() bool { return c.worker }

// SetReceiving records whether a call to Receive is waiting.
func (c *Calls) SetReceiving(waits bool) { c.receiving = waits }

// Receiving returns what SetReceiving was last given.
func (c *Calls) Receiving() bool { return c.receiving }

// NextAlarm returns when the first Alarm is due.
func (c *Calls) NextAlarm() time.Duration {
	if c.alarms == nil {
		return clock.Never
	}
	return c.alarms.next()
}
