package output

import (
	"sync"

	"github.com/framewire-go/framewire/internal/mark"
	"github.com/framewire-go/framewire/pool"
)

// Place is where a reply stands in the order of a connection's Replies. It is never zero.
type Place uint64

// Reply is what a Place is filled with. It is either a Message, which may be empty, or
// a function.
type Reply struct {
	Message

	// Send is for a reply that can be encoded only in its turn, because the Codec has
	// state. Size is the memory that it holds until then.
	Send func() error
	Size int
}

// Replies keeps replies in the order of their requests. A place is reserved for each,
// and filled at any later time. A reply waits here until those before it have joined
// the Queue.
type Replies struct {
	ring   *[]slot // nil while there is no place; its length is a power of two
	gone   Place   // the last one that has left
	count  int
	memory int
}

type slot struct {
	state slotState
	bytes pool.Buffer
	send  func() error
	size  int
}

type slotState uint8

const (
	vacant  slotState = iota
	filled            // its reply waits
	sending           // its function has been given out, and has not returned
)

const firstRing = 16

var (
	rings      = sync.Pool{New: func() any { return new(make([]slot, firstRing)) }}
	replyWaits = mark.New("a finished reply waits for its turn")
)

// Len returns how many places have been reserved and have not left.
func (r *Replies) Len() int { return r.count }

// Memory returns what the replies that wait hold.
func (r *Replies) Memory() int { return r.memory }

func (r *Replies) slot(p Place) *slot { return &(*r.ring)[int(p)&(len(*r.ring)-1)] }

// Reserve returns a place behind all the others.
func (r *Replies) Reserve() Place {
	if r.ring == nil {
		r.ring, _ = rings.Get().(*[]slot)
	} else if r.count == len(*r.ring) {
		r.grow()
	}
	r.count++
	return r.gone + Place(r.count)
}

func (r *Replies) grow() {
	old := *r
	r.ring = new(make([]slot, 2*r.count))
	for p := r.gone + 1; p <= r.gone+Place(r.count); p++ {
		*r.slot(p) = *old.slot(p)
	}
}

// Vacant reports whether p has been reserved and has yet to be filled.
func (r *Replies) Vacant(p Place) bool {
	return p > r.gone && p <= r.gone+Place(r.count) && r.slot(p).state == vacant
}

// First reports whether no place comes before p.
func (r *Replies) First(p Place) bool { return p == r.gone+1 }

// Fill keeps reply in p, which is Vacant. It may take the storage of the reply's Head.
func (r *Replies) Fill(p Place, reply *Reply) {
	replyWaits.Reach()
	s := r.slot(p)
	if head := reply.Head; head != nil && len(reply.Rest) == 0 && head.Len() > head.Cap()/2 {
		s.bytes, *head = *head, s.bytes
	} else {
		reply.CopyTo(&s.bytes)
	}
	s.state, s.send, s.size = filled, reply.Send, s.bytes.Cap()+reply.Size
	r.memory += s.size
}

// Take returns the first reply if that has been filled in: either its bytes or its
// function. The caller sends it, and then calls Pop.
func (r *Replies) Take() (bytes *pool.Buffer, send func() error, ok bool) {
	if r.count == 0 {
		return nil, nil, false
	}
	s := r.slot(r.gone + 1)
	if s.state != filled {
		return nil, nil, false
	}
	r.memory -= s.size
	s.state, s.size = sending, 0
	return &s.bytes, s.send, true
}

// Pop removes the first place.
func (r *Replies) Pop() {
	r.gone++
	r.count--
	if s := r.slot(r.gone); s.state != vacant {
		r.memory -= s.size
		s.bytes.Reset()
		s.bytes.Trim()
		*s = slot{}
	}
	if r.count == 0 {
		rings.Put(r.ring)
		r.ring = nil
	}
}

// Drop removes every place.
func (r *Replies) Drop() {
	for r.count > 0 {
		r.Pop()
	}
}
