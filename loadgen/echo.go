package loadgen

import (
	"fmt"
	"time"

	"github.com/framewire-go/framewire/internal/excerpt"
	"github.com/framewire-go/framewire/loadgen/internal/match"
)

// echoes is the exchange of payloads on a stream. Replies must come in order, and pass
// Workload.Check if there is one.
type echoes[M any] struct {
	*endpoint[M]
	queue        match.Queue[struct{}]
	firstPayload uint64
	firstSeq     uint64     // on this channel
	pieces       *pieces[M] // nil unless the protocol has no message boundaries
}

// pieces cuts replies from the bytes of a protocol without message boundaries.
type pieces[M any] struct {
	partial []byte // the start of the oldest request's reply
	text    []byte // for Workload.Text
	reply   M
}

func (x *echoes[M]) payloadAt(seq uint64) []byte { return x.payloads.at(x.firstPayload + seq) }

// requestAt is not for the usual path, where copying its result stalls the CPU.
func (x *echoes[M]) requestAt(seq uint64) Request {
	return Request{Connection: x.id, Seq: seq, Payload: x.payloadAt(seq)}
}

func (x *echoes[M]) pairedByOrder() bool { return x.queue.Ambiguous() }

func (x *echoes[M]) open(time.Duration) {
	if x.ready, x.firstSeq = true, x.started; x.ReplySize != nil {
		x.pieces = new(pieces[M])
	}
}

func (x *echoes[M]) send(now time.Duration) {
	for x.mayStart(now) && x.write(x.started, x.payloadAt(x.started), nil) {
		x.queue.Add(x.nextRequest(now), struct{}{})
		x.take(now)
	}
}

func (x *echoes[M]) receive(m *M, now time.Duration) {
	switch {
	case x.ignores(m):
	case x.pieces != nil:
		x.cut(m, now)
	default:
		x.takeReply(m, now)
	}
	x.send(now)
}

func (x *echoes[M]) cut(m *M, now time.Duration) {
	p := x.pieces
	for input := x.Text(m, &p.text); len(input) > 0; {
		due := x.queue.Due(now)
		if due == nil {
			x.unexpected(func() string { return excerpt.Of(input) }, now)
			return
		}
		r := x.requestAt(due.Seq)
		size := x.ReplySize(r)
		if size <= 0 {
			x.run.abort(fmt.Errorf("loadgen: Workload.ReplySize returned %d", size))
			return
		}
		n := min(size-len(p.partial), len(input))
		if r.Payload, input = input[:n], input[n:]; n < size {
			if p.partial = append(p.partial, r.Payload...); len(p.partial) < size {
				return
			}
			r.Payload, p.partial = p.partial, p.partial[:0]
		}
		x.Build(&p.reply, r)
		x.takeReply(&p.reply, now)
	}
}

func (x *echoes[M]) takeReply(m *M, now time.Duration) {
	due := x.queue.Due(now)
	if due == nil {
		x.sortOut(m, now)
		return
	}
	payload := x.payloadAt(due.Seq)
	switch {
	case x.Check != nil && x.Check(m, Request{x.id, due.Seq, payload, false}):
	case x.isError(m):
		x.refuse(CauseRejected, m, now)
		return
	case x.Check != nil:
		x.sortOut(m, now)
		return
	}
	x.succeed(flight{start: due.Start, size: int32(len(payload))}, now)
	if x.queue.Pop(); x.queue.Unsure() {
		x.queue.Probe(now, func(next *match.Entry[struct{}]) bool { return x.Check == nil || x.Check(m, x.requestAt(next.Seq)) })
	}
}

// sortOut deals with a reply that does not answer the request that is due, if one is.
func (x *echoes[M]) sortOut(m *M, now time.Duration) {
	head := x.started
	if oldest := x.queue.Oldest(); oldest != nil {
		head = oldest.Seq
	}
	answers := func(seq uint64) bool { return x.Check != nil && x.Check(m, x.requestAt(seq)) }
	outcome, e := x.queue.Place(now, func(e *match.Entry[struct{}]) bool { return answers(e.Seq) },
		int(min(head-x.firstSeq, match.LookBack)), func(n int) bool { return answers(head - uint64(n)) })
	switch {
	case outcome == match.Answered:
		x.succeed(flight{start: e.Start, size: int32(len(x.payloadAt(e.Seq)))}, now)
	case outcome == match.Reordered:
		x.fail(CauseReordered, flight{start: e.Start}, now)
	case outcome == match.Repeated:
		x.run.recorder.addError(now, CauseDuplicated)
	case x.queue.Due(now) != nil:
		x.refuse(CauseCorrupted, m, now)
	default:
		x.unexpected(func() string { return x.describe(m) }, now)
	}
}

// refuse fails the oldest request because of its reply.
func (x *echoes[M]) refuse(cause Cause, m *M, now time.Duration) {
	oldest := x.queue.Oldest()
	x.run.recorder.explain(cause, func() string {
		return fmt.Sprintf("request %d of connection %d, %.40q, got %s", oldest.Seq, x.id, x.payloadAt(oldest.Seq), x.describe(m))
	})
	x.fail(cause, flight{start: oldest.Start}, now)
	x.queue.Pop()
}

// unexpected counts a message that answers no request.
func (x *echoes[M]) unexpected(describe func() string, now time.Duration) {
	x.run.recorder.addError(now, CauseUnexpected)
	x.run.recorder.explain(CauseUnexpected, func() string {
		if x.finished == x.firstSeq {
			return "before any request, got " + describe()
		}
		return "after the reply to every request that had been sent, got " + describe()
	})
}

func (x *echoes[M]) expire(cause Cause, sentBy, now time.Duration) (broken bool) {
	for e, overtaken := range x.queue.Expire(sentBy) {
		if overtaken {
			x.fail(CauseMissing, flight{start: e.Start}, now)
		} else {
			x.fail(cause, flight{start: e.Start}, now)
			broken = true
		}
	}
	return broken
}

func (x *echoes[M]) close(cause Cause, now time.Duration) { x.expire(cause, never, now) }
