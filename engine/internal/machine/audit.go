package machine

import (
	"github.com/framewire-go/framewire/engine/internal/machine/budget"
	"github.com/framewire-go/framewire/engine/internal/machine/output"
)

// Audit is what the simulation checks a resting connection by. The memory in it
// is measured on the buffers themselves, and not taken from the machine's notes.
type Audit struct {
	Input, Output Holding

	// Shared is the bytes that its queue holds together with others.
	Shared []output.SharedAudit

	Unsent  int // bytes
	Replies int // the memory of those that wait for their turn, which is part of Output.Storage
	Streams int // how many are unsent
	Piece   int // the part of Output.Storage that is for a piece which is being read
	Kept    int // the memory of the messages that topics keep for it

	// Listening means that nothing but the peer keeps more input from coming.
	Listening bool

	// Overslept means that the time for which a turn was ordered has passed unnoticed.
	Overslept bool
}

// Holding is the memory that a connection has to itself for one direction.
type Holding struct {
	Storage  int  // the size of its buffers
	Charged  int  // what the budget counts for it
	Reserved int  // the part of Charged that is for the next read, or for a sender in line
	Waiting  bool // its input waits for the budget
}

// Audit must not be called during a turn, or while a worker has the Layers.
func (m *Conn) Audit() (a Audit) {
	_, a.Input.Storage = m.In.Held(&m.Layers)
	a.Input.Storage += m.mailWeight()
	a.Unsent, a.Replies = m.out.Unsent(), m.waitingReplies()
	a.Output.Storage, a.Shared = m.out.Audit()
	a.Streams, a.Piece, a.Kept = m.out.Gaps(), m.pushed().streams.reserved, m.pushed().kept
	a.Output.Storage += a.Replies + a.Piece
	if k := m.account; k != nil {
		a.Input.Charged = m.config.Input.Charged(&k.input)
		a.Output.Charged, a.Output.Reserved = m.config.Output.Charged(&k.output)
		if k.grant == budget.Reserved {
			a.Input.Reserved = k.inputDemand.Claim
		}
	}
	a.Input.Waiting, a.Output.Waiting = m.holds.has(holdInputBudget|holdInflating), m.holds.has(holdOutputBudget)
	a.Listening = m.stops() == 0 && m.life.flowing()
	a.Overslept = !m.life.gone && m.clocks.WakeAt() <= m.clocks.Now()
	return a
}
