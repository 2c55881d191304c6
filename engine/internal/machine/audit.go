package machine

// Audit is what the simulation checks a resting connection by. The memory in it
// is measured on the buffers themselves, and not taken from the machine's notes.
type Audit struct {
	Input, Output Holding

	// Listening means that nothing but the peer keeps more input from coming.
	Listening bool

	// Overslept means that the time for which a turn was ordered has passed unnoticed.
	Overslept bool
}

// Holding is a connection's memory for one direction.
type Holding struct {
	Storage  int  // the size of its buffers
	Charged  int  // what the budget counts for it
	Reserved int  // the part of Charged that is for the next read
	Waiting  bool // it waits for the budget
}

// Audit must not be called during a turn, or while a worker has the Layers.
func (m *Conn) Audit() (a Audit) {
	_, a.Input.Storage = m.In.Layers.Held()
	a.Input.Storage += m.In.tail.Cap() + m.mailWeight()
	if m.In.Expansion != nil {
		a.Input.Storage += m.In.Expansion.Cap()
	}
	a.Output.Storage = m.out.queue.Cap() + m.Wire.Cap()
	if m.out.chunks != nil {
		for i := range m.out.chunks.list {
			a.Output.Storage += m.out.chunks.list[i].Cap()
		}
	}
	if k := m.account; k != nil {
		a.Input.Charged, a.Output.Charged = k.input.charged, k.output.charged
		if k.grant == reserved {
			a.Input.Reserved = k.input.claim
		}
	}
	a.Input.Waiting, a.Output.Waiting = m.holds.has(holdInputBudget), m.holds.has(holdOutputBudget)
	a.Listening = m.holds == 0 && m.life.flowing()
	a.Overslept = !m.life.gone && m.clocks.wakeAt <= m.clocks.now
	return a
}
