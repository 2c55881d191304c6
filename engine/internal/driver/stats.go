package driver

import (
	"maps"
	"sync/atomic"

	"golang.org/x/sys/cpu"

	"github.com/framewire-go/framewire/codec"
)

// traffic is one loop's share of a Host's counters.
type traffic struct {
	messagesIn, messagesOut, bytesIn, bytesOut, pauses, dropped atomic.Uint64

	_ cpu.CacheLinePad
}

func (c *Conn) traffic() *traffic { return &c.host.traffic[c.slot] }

// CountDropped counts a message that a topic has not sent to the connection.
func (c *Conn) CountDropped() { c.traffic().dropped.Add(1) }

// Stats is a snapshot of a Host's counters. The engine's Stats documents them.
type Stats struct {
	Connections, Handshakes, HeldInput int

	Opened, MessagesIn, MessagesOut, BytesIn, BytesOut, Pauses, AcceptErrors uint64

	Closes map[codec.Reason]uint64

	HeldOutput   int
	BlockedLoops uint64
	Dropped      uint64
}

// Stats accepts a nil Host, which is one that has not started.
func (h *Host) Stats() Stats {
	s := Stats{Closes: map[codec.Reason]uint64{}}
	if h == nil {
		return s
	}
	h.mu.Lock()
	s.Connections, s.Handshakes, s.Opened = h.admitted, h.shaking, h.opened
	maps.Copy(s.Closes, h.closes)
	h.mu.Unlock()

	s.HeldInput, s.HeldOutput = h.Config.Input.Used(), h.Config.Output.Used()
	s.AcceptErrors, s.BlockedLoops = h.acceptErrors.Load(), h.BlockedLoops()
	for i := range h.traffic {
		t := &h.traffic[i]
		s.MessagesIn += t.messagesIn.Load()
		s.MessagesOut += t.messagesOut.Load()
		s.BytesIn += t.bytesIn.Load()
		s.BytesOut += t.bytesOut.Load()
		s.Dropped += t.dropped.Load()
		s.Pauses += t.pauses.Load()
	}
	return s
}
