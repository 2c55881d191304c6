package loadgen

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"sync/atomic"
	"time"

	"github.com/framewire-go/framewire/codec"
	"github.com/framewire-go/framewire/engine"
)

// link carries a lane over one engine connection after another. This file has
// the connections' lives; exchange.go has the messages, and play.go has those of
// a scenario.
type link[M any] struct {
	lane
	dialer       *dialer[M]
	firstPayload uint64

	conn     *engine.Conn[M] // nil between connections
	ready    bool            // conn may carry requests: it is past a scenario's connect steps
	firstSeq uint64          // of conn
	spentAt  uint64          // the Seq at which churn ends conn
	flights  flights
	skipped  []skipped
	request  M

	player     *player     // nil without a scenario
	transcript *transcript // nil on all links but one
	stream     *stream[M]  // made when a protocol without message boundaries needs it

	readTime time.Time     // of the latest reply,
	readAt   time.Duration // and the same on the run's clock
}

// owner leads from a connection to its link.
type owner[M any] struct{ link atomic.Pointer[link[M]] }

// open dials, and goes through a scenario's connect steps. It counts its error.
func (k *link[M]) open(ctx context.Context) error {
	conn, err := k.dial(ctx)
	if err == nil && k.player != nil {
		err = k.awaitSetup(ctx, conn)
	}
	if err == nil {
		return nil
	}

	k.mu.Lock()
	defer k.mu.Unlock()
	k.drop(CauseDisconnected, k.clock())
	if k.ended || ctx.Err() != nil {
		return err
	}
	cause := k.run.classify(err)
	k.down = cause == CauseConnect
	k.run.recorder.addError(k.clock(), cause)
	k.run.recorder.explain(cause, err.Error)
	return err
}

// dial attaches the connection to the link on its event loop, so that a message
// which comes with the handshake finds the link.
func (k *link[M]) dial(ctx context.Context) (*engine.Conn[M], error) {
	c := &k.run.config
	dialling, cancel := context.WithTimeout(withSource(ctx, c, k.id), c.Timeout)
	began := time.Now()
	var attached *engine.Conn[M] // guarded by the lane's lock
	_, err := k.dialer.client.DialWith(dialling, c.targets()[k.target], func(conn *engine.Conn[M]) error {
		k.mu.Lock()
		defer k.mu.Unlock()
		if k.ended {
			return net.ErrClosed
		}
		if dialling.Err() == nil {
			attached = conn
			k.run.recorder.addHandshake(k.clock(), time.Since(began))
			k.attach(conn)
		}
		return dialling.Err()
	})
	cancel()

	k.mu.Lock()
	defer k.mu.Unlock()
	switch {
	case attached != nil:
		return attached, nil // if it has closed since, serve accounts for that
	case errors.Is(err, context.DeadlineExceeded):
		err = fmt.Errorf("no handshake within %v: %w", c.Timeout, err)
	}
	return nil, err
}

func (k *link[M]) attach(conn *engine.Conn[M]) {
	engine.State[owner[M]](conn).link.Store(k)
	k.conn, k.down, k.stream = conn, false, nil
	k.firstSeq, k.spentAt = k.flights.tail, maxCount
	if churn := k.run.config.Churn; churn > 0 {
		k.spentAt = k.firstSeq + uint64(churn)
	}
	if k.player != nil {
		k.player.restart()
		k.continueSetup()
	} else {
		k.ready = true
	}
	k.send(k.clock())
}

func (k *link[M]) keep(ctx context.Context) {
	var pause backoff
	for ctx.Err() == nil {
		switch conn, wanted := k.current(); {
		case conn != nil:
			if k.serve(ctx, conn) {
				pause = 0
			}
		case wanted && pause.wait(ctx):
			_ = k.open(ctx) // it has counted the error
		default:
			return
		}
	}
}

// current returns the connection, if any, and whether one is still of use.
func (k *link[M]) current() (conn *engine.Conn[M], wanted bool) {
	k.mu.Lock()
	defer k.mu.Unlock()
	return k.conn, k.id >= k.run.config.Connections || !k.exhausted(k.clock())
}

// serve returns when conn is over, and reports whether the server answered
// anything on it.
func (k *link[M]) serve(ctx context.Context, conn *engine.Conn[M]) (answered bool) {
	for {
		select {
		case <-ctx.Done():
			return false
		case <-conn.Done():
			return k.lose(conn)
		case <-k.wake:
		}
		if k.dialer.oneWay {
			k.confirm(ctx, conn)
		}
		if k.retire(conn) {
			return true
		}
	}
}

// retire closes conn if churn or a timeout has ended it.
func (k *link[M]) retire(conn *engine.Conn[M]) bool {
	k.mu.Lock()
	defer k.mu.Unlock()
	if k.conn == conn && k.flights.head == k.spentAt {
		k.drop(CauseMissing, k.clock())
	}
	return k.conn != conn
}

// lose accounts for a connection that the server or the network ended.
func (k *link[M]) lose(conn *engine.Conn[M]) (answered bool) {
	k.mu.Lock()
	defer k.mu.Unlock()
	if k.conn != conn {
		return true // the link ended it itself
	}
	now, recorder := k.clock(), k.run.recorder
	answered = k.flights.head > k.firstSeq
	closed, _ := errors.AsType[*engine.CloseError](conn.Err())
	cause := CauseClosed
	switch closed.Reason {
	case codec.ReasonPanic:
		k.run.abort(fmt.Errorf("loadgen: %w", closed))
	case codec.ReasonMalformed, codec.ReasonTooLarge:
		if !errors.Is(closed, io.ErrUnexpectedEOF) { // which is a server that died while writing
			cause = CauseMalformed
		}
	default:
	}
	if k.run.refusedCertificate(closed) { // in TLS 1.3, a client learns of that after its handshake
		cause = CauseCertificate
	}
	// A server may be first to close a connection that the link had finished with.
	if finished := k.flights.head == k.spentAt || k.flights.empty() && k.exhausted(now) && answered; !finished || cause != CauseClosed {
		recorder.addError(now, cause)
		recorder.explain(cause, closed.Error)
		k.down = !answered && !k.flights.empty() && cause != CauseCertificate
	}
	k.drop(CauseDisconnected, now)
	return answered
}

// drop closes the connection and fails whatever was under way on it.
func (k *link[M]) drop(cause Cause, now time.Duration) {
	for ; !k.flights.empty(); k.flights.head++ {
		k.fail(cause, k.flights.oldest(), now)
	}
	k.forgetSkipped(len(k.skipped), now)
	if k.conn != nil {
		_ = k.conn.Close() // with a handler it neither waits nor fails
		k.conn, k.ready = nil, false
		k.signal()
	}
}

// expire ends the connection at a timeout: replies come in order, so those
// behind the late one could no longer be matched to their requests.
func (k *link[M]) expire(now time.Duration) {
	stale := now - k.run.config.Timeout
	n := 0
	for n < len(k.skipped) && k.skipped[n].sent < stale {
		n++
	}
	k.forgetSkipped(n, now)
	switch {
	case k.flights.empty():
	case k.flights.oldest().sent < stale:
		k.drop(CauseTimeout, now)
	case k.dialer.oneWay:
		k.signal()
	}
}

func (k *link[M]) abandon(now time.Duration) {
	k.drop(CauseInterrupted, now)
	if k.player != nil && k.player.alarm != nil {
		k.player.alarm.Stop()
	}
}

func (k *link[M]) pending() int { return k.flights.len() + len(k.skipped) }
