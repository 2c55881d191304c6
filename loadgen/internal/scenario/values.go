package scenario

import (
	"time"

	"github.com/framewire-go/framewire/loadgen/internal/pattern"
)

// Values is what the templates of one connection are filled from.
type Values struct {
	*Turn // the one at hand

	seed       uint64 // mixed
	connection uint64
	epoch      *int64
	idStride   uint64
	captured   [][]byte // what the connection has kept from replies

	messageID uint64     // of the message that is being rendered, counted from its step's
	rehearsal *rehearsal // nil during a run

	scratch []byte
	match   pattern.Match
}

// Turn is one step of one request, with all that its values depend on.
type Turn struct {
	Step *Step

	// Due and Sent are when the step was due and was sent, counted from the epoch.
	Due, Sent time.Duration

	number uint64
	key    uint64 // the seed and the number, mixed

	// Local is what the earlier steps of its flow have captured, or the pattern of a response.
	Local [][]byte
}

// NewValues returns the Values of a connection. *epoch is a time in Unix nanoseconds.
func (s *Scenario) NewValues(seed uint64, connection int, epoch *int64) Values {
	return Values{seed: mix(seed), connection: uint64(connection), epoch: epoch, idStride: s.idStride, captured: make([][]byte, s.captures)}
}

// Forget drops what the connection has captured, for when it is dialled again.
func (v *Values) Forget() { clear(v.captured) }

// Select makes t the turn at hand, and that of the request with the given number, which no other
// request of the run has. Passes through the connect steps are numbered in the same way, as are
// responses and heartbeats.
func (v *Values) Select(t *Turn, number uint64) {
	v.Turn, t.number, t.key = t, number, mix(v.seed+number*golden)
}

// id gives {{id}}. Each number stands for idStride ids, and each message of the scenario has its
// own offset among them. A name from let has that of the first message of its step or flow.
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
