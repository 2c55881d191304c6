package machine

import (
	"fmt"
	"testing"
	"time"

	"github.com/framewire-go/framewire/codec"
	"github.com/framewire-go/framewire/internal/testkit/expect"
)

// behindAWrapper returns a connection whose write waits in a wrapper, above a kernel
// that holds so many bytes.
func (w *world) behindAWrapper(size, untaken int) *link {
	w.wrapped = true
	c := w.behind(size, func(c *link) { c.unacknowledged = untaken })
	w.wrapped = false
	return c
}

func TestProgressUnderAWrapperIsToldFromTheKernelsQueue(t *testing.T) {
	for name, test := range map[string]struct {
		change int
		after  time.Duration
	}{
		"it shrinks":        {-1, 2 * writeTime},
		"it is filled anew": {1, 2 * writeTime},
		"it stays":          {0, writeTime},
	} {
		t.Run(name, func(t *testing.T) {
			c := newWorld(t).behindAWrapper(10, 1000)
			c.pass(quietTime)
			c.unacknowledged += test.change
			c.endsAfter(test.after-quietTime, codec.ReasonWriteTimeout)
		})
	}
}

func TestEachWriteUnderAWrapperIsWatchedAfresh(t *testing.T) {
	c := newWorld(t).behindAWrapper(10, 1000)
	c.pass(time.Second)
	c.unacknowledged = 500
	c.take(1)
	c.endsAfter(writeTime, codec.ReasonWriteTimeout)
}

func TestOnlyUnderAWrapperIsTheKernelsQueueWatched(t *testing.T) {
	c := newWorld(t).open(notReading)
	c.change(func() { c.m.SetIdleTimeout(idleTime) })
	c.send("a")
	c.turns = 0
	c.pass(writeTime - 1)
	expect.Equal(t, "turns", c.turns, 0)
}

func TestAReaderUnderAWrapperMustKeepThePace(t *testing.T) {
	for change, stalled := range map[int]bool{-minProgress: false, minProgress: false, 1 - minProgress: true, minProgress - 1: true} {
		w := newWorld(t, outputBudget(1024))
		c := w.behindAWrapper(1024, 1000)
		w.open().arrive("a\n")
		w.pass(quietTime)
		c.unacknowledged += change
		w.pass(stallTime - quietTime)
		c.is(fmt.Sprint("Ended after a change of ", change), Ended, stalled)
	}
}
