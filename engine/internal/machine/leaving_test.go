package machine

import (
	"errors"
	"fmt"
	"io"
	"strings"
	"testing"

	"github.com/framewire-go/framewire/codec"
	"github.com/framewire-go/framewire/internal/testkit/expect"
)

func TestAResetDesertsAtOnce(t *testing.T) {
	c := newWorld(t, onWorkers).open(slowWorkers)
	expect.Equal(t, "Deserted", c.m.Deserted(), nil)
	c.reset("a\n")
	expect.Equal(t, "Deserted", *c.m.Deserted(), Failure{codec.ReasonNetwork, errReset})
}

func TestWorkGetsAGraceAfterAFinalClose(t *testing.T) {
	for name, test := range map[string]struct {
		protocol func(*link)
		leave    func(*link)
		cause    error
	}{
		"the end of the stream": {finalCodec, func(c *link) { c.arriveLast("") }, nil},
		"a goodbye":             {finalCodec, func(c *link) { c.arrive(".\n") }, codec.ErrPeerClosed},
		"a Layer's goodbye":     {finalLayer, func(c *link) { c.arrive("$") }, codec.ErrPeerClosed},
		"an end that is unread": {finalCodec, func(c *link) { c.pause(); c.hangUp("") }, nil},
	} {
		t.Run(name, func(t *testing.T) {
			c := newWorld(t).open(test.protocol)
			finish := c.task("", false)
			c.pass(2 * grace)
			test.leave(c)
			c.desertedAfter(grace, codec.ReasonPeerClosed)
			expect.Equal(t, "the cause", c.m.Deserted().Cause, test.cause)
			c.pass(2 * closeTime) // a task is waited for, however long it takes
			c.isOpen()
			c.resume()
			finish()
			c.ended(codec.ReasonPeerClosed)
		})
	}
}

func TestNobodyHasLeft(t *testing.T) {
	for name, test := range map[string]struct {
		protocol func(*link)
		end      func(*link)
	}{
		"after a half-close": {layered, func(c *link) { c.hangUp("") }},
		"after a drain":      {finalCodec, func(c *link) { c.change(c.m.HandleDrain) }},
	} {
		c := newWorld(t).open(test.protocol)
		finish := c.task("", false)
		test.end(c)
		c.pass(2 * idleTime)
		expect.Equal(t, "Deserted "+name, c.m.Deserted(), nil)
		finish()
	}
}

func TestACloseStaysFinalAfterStartTLS(t *testing.T) {
	c := newWorld(t).open(finalCodec)
	layered(c)
	c.startTLS()
	c.arrive("hi;")
	c.is("Sealable", Sealable, true)
	finish := c.task("", false)
	c.arriveLast("")
	c.desertedAfter(grace, codec.ReasonPeerClosed)
	finish()
}

func TestProgressRenewsTheGrace(t *testing.T) {
	t.Run("a message is taken", func(t *testing.T) {
		c := newWorld(t, onWorkers).open(finalCodec, slowWorkers)
		c.onMessage = func(string) error { c.pass(grace - 1); return nil }
		c.hangUp("a\nb\nc\nd\n")
		for range 3 {
			c.work()
		}
		job := c.takeJob()
		c.desertedAfter(grace, codec.ReasonPeerClosed)
		c.finishJob(job)
		c.handled("a b c d")
	})
	t.Run("a message is handled on the loop", func(t *testing.T) {
		c := newWorld(t).open(finalCodec)
		c.onMessage = func(string) error {
			expect.Equal(t, "Deserted", c.m.Deserted(), nil)
			c.now += grace / 3
			return nil
		}
		c.hangUp(strings.Repeat(aRead, 5))
		expect.Equal(t, "messages", len(c.callbacks), 10)
	})
	t.Run("but not a Resume that ends no pause", func(t *testing.T) {
		c := newWorld(t).open(finalCodec)
		c.reserve()
		c.hangUp("")
		c.pass(grace / 2)
		c.resume()
		c.desertedAfter(grace/2, codec.ReasonPeerClosed)
	})
	t.Run("a pause begins", func(t *testing.T) {
		c := newWorld(t).open(finalCodec)
		c.onMessage = func(string) error { c.pause(); return nil }
		c.hangUp("a\nb\n" + text(readSize))
		c.pass(grace - 1)
		c.resume()
		c.desertedAfter(grace, codec.ReasonPeerClosed)
	})
	t.Run("a request is answered", func(t *testing.T) {
		c := newWorld(t).open(finalCodec)
		first, _ := c.reserve(), c.reserve()
		c.hangUp("")
		c.pass(grace - 1)
		first("")
		c.desertedAfter(grace, codec.ReasonPeerClosed)
	})
}

func TestWorkForAPeerThatFailedGetsTheTimeOfAClose(t *testing.T) {
	for name, protocol := range map[string]func(*link){"final": finalCodec, "with a half-close": bare} {
		t.Run(name, func(t *testing.T) {
			c := newWorld(t).open(protocol)
			finish := c.task("late", true)
			c.arrive("!\n")
			c.desertedAfter(closeTime, codec.ReasonMalformed)
			finish()
			c.wrote("late")
			c.ended(codec.ReasonMalformed, errMalformed)
		})
	}
}

func TestAPlaceThatIsNeverFilledDoesNotKeepADesertedConnection(t *testing.T) {
	c := newWorld(t).open(finalCodec)
	c.reserve()
	c.hangUp("")
	c.endsAfter(closeTime, codec.ReasonPeerClosed)

	c = newWorld(t, onWorkers).open(finalCodec, slowWorkers)
	c.reserve()
	c.hangUp("a\n")
	job := c.takeJob()
	c.pass(2 * closeTime) // the handler may yet fill it
	c.isOpen()
	c.finishJob(job)
	c.pass(0)
	c.ended(codec.ReasonPeerClosed)
}

func TestTheLastTaskLeavesADesertedConnectionItsDeadline(t *testing.T) {
	for _, ordered := range []bool{true, false} {
		c := newWorld(t).open(finalCodec)
		c.reserve()
		finish := c.task("", ordered)
		c.pause() // so that the end of the stream stays unread
		c.hangUp("")
		c.pass(2 * grace)
		finish()
		c.pass(closeTime)
		c.ended(codec.ReasonPeerClosed)
	}
}

func TestAPauseKeepsADesertedConnectionUnlessItIsBroken(t *testing.T) {
	c := newWorld(t).open(finalCodec)
	c.pause()
	c.hangUp("a\n")
	c.pass(2 * closeTime)
	c.isOpen()
	c.reset("")
	c.endsAfter(closeTime, codec.ReasonNetwork)
}

func TestCostlyWorkForAHandshakeEndsWhenItsPeerHasLeft(t *testing.T) {
	for name, test := range map[string]struct {
		protocol func(*link)
		leave    func(*link)
		reason   codec.Reason
		cause    error
	}{
		"a reset":       {layered, func(c *link) { c.reset("") }, codec.ReasonNetwork, errReset},
		"a final close": {finalLayer, func(c *link) { c.hangUp("") }, codec.ReasonHandshakeFailed, io.ErrUnexpectedEOF},
	} {
		t.Run(name, func(t *testing.T) {
			c := newWorld(t).accept(nil)
			test.protocol(c)
			slowWorkers(c)
			c.start().arrive("hi;")
			c.change(c.m.HandleComputeBegan)
			test.leave(c)
			c.pass(grace - 1)
			c.is("Closing, a moment before its time", Closing, false)
			c.pass(1)
			c.is("Closing", Closing, true)
			c.compute(nil)
			c.ended(test.reason, test.cause)
		})
	}
}

func TestASocketThatIsNotReadyKeepsItsInputAfterAReset(t *testing.T) {
	c := newWorld(t).accept(nil)
	c.reset("a\n")
	c.pass(2 * grace)
	c.start().handled("a")
}

func TestTheGraceBeginsWhenAWorkerIsFree(t *testing.T) {
	c := newWorld(t, onWorkers).open(finalCodec, slowWorkers)
	c.hangUp("a\n")
	c.pass(10 * grace)
	job := c.takeJob()
	c.desertedAfter(grace, codec.ReasonPeerClosed)
	c.finishJob(job)
}

func TestTheReasonNamesTheFirstCause(t *testing.T) {
	reset := func(c *link) { c.reset("") }
	closed := func(c *link) { c.hangUp(""); c.pass(grace) }
	for name, test := range map[string]struct {
		before func(*link)
		why    Failure
		reason codec.Reason
		cause  string
	}{
		"nothing before":         {bare, Failure{codec.ReasonApplication, errApp}, codec.ReasonApplication, "from the application"},
		"within the grace":       {func(c *link) { c.hangUp("") }, Failure{codec.ReasonApplication, errApp}, codec.ReasonApplication, "from the application"},
		"a final close":          {closed, Failure{codec.ReasonApplication, errApp}, codec.ReasonPeerClosed, "then: from the application"},
		"a reset":                {reset, Failure{codec.ReasonApplication, errApp}, codec.ReasonNetwork, "connection reset; then: from the application"},
		"an error that wraps it": {reset, Failure{codec.ReasonApplication, fmt.Errorf("call: %w", errReset)}, codec.ReasonNetwork, "connection reset"},
		"no error":               {reset, Failure{Reason: codec.ReasonApplication}, codec.ReasonNetwork, "connection reset"},
		"a plain close":          {reset, Failure{Reason: codec.ReasonClosed}, codec.ReasonNetwork, "connection reset"},
		"a panic":                {reset, Failure{codec.ReasonPanic, errApp}, codec.ReasonPanic, "from the application"},
	} {
		for how, end := range map[string]func(*Conn, *Failure){"close": (*Conn).HandleClose, "abort": (*Conn).HandleAbort} {
			t.Run(name+"/"+how, func(t *testing.T) {
				c := newWorld(t, onWorkers).open(finalCodec, slowWorkers)
				c.arrive("a\n")
				finish := c.task("", false)
				c.pause()
				test.before(c)
				c.change(func() { end(&c.m, &test.why) })
				finish()
				c.ended(test.reason)
				expect.Equal(t, "the cause", c.reported.Cause.Error(), test.cause)
				expect.Equal(t, "it wraps the application's", errors.Is(c.reported.Cause, errApp), errors.Is(test.why.Cause, errApp))
			})
		}
	}
}

func TestAHandlersErrorAfterAResetComesSecond(t *testing.T) {
	withHandlers(t, func(t *testing.T, destination option) {
		c := newWorld(t, destination).open()
		c.onMessage = func(string) error { return errApp }
		c.reset("a\nb\n")
		c.handled("a")
		c.ended(codec.ReasonNetwork, errReset, errApp)
	})
}

func TestAnAbortThatCutsACloseShortIsTheReasonForTheLoss(t *testing.T) {
	c := newWorld(t).open(notReading)
	c.send("lost")
	c.close()
	c.change(func() { c.m.HandleAbort(&Failure{codec.ReasonApplication, errApp}) })
	c.ended(codec.ReasonApplication, errApp)
}

func TestASlowHandlerThatSendsNothingKeepsABrokenConnection(t *testing.T) {
	c := newWorld(t, onWorkers).open(slowWorkers)
	c.reserve()
	c.reset("a\nb\n")
	job := c.takeJob()
	c.pass(2 * closeTime)
	c.finishJob(job)
	c.work()
	c.handled("a b")
	c.ended(codec.ReasonNetwork, errReset)
}

func TestAHandshakeThatWaitsForMemoryKeepsItsInputAfterAReset(t *testing.T) {
	w := newWorld(t, inputBudget(1), func(c *Config) { c.StallTime = Never })
	w.holding()
	c := w.shaking()
	c.reset(text(1000))
	c.pass(2 * grace)
	c.is("Closing", Closing, false)
}
