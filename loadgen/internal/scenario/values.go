package scenario

import "github.com/framewire-go/framewire/loadgen/internal/pattern"

// Values is what the templates of one connection are filled from.
type Values struct {
	// Local is what the flow or the response at hand has captured.
	Local [][]byte

	// Due and Sent are when the message at hand was due and was sent, in Unix nanoseconds.
	Due, Sent int64

	seed       uint64 // mixed
	connection uint64
	idStride   uint64
	captured   [][]byte // what the connection has kept from replies

	Selection
	step      *Step
	messageID uint64
	rehearsal *rehearsal // nil during a run

	scratch []byte
	match   pattern.Match
}

// Selection is what Select has chosen. Assigning it again is quicker than a second call.
type Selection struct {
	number uint64
	key    uint64 // the seed and the number, mixed
}

// NewValues returns the Values of a connection.
func (s *Scenario) NewValues(seed uint64, connection int) Values {
	return Values{seed: mix(seed), connection: uint64(connection), idStride: s.idStride, captured: make([][]byte, s.captures)}
}

// Forget drops what the connection has captured, for when it is dialled again.
func (v *Values) Forget() { clear(v.captured) }

// Select makes v stand for the request with the given number, which no other request of
// the run has. Passes through the connect steps are numbered in the same way, as are
// responses and heartbeats.
func (v *Values) Select(number uint64) Selection {
	v.Selection = Selection{number, mix(v.seed + number*golden)}
	return v.Selection
}

// Enter makes v stand for one step of what it has selected.
//
// Each number stands for idStride ids, of which every message of the scenario has its
// own. A name from let has the id of the first message of its step or flow.
func (v *Values) Enter(step *Step) { v.step, v.messageID = step, step.id }

func (v *Values) id(offset uint64) int64 { return int64(v.number*v.idStride + offset + 1) }

// Scratch returns t's text, which is valid until the next call.
func (v *Values) Scratch(t *Template) []byte { return t.Render(&v.scratch, v) }

// capture stores groups of p, and reports whether it matched.
func (v *Values) capture(p *pattern.Pattern, captures []capture, text []byte) bool {
	if !p.Find(text, &v.match) {
		return false
	}
	for _, c := range captures {
		slots := v.captured
		if c.local {
			slots = v.Local
		}
		if group, ok := v.match.Group(c.group); ok {
			slots[c.slot] = append(slots[c.slot][:0], group...)
		}
	}
	return true
}

// Emptied returns locals as n empty values, and reuses their memory.
func Emptied(locals [][]byte, n int) [][]byte {
	for locals = locals[:cap(locals)]; len(locals) < n; {
		locals = append(locals, nil)
	}
	for i := range n {
		locals[i] = locals[i][:0]
	}
	return locals[:n]
}
