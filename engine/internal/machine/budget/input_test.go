package budget

import (
	"slices"
	"testing"
	"time"

	"github.com/framewire-go/framewire/internal/testkit/expect"
)

// settleInput settles the account of the given name. Those later in the alphabet began
// their messages later.
func settleInput(b *Input, h *holders[InputAccount], name byte, d InputDemand) (Grant, bool) {
	account, owner := h.get(name)
	return b.Settle(account, owner, d, time.Duration(name))
}

func TestReadersAreServedFromBothEnds(t *testing.T) {
	var b Input
	var h holders[InputAccount]
	b.Init(100, 10)
	settleInput(&b, &h, 'z', InputDemand{Held: 100})
	for _, name := range []byte("cebafeg") {
		settleInput(&b, &h, name, InputDemand{Claim: 1})
	}
	account, owner := h.get('d')
	b.Settle(account, owner, InputDemand{Claim: 1}, 'c') // of two that are equal, the first to come is first
	settleInput(&b, &h, 'e', InputDemand{Claim: 101})
	settleInput(&b, &h, 'g', InputDemand{})
	settleInput(&b, &h, 'g', InputDemand{})
	settleInput(&b, &h, 'z', InputDemand{})
	expect.Equal(t, "woken", h.takeWoken(), "fabdc")
	expect.Equal(t, "charged to one that was woken", b.Charged(account), 1)
	expect.Equal(t, "still waiting", len(b.readers), 1)
}

func TestInputBudget(t *testing.T) {
	const limit, margin = 100, 10
	type outcome struct {
		grant      Grant
		evicted    bool
		used       int
		tight      bool
		woken      string
		noInflates bool
	}
	type step struct {
		who    byte
		demand InputDemand
		want   outcome
	}
	wants := func(claim int) InputDemand { return InputDemand{Claim: claim, MayBeExempt: true} }
	for name, steps := range map[string][]step{
		"tight within the margin": {
			{'a', InputDemand{Held: 90}, outcome{used: 90}},
			{'b', InputDemand{Held: 1}, outcome{used: 91, tight: true}},
			{'a', InputDemand{Held: 200}, outcome{used: 201, tight: true}},
			{'a', InputDemand{}, outcome{used: 1}},
		},
		"a claim is reserved if it fits": {
			{'a', InputDemand{Held: 30, Claim: 70, MayBeExempt: true}, outcome{grant: Reserved, used: 100, tight: true}},
			{'a', InputDemand{Held: 30, Claim: 71}, outcome{used: 30, tight: true}},
			{'a', InputDemand{Held: 30, MayBeExempt: true}, outcome{used: 30}},
		},
		"freed memory is set aside for those it is enough for": {
			{'a', InputDemand{Held: 90}, outcome{used: 90}},
			{'b', InputDemand{Held: 5, Claim: 20}, outcome{used: 95, tight: true}},
			{'c', InputDemand{Claim: 60}, outcome{used: 95, tight: true}},
			{'a', InputDemand{Held: 75}, outcome{used: 100, tight: true, woken: "b"}},
			{'b', InputDemand{Held: 5, Claim: 20}, outcome{grant: Reserved, used: 100, tight: true}},
			{'a', InputDemand{}, outcome{used: 85, woken: "c"}},
		},
		"the exemption goes to one at a time, the newest and the oldest by turns": {
			{'z', InputDemand{Held: 200, MayBeExempt: true}, outcome{used: 200, tight: true}},
			{'f', wants(1), outcome{grant: Exemption, used: 200, tight: true}},
			{'a', InputDemand{Claim: 1}, outcome{used: 200, tight: true}},
			{'b', wants(1), outcome{used: 200, tight: true}},
			{'c', wants(1), outcome{used: 200, tight: true}},
			{'d', wants(1), outcome{used: 200, tight: true}},
			{'e', wants(1), outcome{used: 200, tight: true}},
			{'f', wants(0), outcome{grant: Exemption, used: 200, tight: true}},
			{'f', InputDemand{}, outcome{used: 200, tight: true, woken: "e"}},
			{'e', wants(1), outcome{grant: Exemption, used: 200, tight: true}},
			{'e', InputDemand{}, outcome{used: 200, tight: true, woken: "b"}},
			{'b', InputDemand{}, outcome{used: 200, tight: true, woken: "d"}},
			{'d', InputDemand{}, outcome{used: 200, tight: true, woken: "c"}},
			{'c', InputDemand{}, outcome{used: 200, tight: true}},
		},
		"the stalled go when somebody waits, the longest stall first": {
			{'b', InputDemand{Held: 40, Stalled: true}, outcome{used: 40}},
			{'a', InputDemand{Held: 40, Stalled: true}, outcome{used: 80}},
			{'b', InputDemand{Held: 40, Stalled: true}, outcome{used: 80}},
			{'c', InputDemand{Claim: 30}, outcome{used: 80, tight: true, woken: "b"}},
			{'a', InputDemand{Held: 40, Stalled: true}, outcome{used: 80, tight: true, woken: "b"}},
			{'b', InputDemand{Held: 40, Stalled: true}, outcome{evicted: true, used: 80, tight: true}},
			{'b', InputDemand{}, outcome{used: 70, woken: "c"}},
			{'a', InputDemand{Held: 40, Stalled: true}, outcome{used: 70}},
		},
		"inflating stops when the budget is full, and a quarter of it is inflated": {
			{'a', InputDemand{Held: 99, Inflated: 99}, outcome{used: 99, tight: true}},
			{'a', InputDemand{Held: 100, Inflated: 24}, outcome{used: 100, tight: true}},
			{'b', InputDemand{Inflated: 1}, outcome{used: 100, tight: true, noInflates: true}},
			{'b', InputDemand{}, outcome{used: 100, tight: true}},
		},
		"those that wait to inflate are woken one at a time, in order": {
			{'a', InputDemand{Held: 100, Inflated: 100}, outcome{used: 100, tight: true, noInflates: true}},
			{'c', InputDemand{Inflates: true}, outcome{used: 100, tight: true, noInflates: true}},
			{'b', InputDemand{Inflates: true}, outcome{used: 100, tight: true, noInflates: true}},
			{'d', InputDemand{Inflates: true}, outcome{used: 100, tight: true, noInflates: true}},
			{'a', InputDemand{}, outcome{woken: "c"}},
			{'a', InputDemand{Held: 100, Inflated: 100}, outcome{used: 100, tight: true, noInflates: true}},
			{'c', InputDemand{Inflates: true}, outcome{used: 100, tight: true, noInflates: true}}, // it keeps its place
			{'a', InputDemand{}, outcome{woken: "c"}},
			{'a', InputDemand{}, outcome{}},
			{'c', InputDemand{}, outcome{woken: "b"}},
			{'b', InputDemand{}, outcome{woken: "d"}},
			{'d', InputDemand{}, outcome{}},
		},
		"the stalled also go for one that cannot inflate": {
			{'a', InputDemand{Held: 100, Inflated: 100, Stalled: true}, outcome{used: 100, tight: true, noInflates: true}},
			{'b', InputDemand{Inflates: true}, outcome{used: 100, tight: true, noInflates: true, woken: "a"}},
			{'c', InputDemand{Inflates: true}, outcome{used: 100, tight: true, noInflates: true, woken: "a"}},
			{'a', InputDemand{Held: 100, Inflated: 100, Stalled: true}, outcome{evicted: true, used: 100, tight: true, noInflates: true}},
			{'a', InputDemand{Held: 50, Stalled: true}, outcome{used: 50, woken: "b"}},
		},
	} {
		t.Run(name, func(t *testing.T) {
			var b Input
			var h holders[InputAccount]
			b.Init(limit, margin)
			for i, step := range steps {
				g, evicted := settleInput(&b, &h, step.who, step.demand)
				expect.Equal(t, "the one with the exemption is in line", slices.Contains(b.readers, b.exempt), false)
				if got := (outcome{g, evicted, b.Used(), b.Tight(), h.takeWoken(), !b.MayInflate()}); got != step.want {
					t.Fatalf("step %d: got %+v, want %+v", i, got, step.want)
				}
			}
		})
	}
}
