//go:build unix

package soak

// This file has what good clients send, and how they check what comes back.

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"strconv"
	"sync"
	"sync/atomic"

	"github.com/framewire-go/framewire/codec"
	"github.com/framewire-go/framewire/engine"
)

// letters has no line end, so that a payload suits every protocol.
var letters = func() []byte {
	b, rng := make([]byte, 3<<20), rand.New(rand.NewPCG(0, 0))
	for i := range b {
		b[i] = 'a' + byte(rng.IntN(26))
	}
	return b
}()

// payloads returns a conversation's messages, one after another. Each names its
// conversation and its place, so none can pass for another.
func payloads(conversation uint64) func() []byte {
	rng, sequence := rand.New(rand.NewPCG(conversation, 0)), 0
	return func() []byte {
		size := rng.IntN(1 << rng.IntN(12))
		if rng.IntN(40) == 0 {
			size = rng.IntN(300 << 10)
		}
		sequence++
		return append(fmt.Appendf(nil, "%x/%d/", conversation, sequence), letters[rng.IntN(1<<20):][:size]...)
	}
}

// news returns a message that no client asked for. Its number determines the
// rest, so that anyone can check it.
func news(number int) []byte {
	return append(fmt.Appendf(nil, "!%d/", number), letters[number%(1<<20):][:number*7919%(8<<10)]...)
}

// nextReply returns the payload of the next message that is not sound news.
func nextReply[M any](ctx context.Context, w wire[M], c *engine.Conn[M]) ([]byte, error) {
	ctx, cancel := context.WithTimeout(ctx, *patience)
	defer cancel()
	for {
		m, err := c.Receive(ctx)
		if err != nil {
			return nil, err
		}
		payload := w.get(m)
		head, _, _ := bytes.Cut(payload, []byte("/"))
		number, err := strconv.ParseUint(string(bytes.TrimPrefix(head, []byte("!"))), 10, 31)
		if err != nil || !bytes.Equal(payload, news(int(number))) {
			return payload, nil
		}
	}
}

func sameReply(i int, got, want []byte) error {
	if !bytes.Equal(got, want) {
		return fmt.Errorf("reply %d is %d bytes %.30q, want %d bytes %.30q", i, len(got), got, len(want), want)
	}
	return nil
}

// streamThrough sends as fast as it is let, half-closes in some conversations,
// and checks that exactly what it sent comes back.
func (s *service[M]) streamThrough(ctx context.Context, rng *rand.Rand, w wire[M], c *engine.Conn[M]) (int, error) {
	id, count, halfClose := rng.Uint64(), 1+rng.IntN(s.longest), rng.IntN(2) == 0
	sent := make(chan error, 1)
	go func() {
		var err error
		for next, i := payloads(id), 0; i < count && err == nil; i++ {
			err = c.SendContext(ctx, w.put(next()))
		}
		if halfClose && err == nil {
			err = c.CloseWrite()
		}
		sent <- err
	}()
	for next, i := payloads(id), 0; i < count; i++ {
		got, err := nextReply(ctx, w, c)
		if err != nil {
			return i, fmt.Errorf("reply %d of %d: %w", i, count, err)
		}
		if err := sameReply(i, got, next()); err != nil {
			return i, err
		}
	}
	if err := <-sent; err != nil || !halfClose {
		return count, errors.Join(err, c.Close())
	}
	if _, err := nextReply(ctx, w, c); !errors.Is(err, io.EOF) {
		return count, errors.Join(errors.New("no orderly close after the last reply"), err)
	}
	return count, nil
}

// callerOf returns the conversation that a payload names.
func callerOf(m *codec.Frame) (id uint64, isReply bool) {
	head, _, _ := bytes.Cut(m.Payload, []byte("/"))
	id, err := strconv.ParseUint(string(head), 16, 64)
	return id, err == nil
}

// callAtOnce has more goroutines call on one connection than the server works for
// at a time. Each must get its own replies.
func callAtOnce(ctx context.Context, rng *rand.Rand, w wire[codec.Frame], c *conn) (int, error) {
	var callers sync.WaitGroup
	var answered atomic.Int64
	errs := make([]error, 2*soakLimits.MaxInFlight)
	for caller := range errs {
		id, count := rng.Uint64(), 1+rng.IntN(25)
		callers.Go(func() {
			for next, i := payloads(id), 0; i < count && errs[caller] == nil; i++ {
				request := next()
				errs[caller] = c.Call(ctx, id, w.put(request), func(m *codec.Frame) error {
					answered.Add(1)
					return sameReply(i, m.Payload, request)
				})
			}
		})
	}
	callers.Wait()
	return int(answered.Load()), errors.Join(errors.Join(errs...), c.Close())
}
