// Package input takes a connection's bytes from the socket to the application.
//
//	socket → [Buffer] → Layers → [Decode] → a handler on the loop, or the [Mailbox]
//
// The loop works on the Buffer without the connection's lock, and reports each step
// as an [Intake]. The [State] is what other goroutines may know of it.
package input

import (
	"github.com/framewire-go/framewire/internal/poison"
	"github.com/framewire-go/framewire/internal/stack"
	"github.com/framewire-go/framewire/pool"
)

// Buffer keeps the input that is unfinished. Only the loop uses it.
type Buffer struct {
	tail      pool.Buffer // opened input that the Codec has not consumed
	expansion *pool.Buffer
}

// Intake is what one step of input did.
type Intake struct {
	Bytes     int   // read from the socket
	More      bool  // the socket may hold more
	SocketErr error // from the read; io.EOF at the end of the stream
	LayerErr  error

	Decoded
}

// Scratch is the memory that one loop lends to each connection for a read.
type Scratch struct {
	read     []byte // headroom bytes for a connection's tail, then room for a read
	headroom int

	size     int  // the most bytes that the current read may take
	kept     int  // the length of the tail that it follows
	handOver bool // its messages will outlive the turn
	inPlace  bool // it goes to the connection's own buffer, and not to the loop's
}

// NewScratch returns a Scratch for reads of readSize, behind a tail of up to headroom.
func NewScratch(readSize, headroom int) Scratch {
	return Scratch{read: make([]byte, headroom+readSize), headroom: headroom}
}

// Plan says how large the next read may be, and whether its messages are for a Mailbox.
func (s *Scratch) Plan(size int, handOver bool) {
	s.size, s.handOver, s.inPlace = size, handOver, false
}

// PlanInPlace is Plan for a read that is expected to fill most of size, and whose messages
// are for a Mailbox. It goes straight to the buffer that they are handed over in.
func (s *Scratch) PlanInPlace(size int) { s.size, s.handOver, s.inPlace = size, true, true }

// HandsOver reports what Plan was last told of the messages.
func (s *Scratch) HandsOver() bool { return s.handOver }

// Trash returns a buffer to read unwanted input into.
func (s *Scratch) Trash() []byte { return s.read }

// SetExpansion says where the Codec builds messages, if it is a codec.Expander.
func (b *Buffer) SetExpansion(e *pool.Buffer) { b.expansion = e }

// Expansion returns what SetExpansion was last given.
func (b *Buffer) Expansion() *pool.Buffer { return b.expansion }

// outermost returns the unfinished input that new bytes from the socket follow.
func (b *Buffer) outermost(layers *stack.Stack) *pool.Buffer {
	if layers.Empty() {
		return &b.tail
	}
	return layers.Outermost()
}

// Room returns where to read, so that the new bytes lie right behind the unfinished
// ones. A small tail will be copied in front of them in the loop's buffer. A large
// one is read into, which keeps the cost of a large message linear. Follow Room with
// Filled, even if nothing was read.
func (b *Buffer) Room(s *Scratch, layers *stack.Stack) []byte {
	unfinished := b.outermost(layers)
	s.kept = unfinished.Len()
	if s.inPlace = s.inPlace || s.kept > s.headroom; s.inPlace {
		return unfinished.Extend(s.size)
	}
	return s.read[s.headroom:][:s.size]
}

// Filled handles the it.Bytes bytes that were read into Room. Handshake output
// is appended to wire. With no Decoder, opened bytes are kept for later.
func (b *Buffer) Filled(s *Scratch, layers *stack.Stack, it *Intake, wire *pool.Buffer, dec Decoder) {
	unfinished := b.outermost(layers)
	if s.inPlace {
		unfinished.Truncate(s.kept + it.Bytes)
		if it.Bytes > 0 && layers.Empty() {
			b.Resume(it, dec, false)
		} else if it.Bytes > 0 {
			b.Feed(s, layers, it, wire, dec, nil)
		}
	} else if it.Bytes > 0 {
		end := s.headroom + it.Bytes
		src := s.read[s.headroom-s.kept : end : end]
		if s.kept > 0 {
			copy(src, unfinished.Bytes())
			unfinished.Reset()
		}
		b.Feed(s, layers, it, wire, dec, src)
		poison.Fill(src)
	}
}

// Feed passes src through the Layers, and decodes the result where it lies. With
// no bytes it lets a handshake take its next step.
func (b *Buffer) Feed(s *Scratch, layers *stack.Stack, it *Intake, wire *pool.Buffer, dec Decoder, src []byte) {
	if !layers.Empty() {
		src, it.LayerErr = layers.Feed(wire, src)
	}
	switch {
	case len(src) == 0:
	case dec == nil || s.handOver || b.tail.Len() > 0:
		b.tail.Append(src)
		b.Resume(it, dec, false)
	default:
		dec.Decode(&it.Decoded, src, false)
		if it.Consumed < len(src) {
			b.tail.Append(src[it.Consumed:])
		}
	}
}

// Resume decodes what was read earlier and left undecoded. If last is true, the
// stream has ended behind it.
func (b *Buffer) Resume(it *Intake, dec Decoder, last bool) {
	if dec == nil || b.tail.Len() == 0 {
		it.Stopped = b.tail.Len() > 0
		return
	}
	dec.Decode(&it.Decoded, b.tail.Bytes(), last)
	b.tail.Discard(it.Consumed)
	if batch := it.Batch; batch != nil {
		batch.storage, b.tail = b.tail, pool.Buffer{}
		b.tail.Append(batch.storage.Bytes())
	}
}

// Expanding reports whether the Codec has built part of a message.
func (b *Buffer) Expanding() bool { return b.expansion != nil && b.expansion.Len() > 0 }

// Held returns how many bytes of unfinished input there are, and the size of the
// storage that they lie in.
func (b *Buffer) Held(layers *stack.Stack) (length, storage int) {
	length, storage = layers.Held()
	if b.expansion != nil {
		length, storage = length+b.expansion.Len(), storage+b.expansion.Cap()
	}
	return length + b.tail.Len(), storage + b.tail.Cap()
}

// Release drops all unfinished input.
func (b *Buffer) Release(layers *stack.Stack) {
	b.tail.Reset()
	b.tail.Trim()
	layers.Release()
	if b.expansion != nil {
		b.expansion.Reset()
		b.expansion.Trim()
	}
}
