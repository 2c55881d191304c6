package machine

import (
	"strings"
	"testing"
	"time"

	"github.com/framewire-go/framewire/codec"
	"github.com/framewire-go/framewire/engine/internal/machine/output"
	"github.com/framewire-go/framewire/internal/testkit/expect"
)

const fiveMessages = "a\nb\nc\nd\ne\n"

// during has the handler do something when it is given one message.
func (c *link) during(message string, f func()) {
	c.onMessage = func(m string) error {
		if m == message {
			f()
		}
		return nil
	}
}

// inRun plays a worker that is in the first handler of a run. The loop has a turn only when f
// gives it one.
func (c *link) inRun(f func()) {
	c.slowWorkers = true
	c.arrive(fiveMessages)
	c.during("a", f)
	c.work()
}

func TestAWorkerTakesABatchAsARunAndItsLastMessage(t *testing.T) {
	c := newWorld(t, onWorkers).open(slowWorkers)
	c.arrive(fiveMessages)
	c.arrive("f\n")
	for _, job := range []string{"a b c d", "e", "f"} {
		c.work()
		c.handled(job)
	}
}

func TestWhatEndsARun(t *testing.T) {
	for name, test := range map[string]struct {
		event func(*link)
		rest  string // the callbacks that follow by themselves
	}{
		"a pause":       {(*link).pause, ""},
		"a close":       {(*link).close, ""},
		"Forward":       {func(c *link) { c.awaitDestinations(1) }, ""},
		"MaxInFlight":   {func(c *link) { c.reserve() }, ""},
		"high water":    {func(c *link) { c.window = 0; c.send(text(highWater)) }, ""},
		"a reset":       {func(c *link) { c.reset("") }, "c d e"},
		"a drain":       {func(c *link) { c.change(c.m.HandleDrain) }, "c d e"},
		"a final close": {func(c *link) { c.change(c.m.HandleHangUp) }, "c d e"},
		"an alarm":      {func(c *link) { c.alarm("alarm", time.Second, 0); c.pass(time.Second) }, "alarm c d e"},
		"one due now":   {func(c *link) { c.alarm("alarm", 0, 0) }, "alarm c d e"},
	} {
		t.Run(name, func(t *testing.T) {
			c := newWorld(t, onWorkers, maxInFlight(1)).open(slowWorkers, finalCodec)
			c.arrive(fiveMessages)
			c.during("b", func() { test.event(c) })
			c.work()
			c.handled("a b")
			c.slowWorkers = false
			c.run()
			c.handled(test.rest)
		})
	}
}

func TestARunGoesOn(t *testing.T) {
	for name, event := range map[string]func(*link){
		"more input":    func(c *link) { c.arrive("f\n") },
		"a reply":       func(c *link) { c.send("r") },
		"a request":     func(c *link) { c.request(waiting(1)) },
		"a later alarm": func(c *link) { c.alarm("alarm", time.Second, 0); c.pass(time.Second - 1) },
	} {
		t.Run(name, func(t *testing.T) {
			c := newWorld(t, onWorkers).open()
			c.inRun(func() { event(c) })
			c.handled("a b c d")
		})
	}
}

func TestAHandlersErrorEndsItsRun(t *testing.T) {
	c := newWorld(t, onWorkers).open()
	c.onMessage = func(m string) error {
		if c.queue(Unpaced, m); m == "b" {
			return errApp
		}
		return nil
	}
	c.arrive(fiveMessages)
	c.handled("a b")
	c.wrote("ab")
	c.ended(codec.ReasonApplication, errApp)
}

func TestReceiveTakesARun(t *testing.T) {
	c := newWorld(t, toReceiver).open()
	c.arrive(fiveMessages)
	expect.Equal(t, "Receive", c.receive()+c.receive(), "ab")
	expect.Equal(t, "in a run", c.m.OffLoop.Mail.InRun(), true)
	expect.Equal(t, "corked", c.m.HandleWorkerSend(&output.Message{Rest: []byte("r")}), false)
	c.awaitDestinations(1)
	expect.Equal(t, "Receive while a destination is behind", c.receive(), "")
	c.awaitDestinations(-1)
	expect.Equal(t, "Receive", c.receive(), "c")
	c.arriveLast("")
	expect.Equal(t, "Receive", c.receive()+c.receive()+c.receive(), "de(peer_closed)")
}

func TestAReadAfterALargeOneGoesStraightToItsBatch(t *testing.T) {
	for name, test := range map[string]struct {
		first string
		room  int // of the next read; readSize means the loop's buffer
	}{
		"a small read":             {text(allowance/4-2) + "\n", readSize},
		"a quarter of allowance":   {text(allowance/4-1) + "\n", allowance / 2},
		"with a short tail":        {text(allowance/4) + "\n" + text(3), allowance/2 - 3},
		"with mostly a tail":       {"a\n" + text(allowance/2-4), readSize},
		"just below a larger size": {text(allowance-2) + "\n", allowance},
	} {
		t.Run(name, func(t *testing.T) {
			c := newWorld(t, onWorkers).open()
			c.arrive(test.first)
			c.arrive("b\n")
			expect.Equal(t, "room", c.room, test.room)
			c.handled(strings.ReplaceAll(test.first, "\n", " ") + "b")
		})
	}
}

func TestTheRepliesOfARunLeaveTogether(t *testing.T) {
	c := newWorld(t, onWorkers).open(slowWorkers)
	c.onMessage = func(m string) error {
		c.queue(Unpaced, m)
		if m != "e" {
			expect.Equal(t, "bytes in the queue", c.m.out.Unsent(), 0)
			c.is("Flushed", Flushed, false)
		}
		return nil
	}
	c.arrive(fiveMessages)
	c.work()
	c.did("Read Submit Write")
	c.wrote("abcd")
	c.is("Flushed", Flushed, true)
	expect.Equal(t, "messages sent", c.m.PollSent(&c.scratch), 4)
	c.work()
	c.wrote("e")
}

func TestAWorkerGivesItsCorksStorageBack(t *testing.T) {
	c := newWorld(t, onWorkers).open()
	c.inRun(func() { c.m.OffLoop.Cork.Draft().Append([]byte("r")) })
	expect.Equal(t, "storage", c.m.OffLoop.Cork.Draft().Cap(), 0)
}

func TestACorkedReplyDoesNotWaitForASlowHandler(t *testing.T) {
	c := newWorld(t, onWorkers).open()
	c.inRun(func() {
		for range 2 {
			c.queue(Unpaced, "1")
			c.queue(Unpaced, "2")
			c.run()
			c.wrote("12")
			expect.Equal(t, "messages sent", c.m.PollSent(&c.scratch), 2)
		}
	})
}

func TestTheWorkersCorkKeepsOrder(t *testing.T) {
	for name, test := range map[string]struct {
		between func(*link)
		want    string
	}{
		"another goroutine": {func(c *link) { c.elsewhere = true; c.queue(Unpaced, "-"); c.elsewhere = false }, "1-2"},
		"a broadcast":       {func(c *link) { c.broadcast("-", c) }, "1-2"},
		"housekeeping":      {func(c *link) { c.control("-") }, "1-2"},
		"a reserved reply":  {func(c *link) { c.reserve()("-") }, "1-2"},
		"a large message":   {func(c *link) { c.queue(Unpaced, text(allowance)) }, "1" + text(allowance) + "2"},
		"a full cork":       {func(c *link) { c.queue(Unpaced, text(allowance-1)) }, "1" + text(allowance-1) + "2"},
		"CloseWrite":        {func(c *link) { c.change(c.m.HandleCloseWrite) }, "1"},
		"a close":           {(*link).close, "1"},
	} {
		t.Run(name, func(t *testing.T) {
			c := newWorld(t, onWorkers).open()
			c.inRun(func() {
				c.queue(Unpaced, "1")
				test.between(c)
				c.queue(Unpaced, "2")
			})
			c.wrote(test.want)
		})
	}
}

func TestWhatTheCorkHeldIsLostWithTheLink(t *testing.T) {
	c := newWorld(t, onWorkers).open()
	c.inRun(func() {
		c.queue(Unpaced, "lost")
		c.change(c.m.HandleCutOff)
	})
	c.wrote("")
	c.ended(codec.ReasonShutdown, errCutOff)
	c.wasReset(true)
}

func TestWhichRepliesOpenTheWorkersCork(t *testing.T) {
	inLine := func(c *link) { c.m.HandleSenders(1) }
	for name, test := range map[string]struct {
		before func(*link)
		size   int
		corked bool
	}{
		"half the allowance":      {bare, allowance / 2, true},
		"more":                    {bare, allowance/2 + 1, false},
		"an empty one":            {bare, 0, false},
		"half of what is left":    {func(c *link) { c.send(text(allowance - 2)) }, 1, true},
		"more than that":          {func(c *link) { c.send(text(allowance - 2)) }, 2, false},
		"behind a charged queue":  {func(c *link) { c.send(text(2 * allowance)) }, allowance / 2, true},
		"more behind that queue":  {func(c *link) { c.send(text(2 * allowance)) }, allowance/2 + 1, false},
		"behind a sender in line": {inLine, 1, false},
		"when the run has ended":  {(*link).pause, 1, false},
	} {
		t.Run(name, func(t *testing.T) {
			c := newWorld(t, onWorkers).open(notReading)
			c.inRun(func() {
				test.before(c)
				c.queue(Unpaced, text(test.size))
				expect.Equal(t, "corked", c.m.OffLoop.Cork.Open(), test.corked)
			})
		})
	}
}

func TestTheWorkersCorkDoesNotCarryARunPastHighWater(t *testing.T) {
	c := newWorld(t, onWorkers, func(c *Config) { c.OutputHighWater = 10 }).open(notReading)
	c.onMessage = func(string) error { c.queue(Unpaced, "rr"); return nil }
	c.arrive(strings.Repeat("a\n", 9))
	c.handled("a a a a a")
}

func TestWhatWasCorkedBeforeAResetWasNotSentInVain(t *testing.T) {
	c := newWorld(t, onWorkers).open()
	c.inRun(func() {
		c.queue(Unpaced, "lost")
		c.reset("")
		c.pass(2 * closeTime)
		c.is("Closing", Closing, false)
	})
}

func TestAHandlerOnTheLoopHasNoOffLoop(t *testing.T) {
	expect.Equal(t, "OffLoop", newWorld(t).open().m.OffLoop, nil)
}
