package machine

import (
	"strings"
	"testing"

	"github.com/framewire-go/framewire/engine/internal/machine/callback"
	"github.com/framewire-go/framewire/internal/testkit/expect"
)

func TestRepliesThatWaitForTheirTurnAreCharged(t *testing.T) {
	c := newWorld(t, maxInFlight(4), func(c *Config) { c.Allowance = smallest }).open()
	first, second, third := c.task("a", true), c.task("b", true), c.task("c", true)
	second()
	c.used(0, 0) // its storage fits the allowance
	third()
	c.used(0, 2*smallest)
	first()
	c.used(0, 0)
	c.wrote("abc")

	first, second = c.task("a", true), c.task(text(1000), true)
	second()
	c.close()
	c.used(0, 0) // although the first is still at work
	first()
}

func TestRepliesThatExceedTheShareStopTheInput(t *testing.T) {
	c := newWorld(t, outputBudget(tightBudget)).open()
	first, second := c.task("a", true), c.task(text(sharesEnd), true)
	second()
	c.arrive("m\n")
	c.handled("")
	first()
	c.handled("m")
}

func TestALargeSegmentIsChargedUntilItsLastByteHasLeft(t *testing.T) {
	for size, charged := range map[int]int{4 * allowance: 0, 8 * allowance: 8 * allowance} {
		c := newWorld(t).open(notReading)
		c.queue(Unpaced, text(size))
		c.m.out.Fence() // which makes a segment of the tail
		c.take(size - 1)
		c.used(0, charged)
	}
}

// inflating returns a connection whose mailbox fills the input budget with a message
// that no worker has taken up.
func (w *world) inflating() *link {
	c := w.open(expanding, slowWorkers)
	c.arrive("a\n")
	expect.Equal(w.t, "MayInflate", w.config.Input.MayInflate(), false)
	return c
}

func TestInflatingWaitsForTheInputBudget(t *testing.T) {
	w := newWorld(t, onWorkers, inputBudget(smallest))
	c, idle, plain := w.open(expanding), w.open(expanding), w.open()
	full := w.inflating()
	c.arrive("a\n")
	c.handled("")
	expect.Equal(t, "waiting", c.m.Audit().Input.Waiting, true)
	idle.take(0)
	expect.Equal(t, "one that has no input is listening", idle.m.Audit().Listening, true)
	plain.arrive("a\n")
	plain.handled("a")

	c.pause()
	expect.Equal(t, "waiting during a pause", c.m.Audit().Input.Waiting, false)
	c.resume()
	full.work()
	c.handled("a")
}

func TestMessagesThatTheApplicationKeepsWaitingStopNobodysInflating(t *testing.T) {
	w := newWorld(t, onWorkers, inputBudget(smallest))
	c := w.inflating()
	c.pause()
	expect.Equal(t, "MayInflate during a pause", w.config.Input.MayInflate(), true)
	c.resume()
	expect.Equal(t, "MayInflate after it", w.config.Input.MayInflate(), false)
	job := c.takeJob()
	expect.Equal(t, "MayInflate during a handler", w.config.Input.MayInflate(), true)
	c.finishJob(job)

	w.open(slowWorkers).arrive("a\n")
	expect.Equal(t, "MayInflate beside messages that were not inflated", w.config.Input.MayInflate(), true)
}

func TestAMessageThatIsAwaitedMayAlwaysBeInflated(t *testing.T) {
	w := newWorld(t, toReceiver, inputBudget(smallest))
	c := w.open(expanding)
	w.inflating()
	c.arrive("a\n")
	c.unread(2)
	k := new(callback.Request)
	c.ask(k)
	c.unread(0)
	expect.Equal(t, "Receive", c.receive(), "a")
	c.abandon(k)

	expect.Equal(t, "Receive", c.receive(), "")
	c.change(c.m.HandleReceiverGone)
	c.arrive("b\n")
	expect.Equal(t, "Receive, before the message is read", c.receive(), "")
	expect.Equal(t, "Receive", c.receive(), "b")
}

func TestALargeMessageWithTheExemptionMayBeInflated(t *testing.T) {
	w := newWorld(t, onWorkers, inputBudget(smallest))
	c := w.holding(expanding)
	w.inflating()
	c.arrive("\n")
	c.handled(text(300))
}

func TestAnEchoNeedsNoBudgetWhenThereIsNoShare(t *testing.T) {
	c := newWorld(t, outputBudget(tightBudget)).open()
	c.occupy(sharesEnd)
	c.incoming, c.readable = strings.Repeat("a\n", allowance), true
	c.oneTurn("Read", true)
	c.unread(2*allowance - allowance/2)
}

func TestOneThatWasWokenToInflateInVainIsWokenAgain(t *testing.T) {
	w := newWorld(t, onWorkers, inputBudget(smallest))
	c, full := w.open(expanding), w.inflating()
	c.arrive("a\n")
	w.running = true // so that the turn of c comes after both
	full.pause()
	full.turn()
	full.resume()
	full.turn()
	w.running = false
	w.run()
	c.handled("")
	full.work()
	c.handled("a")
}
