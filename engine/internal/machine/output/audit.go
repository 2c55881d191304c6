package output

// SharedAudit describes some Shared bytes.
type SharedAudit struct {
	Bytes   *Shared // the same in every queue that holds them
	Storage int
	Charged bool
}

// Audit measures the queue's own storage on the buffers themselves, and lists its
// Shared bytes. It is for a simulation, in which nothing else runs meanwhile.
func (q *Queue) Audit() (own int, shared []SharedAudit) {
	own = q.wire.Cap() + q.tail.Cap()
	list := q.segments
	if list == nil {
		return own, nil
	}
	for _, s := range list.slots[list.first:] {
		if s.shared == nil {
			own += s.bytes.Cap()
		} else {
			shared = append(shared, SharedAudit{s.shared, s.bytes.Cap(), s.shared.budget != nil})
		}
	}
	return own + list.overhead(), shared
}
