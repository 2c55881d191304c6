// Package machine holds the rules of one connection. It touches no socket,
// clock, lock or goroutine: a driver tells it what has happened, and asks it
// what to do next.
//
// A connection works in turns on its event loop. The driver calls [Conn.Begin],
// carries out each [Action] that [Conn.Next] returns, reports the result, and
// calls [Conn.End] when Next returns [Rest]. Between turns, and during an action,
// other goroutines report events of their own, such as a Send or a Pause. After
// such an event [Conn.Due] says whether the connection needs a turn.
//
// The driver calls the methods of a Conn one at a time. Three things are used
// without that protection, because an action works on them for a while: the
// [Inbound], the Wire buffer and the [Gate]. Only the loop touches the first
// two, and the Gate is atomic.
//
// Each part of the state is a type in a file of its own, and knows nothing of
// the other parts:
//
//	lifecycle  the phase of each direction, and the first reason to close
//	holds      why input is stopped
//	Inbound    unfinished input, the Layers, and the one decoding loop
//	mailbox    decoded messages that wait for a worker or for Receive
//	outbound   output that is queued and not yet written
//	clocks     the moments that timeouts count from
//	account    what the connection has taken from the two budgets
//	alarms     the application's timers
//	tasks      requests that the application works on side by side
//
// The parts meet in Conn. An event changes some of them and then calls refresh,
// which works out everything that follows (conn.go). What to do next is decided in
// one function (next.go). Both have a shortcut for the common case (plain.go).
//
// Two things are shared between connections. The [InputBudget] and the
// [OutputBudget] bound their memory together. A loop's [Scratch] holds the buffers
// that it lends for a turn, among them the [Lane], which a handler's replies can
// enter without a lock.
//
// Housekeeping is what a protocol sends by itself, such as a ping. Last words are
// what it sends at a close.
package machine
