package engine

import "github.com/framewire-go/framewire/codec"

// Stats is a snapshot of a Server's or Client's counters.
type Stats struct {
	Connections int // now, including those still in their handshake
	Handshakes  int // unfinished now
	HeldInput   int // bytes of Limits.InputBudget in use now

	Opened       uint64 // connections that finished their handshake
	MessagesIn   uint64 // decoded, not counting housekeeping such as pings
	MessagesOut  uint64 // accepted by Send
	BytesIn      uint64 // as on the wire
	BytesOut     uint64 // as on the wire
	Pauses       uint64 // times that reading from a connection was suspended
	AcceptErrors uint64 // failed attempts to accept, as when descriptors run out

	// Closes counts ended connections, whether or not they opened. A reason
	// that has not occurred is absent. The map belongs to the caller.
	Closes map[codec.Reason]uint64

	HeldOutput   int    // bytes of Limits.OutputBudget in use now
	BlockedLoops uint64 // times that a callback kept an event loop for over half a second
	Dropped      uint64 // messages that Topics left out for subscribers that were behind
}
