package loadgen

// The path of a message. A reply is checked, recorded and replaced by the next request on
// the loop that read it, so a pipelined batch leaves in one write. It reads no clock and
// takes only its own lane's lock.

import (
	"bytes"
	"context"
	"fmt"
	"time"

	"github.com/framewire-go/framewire/loadgen/internal/match"
)

// endpoint is the generator's end of a connection or of a UDP socket: all of a carrier but
// the life of the socket, which is in link.go and udp_socket.go. The lane's lock guards it.
type endpoint[M any] struct {
	lane
	*script[M]
	exchange   exchange[M]
	transcript *transcript // nil on all endpoints but one

	channel channel[M] // nil while there is none
	ready   bool       // it may carry requests: it is past a scenario's connect steps
	depth   int        // the most requests in flight
	quota   uint64     // the Seq at which churn ends it
	setUp   chan error // gets the outcome of the connect steps; nil without a scenario

	request     M
	held        held
	unconfirmed match.Queue[flight] // the requests of a one-way run that may not have left
	figures     Datagrams
}

// exchange is what an endpoint says, and what it makes of the messages that arrive. There
// are four, each in its own file: [echoes], [datagramEchoes], [oneWay], and the [player] of
// a scenario. Their methods are called with the lane locked.
type exchange[M any] interface {
	// open begins on a new channel, and makes the endpoint ready at once or later.
	open(now time.Duration)

	// send starts requests for as long as the endpoint may.
	send(now time.Duration)

	// receive borrows a message that was read at the given time, and sends what that releases.
	receive(m *M, now time.Duration)

	// expire fails the requests that were sent by the given time. It reports whether the
	// channel is of no more use.
	expire(cause Cause, sentBy, now time.Duration) (broken bool)

	// close fails all that are left, since the channel has gone.
	close(cause Cause, now time.Duration)

	// pairedByOrder reports whether the content of some replies did not show their request.
	pairedByOrder() bool
}

func (e *endpoint[M]) init(s *script[M], r *run, c carrier, id int) {
	e.lane.init(r, c, id)
	e.script, e.depth, e.quota = s, r.config.Depth, maxCount
	if id == r.config.Shard {
		e.transcript = s.transcript
	}
	switch {
	case s.conversation != nil:
		e.exchange = newPlayer(e)
	case s.oneWay:
		e.exchange = &oneWay[M]{endpoint: e, payloads: s.payloadsOf(id)}
	case s.datagrams:
		e.exchange = &datagramEchoes[M]{endpoint: e, payloads: s.payloadsOf(id)}
	default:
		e.exchange = &echoes[M]{endpoint: e, firstPayload: s.payloads.first(id)}
	}
}

// attach begins to use a channel.
func (e *endpoint[M]) attach(c channel[M], now time.Duration) {
	if e.channel = c; e.run.config.Churn > 0 {
		e.quota = e.started + uint64(e.run.config.Churn)
	}
	e.exchange.open(now)
	e.send(now)
}

// detach fails whatever was under way on the channel.
func (e *endpoint[M]) detach(cause Cause, now time.Duration) {
	e.channel, e.ready, e.held = nil, false, held{}
	e.exchange.close(cause, now)
	e.failUnconfirmed(cause, never, now)
}

// awaitSetup returns when the connect steps are over. Together they may take the run's
// timeout. closed tells of the end of the channel, and why gives the reason.
func (e *endpoint[M]) awaitSetup(ctx context.Context, closed <-chan struct{}, why func() error) error {
	if e.conversation == nil {
		return nil
	}
	var err error
	select {
	case err := <-e.setUp:
		return err
	case <-closed:
		err = why()
	case <-time.After(e.run.config.Timeout):
		err = fmt.Errorf("no whole reply within %v", e.run.config.Timeout)
	case <-ctx.Done():
		return ctx.Err()
	}
	e.mu.Lock()
	defer e.mu.Unlock()
	if e.failSetup(err); len(e.setUp) == 0 {
		return err // the lane has ended
	}
	return <-e.setUp // the steps may also have succeeded in the same moment
}

// failSetup ends a scenario's connect steps, and reports whether they were under way.
func (e *endpoint[M]) failSetup(err error) bool {
	p, ok := e.exchange.(*player[M])
	return ok && p.talk.FailSetup(err)
}

// mayStart reports whether a request is owed, and there is room for it.
func (e *endpoint[M]) mayStart(now time.Duration) bool {
	return e.pending() < e.depth && e.owes(now) && e.ready && e.started < e.quota && now >= e.restUntil && e.held.empty()
}

// nextRequest describes the request that is owed.
func (e *endpoint[M]) nextRequest(now time.Duration) match.Request {
	return match.Request{Seq: e.started, Start: e.nextStart(now), Sent: now}
}

func (e *endpoint[M]) send(now time.Duration) {
	e.exchange.send(now)
	if e.oneWay && e.pending() > 0 && (e.run.schedule == nil || e.owes(now) || e.started == e.quota) {
		e.signal() // otherwise the next sweep is soon enough
	}
}

// ignores reports whether the Workload says that m answers no request.
func (e *endpoint[M]) ignores(m *M) bool { return e.Ignore != nil && e.Ignore(m) }

// notice is shown each message before the exchange is. Only the first few need it.
func (e *endpoint[M]) notice(m *M) {
	if !e.heard || e.transcript != nil {
		e.noticeEarly(m)
	}
}

func (e *endpoint[M]) noticeEarly(m *M) {
	const tlsAlert = "\x15\x03" // which a protocol of little framing takes for a message
	e.heard = e.heard || e.Text == nil || !bytes.HasPrefix(e.Text(m, new([]byte)), []byte(tlsAlert))
	if t := e.transcript; t != nil && !t.received(e.finished, func() string { return e.show(m) }) {
		e.transcript = nil
	}
}

// expire applies the timeout, and reports whether the channel is of no more use.
func (e *endpoint[M]) expire(cause Cause, now time.Duration) (broken bool) {
	return e.exchange.expire(cause, now-e.run.config.Timeout, now)
}

// report adds what the endpoint alone has counted to the result, once the run is over.
func (e *endpoint[M]) report(r *Result) {
	if r.PairedByOrder = r.PairedByOrder || e.exchange.pairedByOrder(); e.datagrams {
		r.Datagrams.add(e.figures)
	}
}
