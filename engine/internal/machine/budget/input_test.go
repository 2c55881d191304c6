package budget

import (
	"slices"
	"strings"
	"testing"
	"time"
)

// holders is a set of shares, each named by a letter. It records whom a budget wakes.
type holders struct {
	shares map[byte]*share
	woken  []byte
}

type holder struct {
	all  *holders
	name byte
}

func (h holder) Wake() { h.all.woken = append(h.all.woken, h.name) }

// share returns the share of the given name. Those later in the alphabet have
// waited for less long.
func (h *holders) share(name byte) *share {
	if h.shares == nil {
		h.shares = map[byte]*share{}
	}
	if h.shares[name] == nil {
		h.shares[name] = &share{owner: holder{h, name}, since: time.Duration(name)}
	}
	return h.shares[name]
}

func (h *holders) takeWoken() (woken string) {
	woken, h.woken = string(h.woken), nil
	return woken
}

func names(list []*share) string {
	var b strings.Builder
	for _, s := range list {
		b.WriteByte(s.owner.(holder).name)
	}
	return b.String()
}

func TestTheLineIsServedFromBothEnds(t *testing.T) {
	var f fund
	var h holders
	h.share('d').since = h.share('c').since // of two that are equal, the first to come is first
	for _, name := range []byte("cebadfeg") {
		f.setWaiting(h.share(name), true)
	}
	f.setWaiting(h.share('g'), false)
	f.setWaiting(h.share('g'), false)
	equal(t, "the line", names(f.line), "abcdef")
	f.serveLine(func(s *share) bool { return s != h.share('e') })
	equal(t, "woken", h.takeWoken(), "fabdc")
	equal(t, "the line", names(f.line), "e")
}

func TestInputBudget(t *testing.T) {
	const limit, margin = 100, 10
	type outcome struct {
		grant   grant
		evicted bool
		used    int
		level   level
		woken   string
	}
	type step struct {
		who    byte
		demand inputDemand
		want   outcome
	}
	wants := func(claim int) inputDemand { return inputDemand{claim: claim, mayBeExempt: true} }
	for name, steps := range map[string][]step{
		"tight within the margin": {
			{'a', inputDemand{held: 90}, outcome{used: 90}},
			{'b', inputDemand{held: 1}, outcome{used: 91, level: tight}},
			{'a', inputDemand{held: 200}, outcome{used: 201, level: tight}},
			{'a', inputDemand{}, outcome{used: 1}},
		},
		"a claim is reserved if it fits": {
			{'a', inputDemand{held: 30, claim: 70, mayBeExempt: true}, outcome{grant: reserved, used: 100, level: tight}},
			{'a', inputDemand{held: 30, claim: 71}, outcome{used: 30, level: tight}},
			{'a', inputDemand{held: 30, mayBeExempt: true}, outcome{used: 30}},
		},
		"freed memory is set aside for those it is enough for": {
			{'a', inputDemand{held: 90}, outcome{used: 90}},
			{'b', inputDemand{held: 5, claim: 20}, outcome{used: 95, level: tight}},
			{'c', inputDemand{claim: 60}, outcome{used: 95, level: tight}},
			{'a', inputDemand{held: 75}, outcome{used: 100, level: tight, woken: "b"}},
			{'b', inputDemand{held: 5, claim: 20}, outcome{grant: reserved, used: 100, level: tight}},
			{'a', inputDemand{}, outcome{used: 85, woken: "c"}},
		},
		"the exemption goes to one at a time, the newest and the oldest by turns": {
			{'z', inputDemand{held: 200, mayBeExempt: true}, outcome{used: 200, level: tight}},
			{'f', wants(1), outcome{grant: exemption, used: 200, level: tight}},
			{'a', inputDemand{claim: 1}, outcome{used: 200, level: tight}},
			{'b', wants(1), outcome{used: 200, level: tight}},
			{'c', wants(1), outcome{used: 200, level: tight}},
			{'d', wants(1), outcome{used: 200, level: tight}},
			{'e', wants(1), outcome{used: 200, level: tight}},
			{'f', wants(0), outcome{grant: exemption, used: 200, level: tight}},
			{'f', inputDemand{}, outcome{used: 200, level: tight, woken: "e"}},
			{'e', wants(1), outcome{grant: exemption, used: 200, level: tight}},
			{'e', inputDemand{}, outcome{used: 200, level: tight, woken: "b"}},
			{'b', inputDemand{}, outcome{used: 200, level: tight, woken: "d"}},
			{'d', inputDemand{}, outcome{used: 200, level: tight, woken: "c"}},
			{'c', inputDemand{}, outcome{used: 200, level: tight}},
		},
		"the stalled go when somebody waits, the longest stall first": {
			{'b', inputDemand{held: 40, stalled: true}, outcome{used: 40}},
			{'a', inputDemand{held: 40, stalled: true}, outcome{used: 80}},
			{'b', inputDemand{held: 40, stalled: true}, outcome{used: 80}},
			{'c', inputDemand{claim: 30}, outcome{used: 80, level: tight, woken: "b"}},
			{'a', inputDemand{held: 40, stalled: true}, outcome{used: 80, level: tight, woken: "b"}},
			{'b', inputDemand{held: 40, stalled: true}, outcome{evicted: true, used: 80, level: tight}},
			{'b', inputDemand{}, outcome{used: 70, woken: "c"}},
			{'a', inputDemand{held: 40, stalled: true}, outcome{used: 70}},
		},
	} {
		t.Run(name, func(t *testing.T) {
			b, h := &InputBudget{fund: fund{Limit: limit}}, holders{}
			for i, step := range steps {
				g, evicted := b.settle(h.share(step.who), step.demand, margin)
				equal(t, "the one with the exemption is in line", slices.Contains(b.line, b.exempt), false)
				if got := (outcome{g, evicted, b.Used(), b.level.Load(), h.takeWoken()}); got != step.want {
					t.Fatalf("step %d: got %+v, want %+v", i, got, step.want)
				}
			}
		})
	}
}

func TestOutputBudget(t *testing.T) {
	type outcome struct {
		evicted     bool
		level       level
		line, woken string
	}
	type step struct {
		who    byte
		demand outputDemand
		want   outcome
	}
	for name, steps := range map[string][]step{
		"levels": {
			{'a', outputDemand{held: 74}, outcome{level: calm}},
			{'a', outputDemand{held: 75}, outcome{level: tight}},
			{'a', outputDemand{held: 99}, outcome{level: tight}},
			{'b', outputDemand{held: 1}, outcome{level: full}},
			{'b', outputDemand{held: 25}, outcome{level: full}},
			{'b', outputDemand{held: 26}, outcome{level: overfull}},
			{'a', outputDemand{}, outcome{level: calm}},
		},
		"those that wait are woken when the level falls": {
			{'a', outputDemand{held: 100}, outcome{level: full}},
			{'b', outputDemand{waitsAt: overfull}, outcome{level: full}},
			{'c', outputDemand{waitsAt: full}, outcome{level: full, line: "c"}},
			{'a', outputDemand{held: 125}, outcome{level: overfull, line: "c"}},
			{'a', outputDemand{held: 99}, outcome{level: tight, woken: "c"}},
		},
		"one that is alone may stall": {
			{'a', outputDemand{held: 100, stalled: true}, outcome{level: full}},
			{'a', outputDemand{held: 100, stalled: true, waitsAt: full}, outcome{level: full, line: "a"}},
			{'b', outputDemand{waitsAt: full}, outcome{level: full, line: "ab", woken: "a"}},
			{'a', outputDemand{held: 100, stalled: true}, outcome{evicted: true, level: full, line: "b"}},
			{'a', outputDemand{held: 100}, outcome{level: full, line: "b"}},
		},
		"the stalled go when the budget is full, the longest stall first": {
			{'b', outputDemand{held: 50, stalled: true}, outcome{level: calm}},
			{'a', outputDemand{held: 49, stalled: true}, outcome{level: tight}},
			{'a', outputDemand{held: 50, stalled: true}, outcome{level: full, woken: "b"}},
			{'b', outputDemand{held: 50, stalled: true}, outcome{evicted: true, level: full}},
			{'b', outputDemand{}, outcome{level: calm}},
		},
	} {
		t.Run(name, func(t *testing.T) {
			b, h := &OutputBudget{fund{Limit: 100}}, holders{}
			for i, step := range steps {
				evicted := b.settle(h.share(step.who), step.demand)
				if got := (outcome{evicted, b.level.Load(), names(b.line), h.takeWoken()}); got != step.want {
					t.Fatalf("step %d: got %+v, want %+v", i, got, step.want)
				}
			}
		})
	}
}
