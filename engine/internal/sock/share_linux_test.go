//go:build !framewire_gnet && !poll_opt && !framewire_portable

package sock

import (
	"testing"
	"time"
)

func TestWhenALoopExpectsLongTurns(t *testing.T) {
	const ms = time.Millisecond
	for _, c := range []struct {
		name              string
		turn, since, rest time.Duration // since is from the end of the turn to that of the rest
		want              bool
	}{
		{"light traffic", ms / 10, ms, ms, false},
		{"a long rest", ms / 10, longRest, longRest, true},
		{"soon after a long turn", 10 * ms, 100 * ms, ms, true},
		{"long after a long turn", 10 * ms, 200 * ms, ms, false},
		{"long after the process was stopped", time.Hour, maxWary, ms, false},
	} {
		var s sharing
		s.noteTurns(0, c.turn)
		now := c.turn + c.since
		if got := s.expectsLongTurns(now-c.rest, now); got != c.want {
			t.Errorf("%s: got %t, want %t", c.name, got, c.want)
		}
	}
}

func TestCensusAsksAnewOnlyInDoubtOfBusy(t *testing.T) {
	for _, busy := range []bool{false, true} {
		var c census
		c.busy.Store(busy)
		c.dueAt.Store(int64(time.Hour))
		c.doubtBusy()
		if due := c.dueAt.Load() == 0; due != busy {
			t.Errorf("after an answer of busy = %t, a new one is due = %t", busy, due)
		}
	}
}
