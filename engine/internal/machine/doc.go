// Package machine holds the rules of one connection. It touches no socket, clock or
// goroutine: a driver tells it what has happened, and asks it what to do next.
//
// The name of a method says which way it goes:
//
//	Handle…   reports an event
//	Poll…     takes the next thing to do, which the driver must then do
//	Is        and the nouns, such as Refusal, ask a question and change nothing
//
// A connection works in turns on its event loop. The driver calls [Conn.BeginTurn],
// carries out each [Action] that [Conn.PollAction] returns, reports the result, and
// calls [Conn.EndTurn] after [Rest]. Between turns, and during an action, other
// goroutines report events of their own, such as a Send or a Pause. After such an
// event the condition [Due] says whether the connection needs a turn.
//
// The driver calls the methods of a Conn one at a time, under the connection's lock.
// It gives the lock up during an action, while the loop works on the exported fields
// and on the output that it has taken. A worker or Receive works on [OffLoop] without it too.
//
// Each part of the state is a package that keeps its fields to itself:
//
//	output    the queue of unsent bytes, and the replies that wait to join it
//	input     unfinished input, the decoding loops, and the mailbox
//	clock     the moments that timeouts count from
//	callback  the order of the application's callbacks, its timers and its requests
//	budget    the memory of all connections together
//
// This package is how they meet. An event changes some of them and then calls refresh,
// which works out everything that follows (conn.go), above all the reasons to stop the
// input (holds.go). What to do next is decided in one function (next.go). Both have a
// shortcut for the common case (plain.go).
package machine
