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

// runOverStreams is one run, or one trial of a search, over TCP or Unix sockets.
func runOverStreams[M any](ctx context.Context, c Config, s *script[M]) (*Result, error) {
	const off, headers = -1, 64 << 10
	client := &engine.Client[M]{
		Protocol: s.Protocol, TLS: c.TLS, Loops: c.Loops, OnMessage: receiveOnLink[M], Dialer: dialFromSource,
		// The lanes bound and time the requests themselves, and count the failures.
		Limits: engine.Limits{
			MaxMessageSize: max(maxReply, c.MaxSize+headers), HandshakeTimeout: c.Timeout, CloseTimeout: closeTimeout,
			MaxConnections: off, InputBudget: off, OutputBudget: off, IdleTimeout: off, MessageTimeout: off, WriteTimeout: off,
		},
	}
	r := newRun(c)
	doctor := doctor{run: r, fragile: diesOfTLS[M]()}
	r.medium.listens, r.medium.explainFirstFailure, r.medium.diagnose = !s.oneWay, doctor.explainFirstFailure, doctor.diagnose
	r.addLanes(func(id int) *lane {
		k := &link[M]{client: client}
		k.init(s, r, k, id)
		return &k.lane
	})
	return r.execute(ctx, func() {
		ctx, cancel := context.WithTimeout(context.Background(), 2*closeTimeout)
		defer cancel()
		_ = client.Shutdown(ctx) // every request is accounted for, so being cut off loses nothing
	})
}

// link carries a lane over one engine connection after another.
type link[M any] struct {
	endpoint[M]
	client *engine.Client[M]

	conn     *engine.Conn[M] // nil between connections
	dials    uint64
	firstSeq uint64 // of conn
}

// owner leads from a connection to its link.
type owner[M any] struct{ link atomic.Pointer[link[M]] }

func receiveOnLink[M any](conn *engine.Conn[M], m *M) error {
	k := engine.State[owner[M]](conn).link.Load()
	if k == nil {
		return nil // the link gave up on this connection while it was opening
	}
	k.mu.Lock()
	defer k.mu.Unlock()
	if k.conn != conn {
		return nil // its requests have been failed already
	}
	k.notice(m)
	if k.exchange.receive(m, k.onClock(conn.ReadTime())); k.spent() {
		k.signal()
	}
	return nil
}

// spent reports whether churn has finished with the connection.
func (k *link[M]) spent() bool { return k.finished == k.quota }

// open dials, and goes through a scenario's connect steps. It counts its error.
func (k *link[M]) open(ctx context.Context) error {
	conn, err := k.dial(ctx)
	if err == nil {
		err = k.awaitSetup(ctx, conn.Done(), conn.Err)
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
	protocol, err := k.protocolOf(k.id, k.dials)
	if k.dials++; err != nil {
		return nil, err
	}
	dialling, cancel := context.WithTimeout(withSource(ctx, c, k.id), c.Timeout)
	began := time.Now()
	var attached *engine.Conn[M] // guarded by the lane's lock
	_, err = k.client.DialAs(dialling, c.targets()[k.target], protocol, func(conn *engine.Conn[M]) error {
		k.mu.Lock()
		defer k.mu.Unlock()
		if k.ended {
			return net.ErrClosed
		}
		if dialling.Err() == nil {
			attached = conn
			k.run.recorder.addHandshake(k.clock(), time.Since(began))
			engine.State[owner[M]](conn).link.Store(k)
			k.conn, k.firstSeq, k.down, k.heard = conn, k.started, false, k.heard || len(protocol.Layers) > 0
			k.attach(conn, k.clock())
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
	return k.conn, k.wanted(k.clock())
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
		if k.drain(ctx, conn); k.retire(conn) {
			return true
		}
	}
}

// retire closes conn if churn has ended it, and reports whether it is over.
func (k *link[M]) retire(conn *engine.Conn[M]) bool {
	k.mu.Lock()
	defer k.mu.Unlock()
	if k.conn == conn && k.spent() {
		k.drop(CauseDisconnected, k.clock())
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
	answered = k.finished > k.firstSeq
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
	if finished := k.spent() || k.pending() == 0 && !k.wanted(now) && answered; !finished || cause != CauseClosed {
		recorder.addError(now, cause)
		recorder.explain(cause, closed.Error)
		k.down = !answered && k.pending() > 0 && cause != CauseCertificate
	}
	k.drop(CauseDisconnected, now)
	return answered
}

// drop closes the connection and fails whatever was under way on it.
func (k *link[M]) drop(cause Cause, now time.Duration) {
	if k.conn == nil {
		return
	}
	k.detach(cause, now)
	_ = k.conn.Close() // with a handler it neither waits nor fails
	if k.conn = nil; !k.ended {
		k.run.recorder.addClose()
	}
	k.signal()
}

func (k *link[M]) sweep(now time.Duration) {
	if k.expire(CauseTimeout, now) || k.unconfirmed.Stalled(now-k.run.config.Timeout) {
		k.drop(CauseTimeout, now)
	}
}

func (k *link[M]) abandon(now time.Duration) { k.drop(CauseInterrupted, now) }
