package callback

// Request is a message that the application has sent, and whose reply it wants.
type Request struct {
	ID uint64

	// Async means that no goroutine waits for the reply, and Own that the one which
	// does is the connection's worker, or the caller of Receive.
	Async, Own bool

	// Caller knows the type of the reply.
	Caller interface {
		// Fail is called on the loop if no reply will come.
		Fail(why error)
	}

	// Err is why the request has failed. Nil means that the input has ended.
	Err error

	waiting    bool // it is among the Requests
	behind     int  // how many Abandoned ones lie between it and the next
	prev, next *Request
}

// Requests is those of one connection that have not been answered.
type Requests struct {
	oldest, newest *Request
	ahead          int                 // how many Abandoned ones lie before the oldest
	byID           map[uint64]*Request // nil if replies come in order
	failed         []*Request          // their callers have yet to be told

	Counts
}

// Counts says how many Requests there are of each kind.
type Counts struct {
	Waiting    int // for their reply
	Async, Own int // of those

	// Abandoned ones only keep their place in the order, to take the reply that would
	// otherwise go to the next. They are only counted, so their callers may reuse them.
	Abandoned int
}

// Has reports whether a request waits under the given id.
func (r *Requests) Has(id uint64) bool { return r.byID[id] != nil }

// Add puts k behind the others. If hasID is true, its reply will name it.
func (r *Requests) Add(k *Request, hasID bool) {
	if hasID {
		if r.byID == nil {
			r.byID = map[uint64]*Request{}
		}
		r.byID[k.ID] = k
	}
	if k.prev = r.newest; k.prev == nil {
		r.oldest = k
	} else {
		k.prev.next = k
	}
	r.newest = k
	r.setWaiting(k, 1)
}

func (r *Requests) setWaiting(k *Request, change int) {
	k.waiting = change > 0
	r.Waiting += change
	if k.Async {
		r.Async += change
	} else if k.Own {
		r.Own += change
	}
}

func (r *Requests) remove(k *Request) {
	r.setWaiting(k, -1)
	delete(r.byID, k.ID)
	if k.prev == nil {
		r.oldest = k.next
		r.ahead += k.behind
	} else {
		k.prev.next = k.next
		k.prev.behind += k.behind
	}
	if k.next == nil {
		r.newest = k.prev
	} else {
		k.next.prev = k.prev
	}
	k.prev, k.next, k.behind = nil, nil, 0
}

// Answer removes the request with the given id or, if replies come in order, the oldest.
// It returns that request, unless its caller has given up.
func (r *Requests) Answer(id uint64) (k *Request, found bool) {
	if r.ahead > 0 {
		r.ahead--
		r.Abandoned--
		return nil, true
	}
	if k = r.oldest; r.byID != nil {
		k = r.byID[id]
	}
	if k == nil {
		return nil, false
	}
	r.remove(k)
	return k, true
}

// Abandon reports whether k was still waiting, and sees to it that it no longer does.
func (r *Requests) Abandon(k *Request) bool {
	if !k.waiting {
		return false
	}
	if r.byID == nil {
		k.behind++
		r.Abandoned++
	}
	r.remove(k)
	return true
}

// Fail is Abandon for a caller that has yet to be told why.
func (r *Requests) Fail(k *Request, why error) {
	if r.Abandon(k) {
		k.Err, r.failed = why, append(r.failed, k)
	}
}

// FailAll is Fail for every request.
func (r *Requests) FailAll(why error) {
	for r.oldest != nil {
		r.Fail(r.oldest, why)
	}
}

// Failed returns how many callers have yet to be told of their failure.
func (r *Requests) Failed() int { return len(r.failed) }

// TakeFailed returns the first of them.
func (r *Requests) TakeFailed() *Request {
	k := r.failed[0]
	if r.failed[0], r.failed = nil, r.failed[1:]; len(r.failed) == 0 {
		r.failed = nil
	}
	return k
}
