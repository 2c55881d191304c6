package output

import (
	"bytes"
	"flag"
	"math"
	"math/rand/v2"
	"testing"

	"pgregory.net/rapid"

	"github.com/framewire-go/framewire/engine/internal/machine/budget"
	"github.com/framewire-go/framewire/internal/testkit/expect"
)

// This file compares a few Queues that share bytes with plain slices.

// modelled is a Queue, and the bytes that it should hold.
type modelled struct {
	Queue
	how      Sealing
	unsent   []byte
	written  int
	ends     map[int]bool // the places in the stream where a message ends
	messages bool
	lost     bool
}

func (m *modelled) add(p []byte, message bool) {
	m.unsent = append(m.unsent, p...)
	m.ends[m.written+len(m.unsent)] = true
	m.messages = m.messages || message && len(p) > 0
}

func (m *modelled) remove(n int) {
	m.unsent, m.written = m.unsent[n:], m.written+n
	m.messages = m.messages && len(m.unsent) > 0
}

// model is the queues of one loop.
type model struct {
	queues  []*modelled
	scratch *Scratch
	payer   *budget.Output
	random  *rand.ChaCha8

	// The latest broadcast, and the queues that it went to.
	latest  *Shared
	holders []*modelled
}

func (w *model) pick(t *rapid.T) *modelled {
	return w.queues[rapid.IntRange(0, len(w.queues)-1).Draw(t, "queue")]
}

func (w *model) bytes(t *rapid.T, least int) []byte {
	most := rapid.SampledFrom([]int{8, 2 * pieceSize, 2 * chunkSize}).Draw(t, "most")
	p := make([]byte, rapid.IntRange(least, most).Draw(t, "size"))
	_, _ = w.random.Read(p)
	return p
}

func (w *model) send(t *rapid.T) {
	q, p := w.pick(t), w.bytes(t, 0)
	m := Message{Rest: p, Housekeeping: rapid.Bool().Draw(t, "housekeeping")}
	if rapid.Bool().Draw(t, "with a head") {
		n := len(p) - rapid.IntRange(0, len(p)).Draw(t, "rest")
		head := buffer(string(p[:n]))
		m.Head, m.Rest = &head, p[n:]
	}
	agree(t, "Len", m.Len(), len(p))
	q.Append(&m, cutAt)
	q.add(p, !m.Housekeeping)
}

func (w *model) cork(t *rapid.T) {
	q := w.pick(t)
	if q.Unsent() > 0 {
		return
	}
	p := w.bytes(t, 1)
	q.Cork(w.scratch, cutAt)
	w.scratch.Cork.Bytes().Append(p)
	q.add(p, true)
	if rapid.Bool().Draw(t, "overtaken") {
		w.send(t)
	}
	q.Uncork(w.scratch)
}

func (w *model) broadcast(t *rapid.T) {
	p := w.bytes(t, 1)
	w.holders = w.queues[rapid.IntRange(0, len(w.queues)-1).Draw(t, "first"):]
	w.latest = newShared(string(p), len(w.holders))
	for _, q := range w.holders {
		q.Append(&Message{Shared: w.latest}, cutAt)
		q.add(p, true)
	}
	w.latest.Publish(Reach{Count: len(w.holders)}, chunkSize, w.payer)
}

func (w *model) extend(t *rapid.T) {
	if w.latest == nil || w.holders[0].Growing() != w.latest {
		return
	}
	if p := w.bytes(t, 1); w.latest.Extend(p) {
		for _, q := range w.holders {
			q.add(p, true)
		}
	}
}

func (w *model) write(t *rapid.T) {
	if q := w.pick(t); q.Unsent() > 0 {
		w.writeSome(t, q, rapid.SampledFrom([]int{math.MaxInt, 0, 1, 100, 700}).Draw(t, "room"))
	}
}

func (w *model) writeSome(t *rapid.T, q *modelled, room int) {
	if q.Taken() == 0 {
		q.Take(w.scratch, q.how)
		agree(t, "something is taken", q.Taken() > 0, true)
		if q.how != Plaintext {
			agree(t, "bytes in the Wire", q.Wire().Len(), q.Taken())
		}
		if q.how == WholeMessages {
			agree(t, "a message ends there", q.ends[q.written+q.Taken()], true)
		}
	}
	q.NoteWire()
	taken := q.Taken()
	agree(t, "the parts are the oldest bytes", bytes.Equal(bytes.Join(q.Parts(w.scratch), nil), q.unsent[:taken]), true)
	n := min(room, taken)
	if q.how != Plaintext {
		clear(q.Wire().Bytes()[:n]) // a Layer changes what it seals
	}
	q.Wrote(w.scratch, n)
	q.remove(n)
	agree(t, "Blocked", q.Blocked(), n < taken)
}

func (w *model) startTLS(t *rapid.T) {
	q := w.pick(t)
	if q.how != Plaintext {
		return
	}
	plaintext := len(q.unsent)
	q.Fence()
	w.send(t)
	q.TakePlaintext()
	q.how = AnyPiece
	agree(t, "the plaintext that is taken", [2]int{q.Taken(), q.Wire().Len()}, [2]int{plaintext, plaintext})
}

func (w *model) drop(t *rapid.T) {
	q := w.pick(t)
	agree(t, "dropped", q.Drop(), len(q.unsent)-q.Taken())
	if q.Taken() > 0 {
		agree(t, "what was taken stays", bytes.Equal(bytes.Join(q.Parts(w.scratch), nil), q.unsent[:q.Taken()]), true)
		q.Discard(w.scratch)
	}
	q.lost = q.lost || q.messages
	q.remove(len(q.unsent))
}

// check compares what each queue says of itself with the model, and with its buffers.
func (w *model) check(t *rapid.T) {
	references, storage := map[*Shared]int32{}, 0
	for _, q := range w.queues {
		measured, list := q.Audit()
		var measuredShared, ungrown, unmeasured int
		for _, s := range list {
			agree(t, "Charged", s.Charged, true)
			if references[s.Bytes]++; references[s.Bytes] == 1 {
				storage += s.Storage
			}
			measuredShared += s.Storage
		}
		if s := q.Growing(); s != nil { // it counts with the size that it began with
			ungrown, unmeasured = s.bytes.Len()-s.first, s.bytes.Cap()-s.firstStorage
		}
		own, shared := q.Memory()
		agree(t, "Unsent", q.Unsent()+ungrown, len(q.unsent))
		agree(t, "own and shared memory", [2]int{own, shared + unmeasured}, [2]int{measured, measuredShared})
		agree(t, "HasMessages and Lost", [2]bool{q.HasMessages(), q.Lost()}, [2]bool{q.messages, q.lost})
		if len(q.unsent) == 0 {
			agree(t, "memory with nothing unsent", own+shared+q.SegmentMemory(), 0)
		}
		if l := q.segments; l != nil {
			agree(t, "SegmentMemory", q.SegmentMemory(), own+shared-q.wire.Cap()-q.tail.Cap()-l.overhead())
			for i, s := range l.slots[:cap(l.slots)] {
				agree(t, "a slot holds a segment", s != nil, i >= l.first && i < len(l.slots))
			}
		}
	}
	for s, count := range references {
		agree(t, "references", s.references.Load(), count)
	}
	agree(t, "charged", w.payer.Used(), storage)
}

func agree[T comparable](t *rapid.T, what string, got, want T) {
	if got != want {
		t.Helper()
		t.Fatalf("%s: got %+v, want %+v", what, got, want)
	}
}

func TestQueuesAgreeWithSlices(t *testing.T) {
	// A run is the same each time unless a flag says otherwise, and leaves no files behind.
	for name, value := range map[string]string{"rapid.seed": "1", "rapid.nofailfile": "true", "rapid.shrinktime": "200ms"} {
		if f := flag.Lookup(name); f.Value.String() == f.DefValue {
			expect.Equal(t, "setting "+name, f.Value.Set(value), nil)
		}
	}
	rapid.Check(t, func(t *rapid.T) {
		w := &model{scratch: newScratch(), payer: newBudget(), random: rand.NewChaCha8([32]byte{})}
		for _, how := range []Sealing{Plaintext, WholeMessages, AnyPiece, Plaintext} {
			w.queues = append(w.queues, &modelled{how: how, ends: map[int]bool{}})
		}
		t.Repeat(map[string]func(*rapid.T){
			"": w.check, "send": w.send, "cork": w.cork, "broadcast": w.broadcast, "extend": w.extend,
			"write": w.write, "write again": w.write, "start TLS": w.startTLS, "drop": w.drop,
		})
		for _, q := range w.queues {
			for q.Unsent() > 0 {
				w.writeSome(t, q, math.MaxInt)
			}
		}
		w.check(t)
		agree(t, "charged at the end", w.payer.Used(), 0)
	})
}
