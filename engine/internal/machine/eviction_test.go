package machine

import (
	"strings"
	"testing"

	"github.com/framewire-go/framewire/codec"
	"github.com/framewire-go/framewire/internal/testkit/expect"
)

func patientWithStalls(c *Config) { c.StallTime = Never }

func TestTheLargestHoldersGoOnceAHandlerHasWaitedLongEnough(t *testing.T) {
	withHandlers(t, func(t *testing.T, destination option) {
		w := newWorld(t, destination, outputBudget(2048), patientWithStalls)
		small, largest, c := w.behind(512), w.behind(2048), w.open()
		w.pass(3 * patience) // nobody waits yet
		for _, m := range []string{"a", "b"} {
			c.arrive(m + "\n")
			largest.endsAfter(patience, codec.ReasonSlowConsumer)
			expect.Equal(t, "the cause says why", strings.Contains(largest.reported.Cause.Error(), "held the most unsent output, 2048 bytes"), true)
			largest.wasReset(true)
			c.handled(m)
			small.isOpen()
			largest = w.behind(2048)
		}
	})
}

func TestEachMessageHasItsOwnPatience(t *testing.T) {
	withHandlers(t, func(t *testing.T, destination option) {
		w := newWorld(t, destination, outputBudget(1024), patientWithStalls)
		c, first, second := w.open(), w.behind(1024), w.open(notReading)
		c.onMessage = func(string) error {
			c.onMessage = nil
			second.send(text(1024))
			c.change(func() { c.m.HandlePause(false) }) // any event notices the full budget
			return nil
		}
		c.arrive("a\nb\n")
		w.pass(patience / 2)
		first.take(Unlimited)
		c.handled("a")
		second.endsAfter(patience, codec.ReasonSlowConsumer)
		c.handled("b")
	})
}

func TestAPauseIsNotAWaitForTheBudget(t *testing.T) {
	w := newWorld(t, outputBudget(1024), patientWithStalls)
	c, holder := w.open(), w.behind(1024)
	c.arrive("a\n")
	w.pass(patience / 4)
	c.pause()
	w.pass(3 * patience)
	c.resume()
	holder.endsAfter(patience-patience/4, codec.ReasonSlowConsumer)
}

func TestAWaitThatCameToNothingIsForgotten(t *testing.T) {
	w := newWorld(t, outputBudget(1024), patientWithStalls)
	c, holder := w.open(), w.behind(1024)
	c.arrive("")
	w.pass(patience / 2)
	holder.take(Unlimited)
	holder = w.behind(1024)
	c.arrive("a\n")
	holder.endsAfter(patience, codec.ReasonSlowConsumer)
}

func TestTheLargestHolderIsTriedAgainBeforeItIsEvicted(t *testing.T) {
	w := newWorld(t, outputBudget(1024), patientWithStalls)
	c, holder := w.open(), w.behind(1024)
	c.arrive("a\n")
	holder.window = Unlimited // and the loop has not heard of it
	w.pass(patience)
	c.handled("a")
	holder.isOpen()
}

func TestAStalledReaderGoesForASenderInLine(t *testing.T) {
	w := newWorld(t, outputBudget(2400))
	c, holder := w.open(), w.behind(2048)
	expect.Equal(t, "the first in line", c.joinLine(text(100)), QueueFull)
	holder.endsAfter(stallTime, codec.ReasonSlowConsumer)
	c.is("HasRoom", HasRoom, true)
}

func TestAReaderWithinItsAllowanceIsNeverEvicted(t *testing.T) {
	w := newWorld(t, outputBudget(1024))
	c := w.holding(notReading)
	c.send(text(allowance))
	w.pass(2 * stallTime)
	holder := w.behind(1024)
	w.open().arrive("a\n")
	holder.endsAfter(stallTime, codec.ReasonSlowConsumer)
	c.isOpen()
}

func TestTheHandlersThatWaitAreAllServed(t *testing.T) {
	w := newWorld(t, outputBudget(1024))
	holder, waiting := w.behind(1024), make([]*link, 5)
	for i := range waiting {
		waiting[i] = w.open(echoing)
		waiting[i].arrive("a\n")
	}
	holder.take(Unlimited)
	for _, c := range waiting {
		c.wrote("a\n")
	}
}

// A budget takes a connection out of its line as it wakes it. If the memory has gone
// again by the time of its turn, the connection must get back in.
func TestOneThatWasWokenInVainIsWokenAgain(t *testing.T) {
	for name, unsent := range map[string]int{"a handler": 0, "one over its share": smallest} {
		t.Run(name, func(t *testing.T) {
			w := newWorld(t, outputBudget(tightBudget))
			c := w.behind(unsent)
			w.behind(smallest)
			free := w.occupy(tightBudget)
			c.arrive("a\n")
			w.config.Output.ChargeShared(-tightBudget)
			w.config.Output.ChargeShared(tightBudget)
			w.run()
			c.handled("")
			free(tightBudget)
			c.handled("a")
		})
	}
}

func TestAReaderWithinItsAllowanceMayStillPinInputMemory(t *testing.T) {
	for highWater, evicted := range map[int]bool{10: true, 11: false} {
		w := newWorld(t, inputBudget(1), func(c *Config) { c.OutputHighWater = highWater })
		c := w.holding(notReading)
		c.send(text(10))
		w.open().arrive(text(500) + "\n")
		w.pass(stallTime - 1)
		c.arrive(text(minProgress))
		w.pass(1)
		c.is("Ended", Ended, evicted)
	}
}
