package machine

import (
	"testing"

	"github.com/framewire-go/framewire/codec"
	"github.com/framewire-go/framewire/engine/internal/machine/callback"
	"github.com/framewire-go/framewire/internal/testkit/expect"
)

// afterFlush sets an Alarm that goes on record by its name, and sends that.
func (c *link) afterFlush(name string) *callback.Alarm {
	a := &callback.Alarm{Run: func() error {
		c.callbacks = append(c.callbacks, name)
		c.send(name)
		return nil
	}}
	c.change(func() { c.m.HandleAfterFlush(a) })
	return a
}

func TestEachAfterFlushFindsAnEmptyQueue(t *testing.T) {
	withHandlers(t, func(t *testing.T, handlers option) {
		c := newWorld(t, handlers).open(notReading)
		c.send("xx")
		stopped := c.afterFlush("a")
		c.afterFlush("b")
		c.afterFlush("c")
		c.change(func() { c.m.HandleAlarmStopped(stopped) })
		c.arriveLast("")
		c.take(1)
		c.handled("")
		c.take(1)
		c.handled("b")
		c.isOpen()
		c.take(2)
		c.handled("c")
		c.wrote("xxbc")
		c.ended(codec.ReasonPeerClosed)
	})
}

func TestOwnLimitMovesTheFullQueueAndTheHighWater(t *testing.T) {
	c := newWorld(t).open(notReading)
	c.change(func() { c.m.HandleMaxQueued(20) })
	c.send(text(9))
	c.is("CaughtUp", CaughtUp, true)
	c.arrive("a\n")
	c.send("x")
	c.is("CaughtUp", CaughtUp, false)
	c.arrive("b\n")
	c.handled("a")
	c.send(text(9))
	c.send("x")
	expect.Equal(t, "the refusal at the limit", c.try("x"), QueueFull)
	c.change(func() { c.m.HandleMaxQueued(0) })
	c.send("x")
	c.handled("b")
}

func TestOnlyOutputThatWaitsForThePeerIsABacklog(t *testing.T) {
	w := newWorld(t)
	c := w.open(notReading)
	c.queue(Unpaced, text(30))
	expect.Equal(t, "the room before the loop has tried", c.m.RoomBelow(10), Unlimited)
	c.run()
	expect.Equal(t, "the room", c.m.RoomBelow(40), 10)

	w.wrapped = true
	c = w.open(notReading)
	c.send(text(30))
	expect.Equal(t, "the room as a wrapper's write begins", c.m.RoomBelow(40), Unlimited)
	c.pass(quietTime)
	expect.Equal(t, "the room once that write is slow", c.m.RoomBelow(40), 10)
}

func TestKeptMessagesCountTowardTheShareAndHaveALimit(t *testing.T) {
	c := newWorld(t, outputBudget(1000)).open(notReading)
	keep := func(change int) (ok bool) {
		c.change(func() { ok = c.m.HandleKept(change); c.m.Reconsider(c) })
		return ok
	}
	c.send("x")
	expect.Equal(t, "room for the first", keep(maxQueued), true)
	expect.Equal(t, "the refusal of a Send", c.try("x"), QueueFull)
	c.used(0, 256) // the storage of its own byte
	expect.Equal(t, "room for more", keep(1), false)
	expect.Equal(t, "room for less", keep(-maxQueued-1), true)
	c.send("x")
}

func TestViewOfTheQueueCountsSharedBytesThatHaveGrown(t *testing.T) {
	for name, view := range map[string]func(*Conn) int{
		"Unsent":    func(m *Conn) int { return int(m.Unsent()) },
		"RoomBelow": func(m *Conn) int { return 100 - m.RoomBelow(100) },
	} {
		w := newWorld(t)
		c := w.open(notReading)
		c.send("x")
		expect.Equal(t, "extended", w.broadcast("ab", c).Extend([]byte("cde")), true)
		expect.Equal(t, name, view(&c.m), 6)
		c.run()
	}
}
