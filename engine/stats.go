package engine

import (
	"github.com/framewire-go/framewire/codec"
	"github.com/framewire-go/framewire/engine/internal/datagram"
	"github.com/framewire-go/framewire/engine/internal/driver"
)

// Stats is a snapshot of the counters of a server or client. Those that count connections stay
// zero where there are datagrams, and the other way round.
type Stats struct {
	Connections int // now, including those still in their handshake
	Handshakes  int // unfinished now
	HeldInput   int // bytes of Limits.InputBudget, or of all MaxQueuedInput, in use now

	Opened       uint64 // connections that finished their handshake
	MessagesIn   uint64 // decoded, not counting housekeeping such as pings
	MessagesOut  uint64 // accepted by Send
	BytesIn      uint64 // as on the wire
	BytesOut     uint64 // as on the wire
	Pauses       uint64 // times that reading from a connection or socket was suspended
	AcceptErrors uint64 // failed attempts to accept, as when descriptors run out

	// Closes counts ended connections, whether or not they opened. A reason
	// that has not occurred is absent. The map belongs to the caller.
	Closes map[codec.Reason]uint64

	HeldOutput   int    // bytes of Limits.OutputBudget, or of all MaxQueuedOutput, in use now
	BlockedLoops uint64 // times that a callback kept an event loop for over half a second
	Dropped      uint64 // messages that Topics left out for subscribers that were behind

	DatagramsIn  uint64 // read, whatever then became of them
	DatagramsOut uint64 // taken by the kernel

	// DatagramsDropped has an entry for every cause, and is nil for a Server or Client. The
	// map belongs to the caller.
	DatagramsDropped map[DropCause]uint64
}

func statsOf(h *driver.Host) Stats {
	s := h.Stats()
	return Stats{
		Connections: s.Connections, Handshakes: s.Handshakes, Opened: s.Opened, Closes: s.Closes, AcceptErrors: s.AcceptErrors,
		MessagesIn: s.MessagesIn, MessagesOut: s.MessagesOut, BytesIn: s.BytesIn, BytesOut: s.BytesOut, Dropped: s.Dropped,
		HeldInput: s.HeldInput, HeldOutput: s.HeldOutput, Pauses: s.Pauses, BlockedLoops: s.BlockedLoops,
	}
}

func datagramStatsOf(h *datagram.Host) Stats {
	s := h.Stats()
	dropped := make(map[DropCause]uint64, len(s.Dropped))
	for cause, n := range s.Dropped {
		dropped[DropCause(cause)] = n
	}
	return Stats{
		DatagramsIn: s.DatagramsIn, DatagramsOut: s.DatagramsOut, DatagramsDropped: dropped,
		MessagesIn: s.MessagesIn, MessagesOut: s.MessagesOut, BytesIn: s.BytesIn, BytesOut: s.BytesOut,
		HeldInput: s.HeldInput, HeldOutput: s.HeldOutput, Pauses: s.Pauses, BlockedLoops: s.BlockedLoops,
	}
}
