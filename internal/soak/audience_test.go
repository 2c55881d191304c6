//go:build linux && !race

package soak

import (
	"context"
	"fmt"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/framewire-go/framewire/engine"
	"github.com/framewire-go/framewire/internal/testkit/testenv"
)

const (
	cycleRounds   = 36
	catchUpRounds = 10
	catchUpPosts  = 3 * roundPosts
)

// audience is all the subscribers in one run of TestManySubscribers.
type audience struct {
	addr   string
	policy engine.SlowPolicy
	groups map[kind]*group

	running context.Context // ends with the first failure, or when all leave
	leave   context.CancelCauseFunc

	published  atomic.Uint64
	unheard    atomic.Int64 // healthy subscribers that have yet to hear this round
	roundHeard chan struct{}
}

// group is the subscribers of one kind.
type group struct {
	members   []*subscriber
	following sync.WaitGroup
	released  context.Context
	release   context.CancelFunc
}

// gather connects n subscribers, of which a twentieth are slow and a twentieth stalled.
func gather(t *testing.T, addr string, policy engine.SlowPolicy, n int) *audience {
	a := &audience{
		addr: addr, policy: policy, roundHeard: make(chan struct{}, 1),
		groups: map[kind]*group{healthy: {}, slow: {}, stalled: {}},
	}
	a.running, a.leave = context.WithCancelCause(t.Context())
	for _, g := range a.groups {
		g.released, g.release = context.WithCancel(a.running)
		t.Cleanup(g.following.Wait)
	}
	for i := range n {
		s := &subscriber{audience: a, kind: healthy, index: i}
		switch i % 20 {
		case 0:
			s.kind, s.turns = slow, make(chan struct{}, catchUpPosts)
		case 10:
			s.kind = stalled
		}
		c, err := s.dial(a.running)
		check(t, err)
		g := a.groups[s.kind]
		g.members = append(g.members, s)
		g.following.Go(func() {
			if err := s.follow(a.running, c); err != nil {
				a.leave(fmt.Errorf("%s subscriber %d: %w", s.kind, i, err))
			}
		})
	}
	return a
}

// beginRound lets each slow subscriber read one, two or three messages, so that they
// do not all fall behind together. The slowest catch up at the end of each cycle, which
// is when a message that was kept could follow a newer one.
func (a *audience) beginRound() {
	round := a.published.Add(roundPosts) / roundPosts
	a.unheard.Store(int64(len(a.groups[healthy].members)))
	for i, s := range a.groups[slow].members {
		turns := 1 + i%3
		if turns == 1 && round%cycleRounds >= cycleRounds-catchUpRounds {
			turns = catchUpPosts
		}
		for range min(turns, cap(s.turns)-len(s.turns)) {
			s.turns <- struct{}{}
		}
	}
}

func (a *audience) heardRound() {
	if a.unheard.Add(-1) == 0 {
		a.roundHeard <- struct{}{}
	}
}

// complete reports whether nothing more is due after a tally. Only the message that
// KeepLatest has kept can come later, and that must be the last.
func (a *audience) complete(h *hearing) bool {
	return a.policy != engine.KeepLatest || h.count == 0 || h.next == a.published.Load()
}

// release has the subscribers of one kind catch up and check their tallies.
func (a *audience) release(t *testing.T, k kind) {
	t.Helper()
	g, done := a.groups[k], make(chan struct{})
	g.release()
	go func() { g.following.Wait(); close(done) }()
	a.await(t, "the "+string(k)+" subscribers to hear all that is due", done)
}

func (a *audience) await(t *testing.T, what string, done <-chan struct{}) {
	t.Helper()
	select {
	case <-done:
	case <-a.running.Done():
	case <-time.After(testenv.Patience):
		t.Fatalf("gave up waiting for %s", what)
	}
	check(t, context.Cause(a.running))
}
