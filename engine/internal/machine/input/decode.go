package input

import (
	"fmt"
	"sync/atomic"

	"github.com/framewire-go/framewire/codec"
	"github.com/framewire-go/framewire/internal/poison"
)

// Decoder is the part of a connection that knows the type of its messages.
type Decoder interface {
	// Decode passes the whole messages in src to their destination, and fills in d,
	// which is empty. If last is true, src is what was left undecoded when the
	// stream ended.
	Decode(d *Decoded, src []byte, last bool)
}

// Decoded is the result of one run of the decoding loop.
type Decoded struct {
	Consumed int   // bytes
	Messages int   // not counting housekeeping such as pings
	Stopped  bool  // whole messages may be left
	Err      error // from the Codec
	Refusal  error // from the destination

	// Batch holds those of the messages that are to wait in the mailbox, and
	// Waiting is their number. They point into src, whose storage the Batch is
	// then given.
	Batch   *Batch
	Waiting int
}

// Gate stops the decoding loop, which runs outside the connection's lock.
type Gate struct{ stopped atomic.Bool }

// Set says whether decoding must stop before the next message.
func (g *Gate) Set(stopped bool) {
	if stopped != g.stopped.Load() { // a load is much cheaper than a store
		g.stopped.Store(stopped)
	}
}

// Stopped returns what Set was last given.
func (g *Gate) Stopped() bool { return g.stopped.Load() }

// Decode is the decoding loop for a handler on the loop. It gives each message in
// src to deliver, until no whole message is left, the gate stops it or deliver
// returns an error. It decodes into slot, and adds its result to d. The bytes of a
// message expire when deliver returns.
//
// Generic code is compiled in the application's package, where calls to small
// functions of this one are not inlined. So the loop makes none.
func Decode[C, M any](d *Decoded, dec codec.Codec[M], src []byte, slot *M, gate *Gate, to C, deliver func(C, *M) error) {
	rest := src[:len(src):len(src)]
	for len(rest) > 0 {
		if gate.stopped.Load() {
			d.Stopped = true
			break
		}
		m := slot
		if poison.Enabled {
			m = new(M) // so that a kept pointer shows poison, and not the next message
		}
		n, ok, err := dec.Decode(rest, m)
		if err != nil {
			d.Err, rest = err, nil
			break
		}
		if n <= 0 || n > len(rest) {
			CheckDecoded(dec, n, ok, len(rest))
			break
		}
		used := rest[:n]
		rest = rest[n:]
		if ok {
			d.Messages++
			err = deliver(to, m)
		}
		if poison.Enabled {
			poison.Fill(used)
		}
		if err != nil {
			d.Refusal, d.Stopped = err, len(rest) > 0
			break
		}
	}
	d.Consumed += len(src) - len(rest)
	if d.Consumed > 0 {
		var none M
		*slot = none // it would keep a large buffer alive
	}
}

// Collect is the decoding loop for the Mailbox. It decodes the messages in src into slots,
// each where it will stay, and returns how many those are. It adds its result to d. If sift
// is not nil, it says of each message whether to keep it, and whether to stop there.
func Collect[M any](d *Decoded, dec codec.Codec[M], src []byte, slots []M, sift func(*M) (keep, stop bool)) (kept int) {
	rest := src[:len(src):len(src)]
	for len(rest) > 0 {
		if kept == len(slots) {
			d.Stopped = true
			break
		}
		n, ok, err := dec.Decode(rest, &slots[kept])
		if err != nil {
			d.Err, rest = err, nil
			break
		}
		if n <= 0 || n > len(rest) {
			CheckDecoded(dec, n, ok, len(rest))
			break
		}
		if rest = rest[n:]; !ok {
			continue
		}
		d.Messages++
		if sift == nil {
			kept++
			continue
		}
		keep, stop := sift(&slots[kept])
		if keep {
			kept++
		}
		if stop {
			d.Stopped = len(rest) > 0
			break
		}
	}
	d.Consumed += len(src) - len(rest)
	d.Waiting += kept
	return kept
}

// CheckDecoded panics unless a result of Decode means that it needs more bytes.
func CheckDecoded[M any](dec codec.Codec[M], n int, ok bool, size int) {
	if n != 0 || ok {
		panic(fmt.Sprintf("engine: %T.Decode returned n = %d, ok = %t for %d bytes, which is impossible", dec, n, ok, size))
	}
}

// LastMessage is a Codec for the bytes that were left when a stream ended.
type LastMessage[M any] struct {
	codec.Codec[M]
	codec.Finisher[M]
}

// Decode asks the Finisher whether all of src is a message.
func (l LastMessage[M]) Decode(src []byte, m *M) (n int, ok bool, err error) {
	ok, err = l.Finish(src, m)
	if ok {
		n = len(src)
	}
	return n, ok, err
}
