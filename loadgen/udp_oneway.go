package loadgen

import (
	"context"
	"time"

	"github.com/framewire-go/framewire/loadgen/internal/match"
)

// oneWayQueue bounds each socket's queue. A request succeeds once it is queued, so a
// long queue would add to the throughput.
const oneWayQueue = 32 << 10

// oneWay carries a lane over a UDP socket whose requests get no replies. They are
// sent from its own goroutine, which can wait for room.
type oneWay[M any] struct {
	*socket[M]
	seq     uint64 // of the next request
	sending bool
	current flight // of the request that is being sent
}

func (o *oneWay[M]) send(time.Duration) { o.signal() }

func (o *oneWay[M]) pending() int {
	if o.sending {
		return 1
	}
	return 0
}

func (o *oneWay[M]) expire(now time.Duration) {
	if o.current.sent < now-o.run.config.Timeout {
		o.failCurrent(CauseUnsent, now)
	}
}

func (o *oneWay[M]) abandon(now time.Duration) { o.failCurrent(CauseInterrupted, now) }

func (o *oneWay[M]) failCurrent(cause Cause, now time.Duration) {
	if o.sending {
		o.sending = false
		o.fail(cause, o.current, now)
	}
}

func (o *oneWay[M]) keep(ctx context.Context) {
	for o.socket.keep(ctx); ctx.Err() == nil; {
		r, ok := o.start()
		if !ok {
			select {
			case <-o.wake:
			case <-ctx.Done():
			}
			continue
		}
		o.finish(r, o.conn.SendContext(ctx, &o.request))
	}
}

// start builds the request that is owed, if one is.
func (o *oneWay[M]) start() (r Request, ok bool) {
	o.mu.Lock()
	defer o.mu.Unlock()
	now := o.clock()
	if !o.ready || !o.owes(now) {
		return r, false
	}
	r, kind := o.script.request(match.Request{Seq: o.seq, Sent: now})
	o.build(r)
	if o.transcript != nil {
		o.transcript.sentRequest(o.script.name(kind), r.Payload)
	}
	if o.down && time.Since(o.refusedAt) > o.run.config.Timeout {
		o.down = false // no reply will show that the server is back, but a new refusal would show that it is not
	}
	o.seq, o.sending, o.current = o.seq+1, true, flight{o.take(now), now, int32(len(r.Payload)), int32(kind)}
	return r, true
}

// finish accounts for the request that start built, unless it has been failed since.
func (o *oneWay[M]) finish(r Request, err error) {
	o.mu.Lock()
	defer o.mu.Unlock()
	switch {
	case !o.sending:
	case err == nil:
		o.succeed(o.current, o.current.sent)
	default:
		o.failedToSend(r, int(o.current.kind), err)
	}
	o.sending = false
}
