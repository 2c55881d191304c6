//go:build !linux

package pace

import (
	"context"
	"time"
)

// alarm sleeps on one reused timer.
type alarm struct {
	done  <-chan struct{}
	timer *time.Timer
}

func newAlarm(ctx context.Context) *alarm { return &alarm{ctx.Done(), time.NewTimer(Never)} }

func (a *alarm) set(d time.Duration) { a.timer.Reset(d) }

func (a *alarm) wait() {
	select {
	case <-a.timer.C:
	case <-a.done:
	}
}

func (a *alarm) close() { a.timer.Stop() }
