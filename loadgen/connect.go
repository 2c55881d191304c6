package loadgen

// This file opens a run's connections for the first time.

import (
	"context"
	"slices"
	"sync"
	"time"

	"github.com/framewire-go/framewire/loadgen/internal/pace"
)

// The most first dials at once. Without a ramp there are few, so that they do
// not time out in a queue of their own making; a ramp sets its own pace.
const (
	concurrentDials = 16
	rampedDials     = 1024
)

// connectFirst opens one connection to each server, and returns the other lanes. Only these
// failures are fatal: the others are counted, and tried again.
func (r *run) connectFirst(ctx, alive context.Context) (rest []*lane, err error) {
	reached := make([]bool, len(r.config.targets()))
	for _, l := range slices.Concat(r.lanes, r.idle) {
		if reached[l.target] {
			rest = append(rest, l)
			continue
		}
		if err := l.carrier.open(ctx); err != nil && ctx.Err() == nil {
			return nil, r.medium.explainFirstFailure(ctx, l, err)
		}
		reached[l.target] = true
		r.carriers.Go(func() { l.carrier.keep(alive) })
	}
	return rest, nil
}

// connectRest returns once each of the lanes has been tried, or either context has ended.
func (r *run) connectRest(ctx, alive context.Context, rest []*lane) {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	defer context.AfterFunc(alive, cancel)()
	began := time.Now()
	dialling := make(chan struct{}, concurrentDials)
	if r.config.ConnectRamp > 0 {
		dialling = make(chan struct{}, rampedDials)
	}
	var opened sync.WaitGroup
	defer opened.Wait()
	for i, l := range rest {
		turn := r.config.ConnectRamp / time.Duration(len(rest)) * time.Duration(i+1)
		if !pace.Sleep(ctx, turn-time.Since(began)) {
			break
		}
		dialling <- struct{}{}
		opened.Add(1)
		r.carriers.Go(func() {
			_ = l.carrier.open(ctx) // the carrier has counted the error
			<-dialling
			opened.Done()
			l.carrier.keep(alive)
		})
	}
}
