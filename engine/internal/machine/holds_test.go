package machine

import "testing"

func TestWhatEachHoldStops(t *testing.T) {
	type effect struct{ byApplication, handling, decoding bool }
	for hold, want := range map[holds]effect{
		holdPaused:       {true, true, true},
		holdForwarding:   {true, true, true},
		holdTasks:        {true, true, true},
		holdUpgrade:      {false, true, true},
		holdOutput:       {false, true, true},
		holdOutputBudget: {false, true, true},
		holdMailbox:      {false, false, true}, // handling is what empties the mailbox
		holdInputBudget:  {},                   // and decoding is what frees the budget
		holdComputing:    {},
	} {
		equal(t, "the effect", effect{hold.has(byApplication), hold.has(stopHandling), hold.has(stopDecoding)}, want)
	}
}

func TestHoldsAreIndependent(t *testing.T) {
	var h holds
	h.set(holdPaused, true)
	h.set(holdOutput, true)
	h.set(holdOutput, true)
	h.set(holdMailbox, false)
	equal(t, "holds", h, holdPaused|holdOutput)
	h.set(holdOutput, false)
	equal(t, "holds", h, holdPaused)
}

func TestGate(t *testing.T) {
	var g Gate
	for _, want := range [][2]bool{{true, false}, {true, true}, {true, true}, {false, true}, {false, false}} {
		g.set(want[0], want[1])
		equal(t, "stopped and lane blocked", [2]bool{g.bits.Load()&gateStopped != 0, g.LaneBlocked()}, want)
	}
}
