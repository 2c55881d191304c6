package clock

import (
	"testing"
	"time"
)

func TestAHoldIsTakenOffThePeersClocks(t *testing.T) {
	for name, test := range map[string]struct{ before, after time.Duration }{
		"set before the hold": {90, 140},
		"set as it began":     {100, 150},
		"set during it":       {120, 150},
	} {
		c := clocks{held: 100, now: 150, heard: test.before, message: test.before, active: 1, wrote: 2}
		equal(t, "the length of the hold", c.release(), 50)
		equal(t, name, c, clocks{held: 100, now: 150, heard: test.after, message: test.after, active: 150, wrote: 2})
	}
}
