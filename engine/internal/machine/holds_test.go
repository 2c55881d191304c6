package machine

import (
	"testing"

	"github.com/framewire-go/framewire/internal/testkit/expect"
)

func TestWhatEachHoldStops(t *testing.T) {
	type effect struct{ byApplication, handling, decoding bool }
	for hold, want := range map[holds]effect{
		holdPaused:       {true, true, true},
		holdForwarding:   {true, true, true},
		holdTasks:        {true, true, true},
		holdUpgrade:      {false, true, true},
		holdOutput:       {false, true, true},
		holdOutputBudget: {false, true, true},
		holdEncoder:      {false, true, true},
		holdInflating:    {false, false, true},
		holdMailbox:      {false, false, true}, // handling is what empties the mailbox
		holdInputBudget:  {},                   // and decoding is what frees the budget
		holdComputing:    {},
	} {
		expect.Equal(t, "the effect", effect{hold.has(byApplication), hold.has(stopHandling), hold.has(stopDecoding)}, want)
	}
}

func TestHoldsAreIndependent(t *testing.T) {
	var h holds
	h.set(holdPaused, true)
	h.set(holdOutput, true)
	h.set(holdOutput, true)
	h.set(holdMailbox, false)
	expect.Equal(t, "holds", h, holdPaused|holdOutput)
	h.set(holdOutput, false)
	expect.Equal(t, "holds", h, holdPaused)
}
