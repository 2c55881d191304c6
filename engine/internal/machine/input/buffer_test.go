package input

import (
	"testing"

	"github.com/framewire-go/framewire/internal/stack"
	"github.com/framewire-go/framewire/internal/testkit/expect"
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
			expect.Equal(t, "room", len(room), readSize)
			it := Intake{Bytes: copy(room, test.read)}
			in.Filled(&s, &layers, &it, new(pool.Buffer), &d)

			all := test.tail + test.read
			expect.Equal(t, "the tail", string(in.tail.Bytes()), all[test.consumed:])
			expect.Equal(t, "runs of the Decoder", d.calls, min(len(test.read), 1))
			if d.calls > 0 {
				expect.Equal(t, "bytes to decode", len(d.src), len(all))
				expect.Equal(t, "they lie in the loop's buffer", &d.src[len(test.tail)] == &s.read[allowance], test.inScratch)
				expect.Equal(t, "they were copied after the read", &d.src[len(test.tail)] != &room[0], test.handOver)
			}
			if test.handOver {
				expect.Equal(t, "the Batch has their storage", &d.batch.storage.Bytes()[0], &d.src[test.consumed])
			}
			var state State
			state.Measure(&in, &layers)
			expect.Equal(t, "length", state.Length(), len(all)-test.consumed)
			expect.Equal(t, "storage", state.Storage(), min(state.Length(), 1)*256)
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
	expect.Equal(t, "a backlog, or a run, with no input", it.Stopped || d.calls > 0, false)
	in.Feed(&s, new(stack.Stack), &it, nil, nil, []byte("ab"))
	expect.Equal(t, "a backlog", it.Stopped, true)
	in.Feed(&s, new(stack.Stack), &it, nil, &d, []byte("c"))
	expect.Equal(t, "decoded", string(d.src), "abc")
}
