package clock

import (
	"testing"
	"time"

	"github.com/framewire-go/framewire/internal/testkit/expect"
)

func TestAHoldIsTakenOffThePeersClocks(t *testing.T) {
	for name, test := range map[string]struct{ before, after time.Duration }{
		"set before the hold": {90, 140},
		"set as it began":     {100, 150},
		"set during it":       {120, 150},
	} {
		c := Clocks{now: 150, moments: [...]time.Duration{Held: 100, Heard: test.before, Message: test.before, Active: 1, Wrote: 2}}
		expect.Equal(t, "the length of the hold", c.Release(), 50)
		expect.Equal(t, name, c.moments, [...]time.Duration{Held: 100, Heard: test.after, Message: test.after, Active: 150, Wrote: 2})
	}
}

func all(c *Clocks) (moments [slots]time.Duration) {
	for s := range slots {
		moments[s] = c.At(s)
	}
	return moments
}

func TestEachSlotKeepsItsOwnMoment(t *testing.T) {
	for s := range slots {
		c, want := New(5), [slots]time.Duration{Shaking: 5, Held: 5}
		c.Tick(7)
		c.Tick(6)
		c.Restart(s)
		want[s] = 7
		expect.Equal(t, "the moments", all(&c), want)
	}
}

func TestAnEstablishedConnectionKeepsNoRareSlots(t *testing.T) {
	c := New(5)
	c.Restart(Excused)
	c.Tick(9)
	c.Establish()
	expect.Equal(t, "the moments", all(&c), [slots]time.Duration{Heard: 9, Active: 9, Wrote: 9, Pinged: 9, Message: 9, Held: 5})
	expect.Equal(t, "the rare slots", c.rare, nil)

	c.Set(SendAfter, 20)
	c.Restart(Closing)
	c.Forget(SendAfter)
	expect.Equal(t, "the slot that was forgotten, and the other", [2]time.Duration{c.At(SendAfter), c.At(Closing)}, [2]time.Duration{0, 9})
}

func TestQuietSince(t *testing.T) {
	for _, test := range []struct{ heard, wrote, pinged, want time.Duration }{{2, 3, 1, 2}, {3, 2, 1, 2}, {2, 4, 3, 3}} {
		c := Clocks{moments: [Shaking]time.Duration{Heard: test.heard, Wrote: test.wrote, Pinged: test.pinged}}
		expect.Equal(t, "QuietSince", c.QuietSince(), test.want)
	}
}

func TestAHandshakeGetsItsWaitBack(t *testing.T) {
	c := New(5)
	c.Tick(8)
	c.Restart(Excused)
	c.Tick(108)
	c.ResumeHandshake()
	expect.Equal(t, "the start of the handshake", c.At(Shaking), 105)
}

func TestTheTimerOnlyMovesToAnEarlierTime(t *testing.T) {
	c := New(1)
	for _, step := range [][2]time.Duration{{Never, Never}, {20, 20}, {20, Never}, {30, Never}, {10, 10}} {
		expect.Equal(t, "the time to ask for", c.Schedule(step[0]), step[1])
	}
	c.Tick(9)
	expect.Equal(t, "Rang, a moment early", c.Rang(), false)
	expect.Equal(t, "WakeAt", c.WakeAt(), 10)
	c.Tick(10)
	expect.Equal(t, "Rang", c.Rang(), true)
	expect.Equal(t, "Rang, a second time", c.Rang(), false)
	expect.Equal(t, "a later time, once it has rung", c.Schedule(30), 30)
}
