package clients

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"runtime"
	"slices"
	"sync"
	"time"

	"github.com/framewire-go/framewire/benchmarks/peers/internal/wire"
)

// Use is how a client is used. The zero value is no use.
type Use struct {
	Style      Style
	Goroutines int // for each connection; more than one only for [SharedCall]
}

// Job is a client, its use and its server.
type Job struct {
	Client string
	Use
	Addr string
}

// Runner runs one client and checks every message that it gets. Its methods have the
// shape that net/rpc asks for, and must not overlap.
type Runner struct {
	job      Job
	dial     dial
	payloads *wire.Sequence
	callers  []*caller

	allocations uint64
}

// caller is what one goroutine keeps between turns.
type caller struct {
	exchange exchange
	position uint // in the sequence of payloads
}

// Aim sets the job. It comes before any other call.
func (r *Runner) Aim(job Job, _ *struct{}) error {
	r.job, r.dial, r.payloads = job, dialers[job.Client][job.Style], wire.NewSequence()
	if r.dial == nil {
		return fmt.Errorf("no client %q has the style %q", job.Client, job.Style)
	}
	return nil
}

// Connect adds n connections.
func (r *Runner) Connect(n int, _ *struct{}) error {
	for range n {
		newExchange, err := r.dial(context.Background(), r.job.Addr)
		if err != nil {
			return err
		}
		// Each goroutine starts at another payload, so that a reply to the wrong one is caught.
		for i := range uint(r.job.Goroutines) {
			r.callers = append(r.callers, &caller{newExchange(), i})
		}
	}
	return nil
}

// Echo has every goroutine exchange messages for a turn, and counts those that came.
func (r *Runner) Echo(turn time.Duration, messages *int) error {
	// The clock costs more than a message of a stream, so it is read once for many.
	stride := max(8, 256/len(r.callers))
	end := time.Now().Add(turn)
	counts, errs := make([]int, len(r.callers)), make([]error, len(r.callers))
	var goroutines sync.WaitGroup
	start := make(chan struct{})
	for i, c := range r.callers {
		goroutines.Go(func() {
			<-start
			counts[i], errs[i] = c.runUntil(end, stride, r.payloads)
		})
	}
	var before, after runtime.MemStats
	runtime.ReadMemStats(&before)
	close(start)
	goroutines.Wait()
	runtime.ReadMemStats(&after)
	r.allocations += after.Mallocs - before.Mallocs
	for _, count := range counts {
		*messages += count
	}
	return errors.Join(slices.CompactFunc(errs, errors.Is)...)
}

// Allocations counts the objects that the process has allocated during turns. It leaves
// out those that start a turn, which would show in a turn of few messages.
func (r *Runner) Allocations(_ struct{}, count *uint64) error {
	*count = r.allocations
	return nil
}

func (c *caller) runUntil(end time.Time, stride int, payloads *wire.Sequence) (count int, err error) {
	ctx := context.Background()
	for count == 0 || time.Now().Before(end) {
		for range stride {
			want := payloads.At(c.position)
			got, err := c.exchange(ctx, want)
			if err != nil {
				return count, err
			}
			if !bytes.Equal(got, want) {
				return count, errWrongReply
			}
			c.position++
			count++
		}
	}
	return count, nil
}
