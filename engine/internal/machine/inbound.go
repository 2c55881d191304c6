package machine

import (
	"github.com/framewire-go/framewire/codec"
	"github.com/framewire-go/framewire/internal/poison"
	"github.com/framewire-go/framewire/internal/stack"
	"github.com/framewire-go/framewire/pool"
)

// Inbound takes bytes from the socket through the Layers to the Decoder, and
// keeps what is unfinished. Only the loop uses it, except that a worker has the
// Layers while it computes a handshake.
type Inbound struct {
	Layers stack.Stack

	// Expansion is where the Codec builds messages, if it is a codec.Expander.
	Expansion *pool.Buffer

	tail pool.Buffer // opened input that the Codec has not consumed
}

// Intake is what one step of input did, for [Conn.Received].
type Intake struct {
	Bytes     int   // read from the socket
	More      bool  // the socket may hold more
	SocketErr error // from the read; io.EOF at the end of the stream

	Decoded
	layerFailure *Failure
}

// outermost returns the unfinished input that new bytes from the socket follow.
func (in *Inbound) outermost() *pool.Buffer {
	if in.Layers.Empty() {
		return &in.tail
	}
	return in.Layers.Outermost()
}

// Room returns where to read up to size bytes, so that they lie right behind
// the unfinished ones. A small tail will be copied in front of them in the
// loop's buffer. A large one is read into, which keeps the cost of a large
// message linear. Follow Room with Filled, even if nothing was read.
func (in *Inbound) Room(s *Scratch, size int) []byte {
	unfinished := in.outermost()
	if s.kept = unfinished.Len(); s.kept > s.headroom {
		return unfinished.Extend(size)
	}
	return s.read[s.headroom:][:size]
}

// Filled handles the it.Bytes bytes that were read into Room. Handshake output
// is appended to wire. With no Decoder, opened bytes are kept for later.
func (in *Inbound) Filled(s *Scratch, it *Intake, wire *pool.Buffer, dec Decoder) {
	unfinished := in.outermost()
	if s.kept > s.headroom {
		unfinished.Truncate(s.kept + it.Bytes)
		if it.Bytes > 0 && in.Layers.Empty() {
			in.decodeTail(it, dec, false)
		} else if it.Bytes > 0 {
			in.Feed(s, it, wire, dec, nil)
		}
	} else if it.Bytes > 0 {
		end := s.headroom + it.Bytes
		src := s.read[s.headroom-s.kept : end : end]
		if s.kept > 0 {
			copy(src, unfinished.Bytes())
			unfinished.Reset()
		}
		in.Feed(s, it, wire, dec, src)
		poison.Fill(src)
	}
}

// Feed passes src through the Layers, and decodes the result where it lies. With
// no bytes it lets a handshake take its next step.
func (in *Inbound) Feed(s *Scratch, it *Intake, wire *pool.Buffer, dec Decoder, src []byte) {
	if !in.Layers.Empty() {
		var err error
		if src, err = in.Layers.Feed(wire, src); err != nil && in.Layers.Established() {
			it.layerFailure = ProtocolFailure(err, codec.ReasonMalformed)
		} else if err != nil {
			it.layerFailure = ProtocolFailure(err, codec.ReasonHandshakeFailed)
		}
	}
	switch {
	case len(src) == 0:
	case dec == nil || s.handOver || in.tail.Len() > 0:
		in.tail.Append(src)
		in.decodeTail(it, dec, false)
	default:
		if dec.Decode(&it.Decoded, src, false); it.Consumed < len(src) {
			in.tail.Append(src[it.Consumed:])
		}
	}
}

// Resume decodes what was read earlier and left undecoded.
func (in *Inbound) Resume(it *Intake, dec Decoder, last bool) { in.decodeTail(it, dec, last) }

func (in *Inbound) decodeTail(it *Intake, dec Decoder, last bool) {
	if dec == nil || in.tail.Len() == 0 {
		it.Stopped = in.tail.Len() > 0
		return
	}
	dec.Decode(&it.Decoded, in.tail.Bytes(), last)
	in.tail.Discard(it.Consumed)
	if b := it.Batch; b != nil {
		b.storage, in.tail = in.tail, pool.Buffer{}
		in.tail.Append(b.storage.Bytes())
	}
}

// measure gives up the storage that is no longer needed. It returns how many
// bytes of unfinished input are left, and the size of the storage they lie in.
func (in *Inbound) measure() (length, storage int) {
	if !in.Layers.Empty() {
		in.Layers.Trim()
		length, storage = in.Layers.Held()
	}
	if in.Expansion != nil {
		length, storage = length+in.Expansion.Len(), storage+in.Expansion.Cap()
	}
	in.tail.Trim()
	return length + in.tail.Len(), storage + in.tail.Cap()
}

// release drops all unfinished input.
func (in *Inbound) release() {
	in.tail.Reset()
	in.tail.Trim()
	in.Layers.Release()
	if in.Expansion != nil {
		in.Expansion.Reset()
		in.Expansion.Trim()
	}
}
