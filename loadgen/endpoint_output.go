package loadgen

// This file has an endpoint's output: what does not fit in the engine's queue, and what
// a one-way run has yet to see written.

import (
	"context"
	"errors"
	"fmt"
	"net"
	"time"

	"github.com/framewire-go/framewire/engine"
	"github.com/framewire-go/framewire/loadgen/internal/scenario"
)

// channel is a connection or a socket of the engine's.
type channel[M any] interface {
	Send(m *M) error
	SendContext(ctx context.Context, m *M) error

	// Flush returns once the requests of a one-way run count as written.
	Flush(ctx context.Context) error
}

// held is the messages that found the engine's queue full, in order. No request starts while
// there are any, so they are at most one step of each request in flight.
type held struct {
	requests []Request
	next     int    // the first that has not been sent
	copies   []byte // holds the payloads that were borrowed
}

func (h *held) empty() bool { return len(h.requests) == 0 }

// write sends a message of request seq, and of the given step, which is nil without a scenario.
// It reports false if the channel is closing. It takes no Request, since copying one stalls the CPU.
func (e *endpoint[M]) write(seq uint64, payload []byte, step *scenario.Step) bool {
	binary, err := step != nil && step.Binary, engine.ErrQueueFull
	if e.held.empty() {
		e.Build(&e.request, Request{e.id, seq, payload, binary})
		err = e.channel.Send(&e.request)
	}
	if err != nil && !e.hold(Request{e.id, seq, payload, binary}, step, err) {
		return false
	}
	if e.transcript != nil {
		e.transcript.sent(seq, payload, step)
	}
	return true
}

// hold leaves a message to the carrier's goroutine, if all that it lacks is room.
func (e *endpoint[M]) hold(r Request, step *scenario.Step, err error) bool {
	if !errors.Is(err, engine.ErrQueueFull) {
		e.failedToSend(r, step, err)
		return false
	}
	h := &e.held
	if step != nil || e.datagrams { // other payloads stay valid
		h.copies = append(h.copies, r.Payload...)
		r.Payload = h.copies[len(h.copies)-len(r.Payload):]
	}
	h.requests = append(h.requests, r)
	e.signal()
	return true
}

// failedToSend ends the run, unless the channel is merely closing.
func (e *endpoint[M]) failedToSend(r Request, step *scenario.Step, err error) {
	if errors.Is(err, net.ErrClosed) || errors.Is(err, context.Canceled) {
		return
	}
	var place string
	if step != nil {
		place = step.Where + ": "
	}
	e.run.abort(fmt.Errorf("loadgen: %scannot send a payload of %d bytes: %w", place, len(r.Payload), err))
}

// drain runs on the carrier's goroutine. It waits for room for the held messages, and then stands
// in for the replies of a one-way run: those requests succeed once they have been written.
func (e *endpoint[M]) drain(ctx context.Context, c channel[M]) {
	e.mu.Lock()
	defer e.mu.Unlock()
	for h := &e.held; e.channel == c && !h.empty(); {
		r := h.requests[h.next]
		e.Build(&e.request, r) // nothing else builds while a message is held
		if err := e.unlocked(func() error { return c.SendContext(ctx, &e.request) }); err != nil {
			e.failedToSend(r, nil, err)
			return
		}
		if e.channel == c {
			if h.next++; h.next == len(h.requests) {
				*h = held{requests: h.requests[:0], copies: h.copies[:0]}
			}
		}
	}
	if written := e.started; e.oneWay && e.unlocked(func() error { return c.Flush(ctx) }) == nil {
		for u := e.unconfirmed.Oldest(); u != nil && u.Seq < written; u = e.unconfirmed.Oldest() {
			e.succeed(u.Value, u.Sent)
			e.unconfirmed.Pop()
		}
	}
	e.send(e.clock())
}

func (e *endpoint[M]) unlocked(wait func() error) error {
	e.mu.Unlock()
	defer e.mu.Lock()
	return wait()
}

// failUnconfirmed fails the one-way requests that were sent by the given time.
func (e *endpoint[M]) failUnconfirmed(cause Cause, sentBy, now time.Duration) {
	for u := range e.unconfirmed.Lose(sentBy) {
		e.fail(cause, u.Value, now)
	}
}
