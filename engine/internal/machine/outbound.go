package machine

import (
	"slices"

	"github.com/framewire-go/framewire/pool"
)

// outbound is the output that has been accepted and not yet written. Senders
// append to the queue. Whenever the Wire buffer is empty the loop takes the
// oldest output there, seals it where it lies and writes it.
//
// A queue that has grown large is cut off as a chunk, and a new one is begun.
// So a long queue is never copied to make it grow, its memory is freed as it
// leaves, and no turn has to seal more than a chunk of small messages.
type outbound struct {
	queue  pool.Buffer
	chunks *chunks // nil until the queue is first cut

	// The length and the storage of the Wire buffer, as the loop last reported.
	wireLength, wireStorage int

	// plainUntil is the amount of unsent output below which another message
	// changes nothing but the queue. It is not a length of the queue, so it stays
	// true when output moves on to a chunk or to the Wire buffer.
	plainUntil int

	accepted int32 // messages since the loop last counted them
	messages bool  // what is unsent includes messages, and not only housekeeping
	lost     bool  // messages were dropped unwritten
	blocked  bool  // the socket has left part of the Wire buffer unwritten
	writable bool  // the socket may take more now
}

type chunks struct {
	list            []pool.Buffer // oldest first
	length, storage int
}

// queued returns how many bytes wait to be taken.
func (o *outbound) queued() int {
	if o.chunks != nil {
		return o.queue.Len() + o.chunks.length
	}
	return o.queue.Len()
}

func (o *outbound) unsent() int { return o.queued() + o.wireLength }

func (o *outbound) storage() int {
	if o.chunks != nil {
		return o.queue.Cap() + o.wireStorage + o.chunks.storage
	}
	return o.queue.Cap() + o.wireStorage
}

func (o *outbound) hasChunks() bool { return o.chunks != nil && len(o.chunks.list) > 0 }

// cut turns the queue into the newest chunk.
func (o *outbound) cut() {
	if o.queue.Len() > 0 {
		o.insert(&o.queue, false)
	}
}

// insert moves b into the list of chunks, as the oldest or as the newest.
func (o *outbound) insert(b *pool.Buffer, oldest bool) {
	if o.chunks == nil {
		o.chunks = new(chunks)
	}
	c, at := o.chunks, len(o.chunks.list)
	if oldest {
		at = 0
	}
	b.Trim()
	c.length, c.storage = c.length+b.Len(), c.storage+b.Cap()
	c.list = slices.Insert(c.list, at, *b)
	*b = pool.Buffer{}
}

// take moves the oldest queued output to dst, which has no storage.
func (o *outbound) take(dst *pool.Buffer) {
	if !o.hasChunks() {
		*dst, o.queue = o.queue, *dst
		return
	}
	c := o.chunks
	*dst = c.list[0]
	c.list = slices.Delete(c.list, 0, 1)
	c.length, c.storage = c.length-dst.Len(), c.storage-dst.Cap()
	if len(c.list) == 0 && cap(c.list) > keptChunkSlots {
		c.list = nil
	}
}

// keptChunkSlots is the longest list that is kept while it is empty.
const keptChunkSlots = 8

// drop throws away what is queued.
func (o *outbound) drop() {
	for o.queued() > 0 {
		var b pool.Buffer
		o.take(&b)
		b.Release()
	}
	o.lost = o.lost || o.messages
	o.messages = false
}
