package budget

import (
	"fmt"
	"testing"

	"github.com/framewire-go/framewire/internal/testkit/expect"
)

// The shares of this budget end at 600, and its reserve at 700.
const outputLimit, typical = 800, 100

func TestTheDivisionsOfTheOutputBudget(t *testing.T) {
	type level struct {
		share         int
		reserve, full bool
	}
	var b Output
	var h holders[OutputAccount]
	b.Init(outputLimit, typical)
	expect.Equal(t, "the share of an empty budget", b.Share(), 2400)
	for used, want := range map[int]level{
		0:   {2400, true, false},
		480: {480, true, false}, // all that one connection can reach alone
		599: {4, true, false},
		600: {0, true, false},
		699: {0, true, false},
		700: {0, false, false},
		799: {0, false, false},
		800: {0, false, true},
		900: {0, false, true},
	} {
		account, owner := h.get('a')
		b.Settle(account, owner, holds(used))
		expect.Equal(t, "Used", b.Used(), used)
		expect.Equal(t, fmt.Sprint("with ", used, " used"), level{b.Share(), b.HasReserve(), b.Full()}, want)
	}
}

func TestSharedBytesAreChargedOnce(t *testing.T) {
	var b Output
	var h holders[OutputAccount]
	b.Init(outputLimit, typical)
	b.ChargeShared(outputLimit)
	expect.Equal(t, "Full with nobody to evict", b.Full(), false)
	for _, name := range []byte("ab") {
		account, owner := h.get(name)
		b.Settle(account, owner, OutputDemand{Own: 1, Holding: 1 + outputLimit, Handler: name == 'b'})
	}
	expect.Equal(t, "Used", b.Used(), outputLimit+2)
	expect.Equal(t, "Full", b.Full(), true)
	b.ChargeShared(-outputLimit)
	expect.Equal(t, "woken", h.takeWoken(), "b")
	expect.Equal(t, "Share", b.Share(), 4*598)
}

func TestAGrantedClaimIsReserved(t *testing.T) {
	var b Output
	var h holders[OutputAccount]
	b.Init(outputLimit, typical)
	account, owner := h.get('a')
	b.Settle(account, owner, OutputDemand{Own: 10, Claim: 30})
	charged, reserved := b.Charged(account)
	expect.Equal(t, "charged and reserved", [2]int{charged, reserved}, [2]int{40, 30})
}

func holds(n int) OutputDemand     { return OutputDemand{Own: n, Holding: n} }
func stalls(n int) OutputDemand    { return OutputDemand{Own: n, Holding: n, Stalled: true} }
func overShare(n int) OutputDemand { return OutputDemand{Own: n, Holding: n, OverShare: true} }
func claims(n int) OutputDemand    { return OutputDemand{Claim: n} }

func TestOutputBudget(t *testing.T) {
	type outcome struct {
		used     int
		woken    string
		granted  bool
		verdict  Verdict
		evicting bool
	}
	type step struct {
		who    byte
		demand OutputDemand
		want   outcome
	}
	nothing, waits, overdue := OutputDemand{}, OutputDemand{Handler: true}, OutputDemand{Handler: true, Overdue: true}
	for name, steps := range map[string][]step{
		"senders are served in order, and only as many as fit": {
			{'z', holds(600), outcome{used: 600}},
			{'c', claims(50), outcome{used: 600}},
			{'a', claims(50), outcome{used: 600}},
			{'d', claims(500), outcome{used: 600}},
			{'b', claims(50), outcome{used: 600}},
			{'c', claims(50), outcome{used: 600}}, // it keeps its place
			{'z', holds(500), outcome{used: 600, woken: "ca"}},
			{'c', claims(50), outcome{used: 600, granted: true}},
			{'c', holds(49), outcome{used: 1099, woken: "d"}}, // any room admits a message of any size
			{'d', nothing, outcome{used: 649, woken: "b"}},
			{'a', claims(50), outcome{used: 649, granted: true}},
		},
		"a sender that leaves the line loses its place": {
			{'z', holds(600), outcome{used: 600}},
			{'a', claims(50), outcome{used: 600}},
			{'b', claims(50), outcome{used: 600}},
			{'a', nothing, outcome{used: 600}},
			{'a', claims(50), outcome{used: 600}},
			{'z', holds(599), outcome{used: 649, woken: "b"}},
		},
		"handlers are woken in order, and only as many as are expected to fit": {
			{'z', holds(800), outcome{used: 800}},
			{'c', waits, outcome{used: 800}},
			{'a', waits, outcome{used: 800}},
			{'d', waits, outcome{used: 800}},
			{'b', waits, outcome{used: 800}},
			{'z', holds(600), outcome{used: 600, woken: "ca"}},
			{'z', holds(600), outcome{used: 600}},
			{'c', holds(200), outcome{used: 800}},
			{'a', waits, outcome{used: 800}}, // its turn was of no use, and it keeps its place
			{'c', holds(199), outcome{used: 799, woken: "a"}},
			{'a', nothing, outcome{used: 799, woken: "d"}},
			{'d', nothing, outcome{used: 799, woken: "b"}},
		},
		"with no holder to evict, handlers go one at a time": {
			{'z', OutputDemand{Own: 800}, outcome{used: 800}},
			{'a', waits, outcome{used: 800, woken: "a"}},
			{'b', waits, outcome{used: 800}},
			{'a', nothing, outcome{used: 800, woken: "b"}},
		},
		"those over their share are woken as it grows, the smallest first": {
			{'z', holds(400), outcome{used: 400}},
			{'y', holds(200), outcome{used: 600}},
			{'a', overShare(120), outcome{used: 720}},
			{'b', overShare(80), outcome{used: 800}},
			{'z', holds(180), outcome{used: 580}},
			{'z', holds(179), outcome{used: 579, woken: "b"}},
			{'z', holds(100), outcome{used: 500}}, // b is expected to take the room
			{'b', holds(80), outcome{used: 500, woken: "a"}},
		},
		"one that is woken for two reasons is expected once": {
			{'z', holds(800), outcome{used: 800}},
			{'a', OutputDemand{Own: 10, Holding: 10, OverShare: true, Handler: true}, outcome{used: 810}},
			{'b', overShare(20), outcome{used: 830}},
			{'z', holds(400), outcome{used: 430, woken: "aab"}},
		},
		"one that is alone may stall": {
			{'a', stalls(900), outcome{used: 900}},
			{'b', waits, outcome{used: 900, woken: "a", evicting: true}},
			{'a', stalls(900), outcome{used: 900, woken: "a", evicting: true, verdict: EvictStalled}},
			{'a', holds(900), outcome{used: 900}},
		},
		"the stalled go for a sender that waits": {
			{'a', stalls(600), outcome{used: 600}},
			{'b', claims(1), outcome{used: 600, woken: "a", evicting: true}},
			{'a', nothing, outcome{used: 1, woken: "b"}},
		},
		"but not for a handler that is about to have its turn": {
			{'a', holds(800), outcome{used: 800}},
			{'b', waits, outcome{used: 800}},
			{'c', waits, outcome{used: 800}},
			{'a', stalls(799), outcome{used: 799, woken: "b"}},
		},
		"the stalled go when the reserve is used up, the longest stall first": {
			{'b', stalls(300), outcome{used: 300}},
			{'a', stalls(399), outcome{used: 699}},
			{'a', stalls(400), outcome{used: 700, woken: "b", evicting: true}},
			{'b', stalls(300), outcome{used: 700, woken: "b", evicting: true, verdict: EvictStalled}},
			{'b', nothing, outcome{used: 400}},
		},
		"the largest go once a handler is overdue, and only as many as it takes": {
			{'a', holds(300), outcome{used: 300}},
			{'b', holds(500), outcome{used: 800}},
			{'c', holds(400), outcome{used: 1200}},
			{'d', holds(100), outcome{used: 1300}},
			{'h', waits, outcome{used: 1300}},
			{'h', overdue, outcome{used: 1300, woken: "b", evicting: true}},
			{'c', holds(400), outcome{used: 1300, woken: "b", evicting: true}},
			{'b', holds(500), outcome{used: 1300, woken: "b", evicting: true, verdict: EvictLargest}},
			{'b', nothing, outcome{used: 800, woken: "c", evicting: true}},
			{'c', nothing, outcome{used: 400, woken: "h"}},
			{'h', holds(400), outcome{used: 800}},
		},
		"the stalled go before the largest": {
			{'a', holds(700), outcome{used: 700}},
			{'b', holds(100), outcome{used: 800}},
			{'h', overdue, outcome{used: 800, woken: "a", evicting: true}},
			{'b', stalls(100), outcome{used: 800, woken: "b", evicting: true, verdict: EvictStalled}},
		},
	} {
		t.Run(name, func(t *testing.T) {
			var b Output
			var h holders[OutputAccount]
			b.Init(outputLimit, typical)
			for i, step := range steps {
				account, owner := h.get(step.who)
				granted, verdict := b.Settle(account, owner, step.demand)
				expect.Equal(t, fmt.Sprint("step ", i), outcome{b.Used(), h.takeWoken(), granted, verdict, b.Evicting()}, step.want)
			}
		})
	}
}
