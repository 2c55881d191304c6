package loadgen

// The path of a message. A reply is checked, recorded and replaced by the next
// request on the loop that read it, so a pipelined batch leaves in one write.
// It reads no clock and takes only its own lane's lock.

import (
	"context"
	"errors"
	"fmt"
	"net"
	"runtime"
	"slices"
	"time"

	"github.com/framewire-go/framewire/engine"
)

const (
	// lookBack is how many answered requests a wrong reply is checked against,
	// to see if it is a duplicate.
	lookBack = 1024

	// maxSkipped is how many overtaken requests a link waits for.
	maxSkipped = 1024
)

// skipped is a request that a later one's reply has overtaken. It turns out to
// be reordered or missing.
type skipped struct {
	flight
	seq uint64
}

func (k *link[M]) payloadAt(seq uint64) []byte { return k.dialer.payloads.at(k.firstPayload + seq) }

// requestAt is not for the usual path, where copying its result stalls the CPU.
func (k *link[M]) requestAt(seq uint64) Request {
	return Request{Connection: k.id, Seq: seq, Payload: k.payloadAt(seq)}
}

func (k *link[M]) send(now time.Duration) {
	depth := k.run.config.Depth
	for k.flights.len() < depth && k.owes(now) && k.flights.tail < k.spentAt && k.ready {
		var (
			payload []byte
			binary  bool
			kind    int
		)
		if k.player == nil {
			payload = k.payloadAt(k.flights.tail)
		} else if now >= k.player.restUntil {
			payload, binary, kind = k.nextRequest(now)
		} else {
			break
		}
		k.dialer.Build(&k.request, Request{k.id, k.flights.tail, payload, binary})
		if err := k.conn.Send(&k.request); err != nil {
			if !errors.Is(err, engine.ErrQueueFull) && !errors.Is(err, net.ErrClosed) {
				k.run.abort(fmt.Errorf("loadgen: %scannot send a payload of %d bytes: %w", k.player.place(kind), len(payload), err))
			}
			break
		}
		if k.transcript != nil {
			k.transcript.sentRequest(k.player.name(kind), payload)
		}
		k.flights.push(flight{k.take(now), now, int32(len(payload)), int32(kind)})
	}
	if k.dialer.oneWay && !k.flights.empty() && (k.run.schedule == nil || k.owes(now) || k.flights.tail == k.spentAt) {
		k.signal() // otherwise the next sweep is soon enough
	}
}

func (d *dialer[M]) receive(conn *engine.Conn[M], m *M) error {
	if d.Ignore != nil && d.Ignore(m) {
		return nil
	}
	k := engine.State[owner[M]](conn).link.Load()
	if k == nil {
		return nil // the link gave up on this connection while it was opening
	}
	k.mu.Lock()
	defer k.mu.Unlock()
	if k.conn != conn {
		return nil // its requests have been failed already
	}
	if k.transcript != nil {
		k.transcribe(m)
	}
	if d.oneWay && k.ready {
		return nil
	}
	if t := conn.ReadTime(); t != k.readTime { // the same read gives the very same value, and Equal is slower
		k.readTime, k.readAt = t, t.Sub(k.zero)
	}
	switch {
	case k.player != nil:
		k.play(m)
	case d.ReplySize != nil:
		k.cutReplies(m)
	default:
		k.takeReply(m)
	}
	if k.flights.head == k.spentAt {
		k.signal()
	}
	k.send(k.readAt)
	return nil
}

// awaitsReply reports whether the latest read can hold a reply to the oldest
// request. It cannot if that read is what released the request, which has then
// not even left yet.
func (k *link[M]) awaitsReply() bool {
	return !k.flights.empty() && (k.flights.oldest().sent != k.readAt || !clockTellsReadsApart)
}

// clockTellsReadsApart is false on Windows, whose clock can stand still for a
// whole round trip. There, surplus replies show only before and after the load.
const clockTellsReadsApart = runtime.GOOS != "windows"

func (k *link[M]) takeReply(m *M) {
	d, f := k.dialer, &k.flights
	switch {
	case !k.awaitsReply():
		k.sortOut(m, 0, k.readAt)
	case d.Check != nil && d.Check(m, Request{k.id, f.head, k.payloadAt(f.head), false}):
		k.succeed(f.oldest(), k.readAt)
		f.head++
	case d.IsError != nil && d.IsError(m):
		k.refuse(CauseRejected, m)
	case d.Check == nil:
		k.succeed(f.oldest(), k.readAt)
		f.head++
	default:
		k.sortOut(m, uint64(f.len()), k.readAt)
	}
}

// refuse fails the oldest request because of its reply.
func (k *link[M]) refuse(cause Cause, m *M) {
	r := k.requestAt(k.flights.head)
	k.run.recorder.explain(cause, func() string {
		return fmt.Sprintf("request %d of connection %d, %.40q, got %s", r.Seq, r.Connection, r.Payload, k.dialer.describe(m))
	})
	k.fail(cause, k.flights.oldest(), k.readAt)
	k.flights.head++
}

// unexpected counts a message that answers no request.
func (k *link[M]) unexpected(describe func() string) {
	k.run.recorder.addError(k.readAt, CauseUnexpected)
	k.run.recorder.explain(CauseUnexpected, func() string {
		if k.flights.head == k.firstSeq {
			return "before any request, got " + describe()
		}
		return "after the reply to every request that had been sent, got " + describe()
	})
}

// sortOut deals with a reply that does not answer the oldest request. It may
// answer one of the given number of requests in flight.
func (k *link[M]) sortOut(m *M, ahead uint64, now time.Duration) {
	check, f := k.dialer.Check, &k.flights
	answers := func(seq uint64) bool { return check != nil && check(m, k.requestAt(seq)) }
	if i := slices.IndexFunc(k.skipped, func(s skipped) bool { return answers(s.seq) }); i >= 0 {
		k.fail(CauseReordered, k.skipped[i].flight, now)
		k.skipped = slices.Delete(k.skipped, i, i+1)
		return
	}
	// The nearest match, before or behind, is the likeliest.
	behind := min(f.head-k.firstSeq, lookBack)
	for distance := uint64(1); distance <= max(ahead, behind); distance++ {
		if distance < ahead && answers(f.head+distance) {
			k.skip(distance, now)
			k.succeed(f.oldest(), now)
			f.head++
			return
		}
		if distance <= behind && answers(f.head-distance) {
			k.run.recorder.addError(now, CauseDuplicated)
			return
		}
	}
	if ahead == 0 {
		k.unexpected(func() string { return k.dialer.describe(m) })
	} else {
		k.refuse(CauseCorrupted, m)
	}
}

// skip sets the n oldest requests aside.
func (k *link[M]) skip(n uint64, now time.Duration) {
	for range n {
		k.skipped = append(k.skipped, skipped{k.flights.oldest(), k.flights.head})
		k.flights.head++
	}
	k.forgetSkipped(max(len(k.skipped)-maxSkipped, 0), now)
}

// forgetSkipped stops waiting for the n oldest skipped requests.
func (k *link[M]) forgetSkipped(n int, now time.Duration) {
	for _, s := range k.skipped[:n] {
		k.fail(CauseMissing, s.flight, now)
	}
	k.skipped = slices.Delete(k.skipped, 0, n)
}

// confirm stands in for the replies of a one-way run: requests succeed once the
// operating system has taken them.
func (k *link[M]) confirm(ctx context.Context, conn *engine.Conn[M]) {
	k.mu.Lock()
	written := k.flights.tail
	k.mu.Unlock()
	if conn.Flush(ctx) != nil {
		return // the connection or the run is over, which serve sees next
	}
	k.mu.Lock()
	defer k.mu.Unlock()
	for f := &k.flights; f.head < written; f.head++ {
		k.succeed(f.oldest(), f.oldest().sent)
	}
	k.send(k.clock())
}
