// Package match finds the request that a reply answers. It does no I/O and reads no
// clock. Each of its three types keeps the requests of one connection:
//
//   - a [Queue], where replies come in the order of the requests;
//   - an [Index], where each reply bears the id of its request;
//   - a [Ledger], where replies come in any order and only their content tells.
//
// Each request carries a value of the caller's while it waits. The zero value of each
// type is empty. They allocate only to grow, and are for one goroutine at a time.
package match

import "time"

const (
	// Memory is how many lost requests are remembered, so that a late reply is known
	// for what it is. A Ledger also remembers as many answered ones.
	Memory = 4096

	// LookBack is how far back a Queue or an Index knows a repeated reply.
	LookBack = 1024
)

// Request is a request that has been sent.
type Request struct {
	Seq   uint64        // rises from each request to the next
	Start time.Duration // from when its latency counts
	Sent  time.Duration // from when its timeout counts
}

// Entry is a request that waits for its reply.
type Entry[T any] struct {
	Value T // first, so that an empty T takes no room
	Request
}

// Outcome is what a reply turned out to be.
type Outcome uint8

// The outcomes. Only Answered and Reordered are of a request that was waiting.
const (
	Unknown   Outcome = iota // it answers no request
	Answered                 // it answers a request that was waiting
	Reordered                // the same, but a later request was answered first
	Late                     // it is the first reply to a request that was lost
	Repeated                 // its request has had a reply before
)
