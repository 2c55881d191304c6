package input

import (
	"testing"

	"github.com/framewire-go/framewire/internal/stack"
	"github.com/framewire-go/framewire/pool"
)

// taker is a Decoder that consumes a fixed number of bytes.
type taker struct {
	n     int
	batch *Batch
	calls int
	src   []byte
}

func (d *taker) Decode(result *Decoded, src []byte, _ bool) {
	d.calls, d.src = d.calls+1, src
	*result = Decoded{Consumed: d.n, Batch: d.batch}
}

func TestWhereInputIsDecoded(t *testing.T) {
	for name, test := range map[string]struct {
		tail, read string
		consumed   int
		handOver   bool
		inScratch  bool
	}{
		"no tail":                 {read: "abc", consumed: 3, inScratch: true},
		"a tail is left":          {read: "abc", consumed: 1, inScratch: true},
		"behind a small tail":     {tail: text(allowance), read: "abc", consumed: allowance + 1, inScratch: true},
		"behind a large tail":     {tail: text(allowance + 1), read: "abc", consumed: 2},
		"nothing behind a small":  {tail: "a"},
		"nothing behind a large":  {tail: text(allowance + 1)},
		"messages outlive a turn": {tail: "a", read: "bc", consumed: 2, handOver: true},
	} {
		t.Run(name, func(t *testing.T) {
			s := NewScratch(readSize, allowance)
			s.Plan(readSize, test.handOver)
			var layers stack.Stack
			in, d := Buffer{tail: buffer(test.tail)}, taker{n: test.consumed}
			if test.handOver {
				d.batch = new(Batch)
			}
			room := in.Room(&s, &layers)
			equal(t, "room", len(room), readSize)
			it := Intake{Bytes: copy(room, test.read)}
			in.Filled(&s, &layers, &it, new(pool.Buffer), &d)

			all := test.tail + test.read
			equal(t, "the tail", string(in.tail.Bytes()), all[test.consumed:])
			equal(t, "runs of the Decoder", d.calls, min(len(test.read), 1))
			if d.calls > 0 {
				equal(t, "bytes to decode", len(d.src), len(all))
				equal(t, "they lie in the loop's buffer", &d.src[len(test.tail)] == &s.read[allowance], test.inScratch)
				equal(t, "they were copied after the read", &d.src[len(test.tail)] != &room[0], test.handOver)
			}
			if test.handOver {
				equal(t, "the Batch has their storage", &d.batch.storage.Bytes()[0], &d.src[test.consumed])
			}
			var state State
			state.Measure(&in, &layers)
			equal(t, "length", state.Length(), len(all)-test.consumed)
			equal(t, "storage", state.Storage(), min(state.Length(), 1)*256)
		})
	}
}

func TestInputIsKeptUntilThereIsADecoder(t *testing.T) {
	var (
		in Buffer
		s  Scratch
		it Intake
		d  taker
	)
	in.Resume(&it, &d, false)
	equal(t, "a backlog, or a run, with no input", it.Stopped || d.calls > 0, false)
	in.Feed(&s, new(stack.Stack), &it, nil, nil, []byte("ab"))
	equal(t, "a backlog", it.Stopped, true)
	in.Feed(&s, new(stack.Stack), &it, nil, &d, []byte("c"))
	equal(t, "decoded", string(d.src), "abc")
}
