package loadgen

import (
	"fmt"
	"time"

	"github.com/framewire-go/framewire/loadgen/internal/match"
)

// distinctSize is the smallest generated payload with more different values than
// a socket can have requests in flight and in memory.
const distinctSize = 3

// datagramEchoes is the exchange of payloads over UDP. A reply belongs to the request for
// which it passes Workload.Check, in any order.
type datagramEchoes[M any] struct {
	*endpoint[M]
	payloads *connectionPayloads
	ledger   match.Ledger[struct{}]
	warmup   uint64 // how many of the requests were not measured

	reply *M     // the one at hand
	text  []byte // for Workload.Text
}

func (x *datagramEchoes[M]) open(time.Duration) { x.ready = true }

func (x *datagramEchoes[M]) requestAt(seq uint64) Request {
	return Request{Connection: x.id, Seq: seq, Payload: x.payloads.at(seq)}
}

func (x *datagramEchoes[M]) send(now time.Duration) {
	for x.mayStart(now) && x.write(x.started, x.payloads.at(x.started), nil) {
		r := x.nextRequest(now)
		if x.ledger.Add(r, struct{}{}); r.Start < 0 {
			x.warmup = r.Seq + 1
		}
		x.take(now)
	}
}

func (x *datagramEchoes[M]) receive(m *M, now time.Duration) {
	if !x.ignores(m) {
		x.takeReply(m, now)
	}
	x.send(now)
}

// Answers implements [match.Reply].
func (x *datagramEchoes[M]) Answers(r match.Request) bool {
	return x.Check == nil || x.Check(x.reply, x.requestAt(r.Seq))
}

// Claim implements [match.Reply].
func (x *datagramEchoes[M]) Claim() (seq uint64, ok bool) {
	if x.Text == nil || !x.payloads.stamped {
		return 0, false
	}
	return x.payloads.stamper.Read(x.Text(x.reply, &x.text), x.started)
}

func (x *datagramEchoes[M]) takeReply(m *M, now time.Duration) {
	x.reply = m
	outcome, e := x.ledger.Pair(x)
	rejected := (outcome == match.Unknown || x.Check == nil) && x.isError(m)
	if rejected && outcome == match.Unknown {
		outcome, e = x.ledger.Pair(match.Any{})
	}
	switch {
	case outcome == match.Unknown:
		x.wrongReply(m, now)
	case outcome == match.Late || outcome == match.Repeated:
	case rejected:
		x.run.recorder.explain(CauseRejected, func() string { return x.describeRequest(e.Seq) + ", got " + x.describe(m) })
		x.fail(CauseRejected, flight{start: e.Start}, now)
	default:
		x.succeed(flight{start: e.Start, size: int32(x.payloads.size(e.Seq))}, now)
	}
	if e.Seq >= x.warmup {
		x.figures.count(outcome)
	}
}

// wrongReply ends no request, since nothing says which one m was meant for.
func (x *datagramEchoes[M]) wrongReply(m *M, now time.Duration) {
	x.run.recorder.addError(now, CauseCorrupted)
	x.run.recorder.explain(CauseCorrupted, func() string {
		oldest := x.ledger.Oldest()
		if oldest == nil {
			return "while no request waited, got " + x.describe(m)
		}
		return "got " + x.describe(m) + " while the oldest to wait was " + x.describeRequest(oldest.Seq)
	})
}

func (x *datagramEchoes[M]) describeRequest(seq uint64) string {
	return fmt.Sprintf("request %d of socket %d, %.40q", seq, x.id, x.payloads.at(seq))
}

func (x *datagramEchoes[M]) expire(cause Cause, sentBy, now time.Duration) (broken bool) {
	for e := range x.ledger.Lose(sentBy) {
		x.fail(cause, flight{start: e.Start}, now)
	}
	return false
}

func (x *datagramEchoes[M]) close(cause Cause, now time.Duration) { x.expire(cause, never, now) }

func (x *datagramEchoes[M]) pairedByOrder() bool {
	size := x.run.config.MinSize
	return x.ledger.Ambiguous() || x.payloads.stamped && size < distinctSize && x.started > match.Period(size)
}
