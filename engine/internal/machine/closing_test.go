package machine

import (
	"strings"
	"testing"
	"time"

	"github.com/framewire-go/framewire/codec"
	"github.com/framewire-go/framewire/engine/internal/machine/callback"
	"github.com/framewire-go/framewire/engine/internal/machine/input"
	"github.com/framewire-go/framewire/internal/testkit/expect"
)

func TestTheStepsOfAClose(t *testing.T) {
	c := newWorld(t).open(layered)
	c.window, c.lastFrame = 0, "bye"
	c.send("a")
	c.did("Seal Write")
	c.close()
	c.change(func() { c.m.HandleClose(&Failure{codec.ReasonApplication, errApp}) })
	expect.Equal(t, "Send", c.try("b"), Closed)
	expect.Equal(t, "closing and ended", [2]bool{c.m.Is(Closing), c.m.Is(Ended)}, [2]bool{true, false})
	c.arrive("unwanted\n;")
	c.did("Discard")
	c.take(Unlimited)
	c.did("Write CloseFrame Write Shut Report")
	c.wrote("[a][bye]<closed>")
	c.ended(codec.ReasonClosed, nil)
	c.arriveLast("more\n;")
	c.did("Discard Discard Close")
	c.handled("")
}

func TestAClosingSocketIsKeptUntilItsOutputHasLeft(t *testing.T) {
	c := newWorld(t).open(notReading)
	c.send("a")
	c.arriveLast("")
	c.pass(time.Second)
	c.did("Write Read")
	c.take(1)
	c.did("Write CloseFrame Shut Close Report")
	c.ended(codec.ReasonPeerClosed, nil)
}

func TestLinger(t *testing.T) {
	closesAfter := func(c *link, d time.Duration) {
		c.t.Helper()
		c.pass(d - 1)
		expect.Equal(c.t, "closed early", c.closed, false)
		c.pass(1)
		c.wasReset(false)
	}
	t.Run("until the peer is quiet", func(t *testing.T) {
		c := newWorld(t).open()
		c.pass(time.Second)
		c.close()
		c.pass(quietTime - 1)
		c.arrive("a")
		closesAfter(c, quietTime)
	})
	t.Run("until the output is acknowledged", func(t *testing.T) {
		c := newWorld(t).open()
		c.unacknowledged = 1
		c.close()
		c.pass(3 * quietTime)
		c.unacknowledged = 0
		closesAfter(c, quietTime)
	})
	t.Run("but not for ever", func(t *testing.T) {
		c := newWorld(t, func(c *Config) { c.CloseTimeout = time.Second }).open()
		c.unacknowledged = 1
		c.close()
		closesAfter(c, time.Second)
	})
}

func TestCloseInAHandlerDropsTheRest(t *testing.T) {
	withHandlers(t, func(t *testing.T, destination option) {
		c := newWorld(t, destination).open()
		c.onMessage = func(string) error { c.send("bye"); c.close(); return nil }
		c.arrive("a\nb\n")
		c.handled("a")
		c.wrote("bye")
		c.ended(codec.ReasonClosed, nil)
	})
}

func TestMessagesDecodedDuringACloseAreDropped(t *testing.T) {
	c := newWorld(t, toReceiver).open()
	c.m.BeginTurn(true, false)
	expect.Equal(t, "the action", c.m.PollAction(&c.scratch), Read)
	it := input.Intake{Bytes: copy(c.m.In.Room(&c.scratch.In, &c.m.Layers), "a\n")}
	c.m.In.Filled(&c.scratch.In, &c.m.Layers, &it, c.m.Wire(), c)
	c.m.HandleClose(&Failure{})
	c.m.HandleInput(&c.scratch, &it)
	c.turn()
	expect.Equal(t, "Receive", c.receive(), "(closed)")
}

func TestAbort(t *testing.T) {
	abort := func(c *link) { c.change(func() { c.m.HandleAbort(&Failure{codec.ReasonApplication, errApp}) }) }
	c := newWorld(t, toReceiver).open()
	c.arrive("a\n")
	abort(c)
	c.wasReset(true)
	c.ended(codec.ReasonApplication, errApp)
	expect.Equal(t, "Receive", c.receive(), "(application)")

	c = c.open()
	c.close()
	abort(c) // the application has been told that its output was written
	c.did("CloseFrame Shut Report")
}

func TestTheReasonSaysIfOutputWasLost(t *testing.T) {
	for name, test := range map[string]struct {
		first  func(*link)
		reason codec.Reason
		causes []error
	}{
		"closed":   {(*link).close, codec.ReasonNetwork, []error{errReset}},
		"drained":  {func(c *link) { c.change(c.m.HandleDrain) }, codec.ReasonNetwork, []error{errReset}},
		"end":      {func(c *link) { c.arriveLast("") }, codec.ReasonNetwork, []error{errReset}},
		"goodbye":  {func(c *link) { c.arrive(".\n") }, codec.ReasonNetwork, []error{errReset, codec.ErrPeerClosed}},
		"an error": {func(c *link) { c.arrive("!\n") }, codec.ReasonMalformed, []error{errMalformed}},
	} {
		t.Run(name, func(t *testing.T) {
			withAndWithoutCork(t, func(t *testing.T, setup func(*link)) {
				c := newWorld(t).open(setup, notReading, echoing)
				c.arrive("a\n")
				test.first(c)
				c.reset("")
				c.ended(test.reason, test.causes...)
			})
		})
	}
	t.Run("a message before housekeeping", func(t *testing.T) {
		c := newWorld(t).open(notReading)
		c.send("a")
		c.control("ping")
		c.close()
		c.reset("")
		expect.Equal(t, "the reason", *c.reported, Failure{codec.ReasonNetwork, errReset})
	})
	t.Run("a later message", func(t *testing.T) {
		c := newWorld(t).open(notReading)
		c.send("a")
		c.send("b")
		c.close()
		c.take(1)
		c.reset("")
		c.ended(codec.ReasonNetwork, errReset)
	})
	t.Run("only housekeeping", func(t *testing.T) {
		c := newWorld(t).open()
		c.send("a")
		c.window = 0
		c.control("ping")
		c.run()
		c.control("ping")
		c.close()
		c.take(4)
		c.reset("")
		c.ended(codec.ReasonClosed, nil)
	})
}

func TestAPanicCostsOnlyItsConnection(t *testing.T) {
	explode := func() error { panic(errApp) }
	for name, test := range map[string]struct {
		provoke func(*link)
		wrote   string
	}{
		"handler": {func(c *link) {
			c.onMessage = func(string) error { c.send("a"); return explode() }
			c.arrive("a;")
			c.arrive("\nb\n;c")
		}, "[a]<panic>"},
		"handler, before an unfinished record": {func(c *link) {
			c.onMessage = func(string) error { return explode() }
			c.arrive("a\n;b")
		}, "<panic>"},
		"alarm": {func(c *link) { c.change(func() { c.m.HandleAlarm(&callback.Alarm{Run: explode}, 0) }) }, "<panic>"},
		"Seal":  {func(c *link) { c.before[Seal] = func() { panic(errApp) }; c.send("secret") }, ""},
	} {
		t.Run(name, func(t *testing.T) {
			c := newWorld(t).open(layered)
			test.provoke(c)
			c.ended(codec.ReasonPanic)
			c.wrote(test.wrote)
			neighbour := c.open(echoing)
			neighbour.arrive("b\n")
			neighbour.wrote("b\n")
		})
	}
	t.Run("OnOpen", func(t *testing.T) {
		c := newWorld(t).open(withOnOpen, func(c *link) { c.onOpen = explode })
		c.ended(codec.ReasonPanic)
		expect.Equal(t, "Usable", c.m.Is(Usable), false)
	})
}

func TestHalfOpen(t *testing.T) {
	withHandlers(t, func(t *testing.T, destination option) {
		w := newWorld(t, destination, halfOpen)
		c := w.open()
		c.arriveLast("a\n")
		c.handled("a OnEnd")
		c.send("late")
		c.wrote("late")
		c.isOpen()
		c.change(c.m.HandleCloseWrite)
		c.ended(codec.ReasonPeerClosed, nil)

		c = w.open()
		c.change(c.m.HandleCloseWrite)
		c.arriveLast("")
		c.handled("OnEnd")
		c.ended(codec.ReasonPeerClosed, nil)

		c = w.open()
		c.arriveLast("")
		c.reset("")
		expect.Equal(t, "ended after a reset", c.m.Is(Ended), true)

		c = w.open()
		c.arriveLast("a")
		c.handled("")
		c.ended(codec.ReasonMalformed)

		c = w.open()
		c.reset(".\n")
		c.handled("")
		c.ended(codec.ReasonPeerClosed)
	})
}

func TestTheLastMessageHasItsChanceToBeAnswered(t *testing.T) {
	t.Run("by a worker", func(t *testing.T) {
		c := newWorld(t, onWorkers).open(slowWorkers, echoing)
		c.arriveLast("a\n")
		c.work()
		c.wrote("a\n")
		c.ended(codec.ReasonPeerClosed)
	})
	t.Run("by OnOpen", func(t *testing.T) {
		c := newWorld(t, onWorkers).open(slowWorkers, withOnOpen)
		c.arriveLast("")
		c.isOpen()
		c.work()
		c.ended(codec.ReasonPeerClosed)
	})
	for name, hold := range map[string]func(*link, bool){
		"after a pause":   func(c *link, on bool) { c.change(func() { c.m.HandlePause(on) }) },
		"after a Forward": func(c *link, on bool) { c.awaitDestinations(map[bool]int{true: 1, false: -1}[on]) },
	} {
		t.Run(name, func(t *testing.T) {
			c := newWorld(t).open()
			c.before[Read] = func() { hold(c, true) }
			c.arriveLast("")
			c.send("late")
			hold(c, false)
			c.wrote("late")
			c.ended(codec.ReasonPeerClosed)
		})
	}
}

func TestAResetEndsAHeldConnectionThatHasNothingLeft(t *testing.T) {
	c := newWorld(t).open()
	c.pause()
	c.reset("")
	c.ended(codec.ReasonNetwork, errReset)
}

func TestDrain(t *testing.T) {
	drain := func(c *link) { c.change(c.m.HandleDrain) }
	withHandlers(t, func(t *testing.T, destination option) {
		t.Run("an idle connection", func(t *testing.T) {
			c := newWorld(t, destination).open()
			drain(c)
			c.did("CloseFrame Shut Report")
			c.ended(codec.ReasonShutdown, nil)
		})
		t.Run("answers what had arrived, and no more", func(t *testing.T) {
			c, arrived := newWorld(t, destination).open(echoing), strings.Repeat("abc\n", readSize/2)
			c.incoming = arrived
			c.before[Read] = func() { c.incoming += "late\n" }
			drain(c)
			c.wrote(arrived)
			c.ended(codec.ReasonShutdown, nil)
		})
		t.Run("waits for the end of a message", func(t *testing.T) {
			c := newWorld(t, destination).open()
			c.incoming = "a\nb"
			drain(c)
			drain(c)
			c.pass(time.Second)
			c.arrive("c")
			c.isOpen()
			c.arrive("\nd")
			c.handled("a bc")
			c.ended(codec.ReasonShutdown, nil)
		})
		t.Run("waits for a pause", func(t *testing.T) {
			c := newWorld(t, destination).open()
			c.pause()
			c.arrive("a\n")
			drain(c)
			c.pass(time.Second)
			c.resume()
			c.handled("a")
			c.ended(codec.ReasonShutdown, nil)
		})
		t.Run("counts what has arrived only once", func(t *testing.T) {
			c := newWorld(t, destination).open()
			c.pause()
			c.arrive(text(readSize-1) + "\n")
			drain(c)
			c.arrive("late\n")
			c.window = 0
			c.send("a")
			c.window = 1
			c.pass(writeTime) // the socket is measured again before the peer is blamed
			c.resume()
			c.handled(text(readSize - 1))
		})
		t.Run("finishes the message behind a backlog", func(t *testing.T) {
			c := newWorld(t, destination).open()
			c.before[Read] = c.pause
			c.arrive("a\nb")
			drain(c)
			c.resume()
			c.arrive("c\n")
			c.handled("a bc")
		})
		t.Run("gives up on bytes that were counted and never come", func(t *testing.T) {
			c := newWorld(t, destination).open()
			c.pass(time.Second)
			c.incoming = "a\n"
			c.before[Read] = func() { c.incoming = "" }
			drain(c)
			c.endsAfter(quietTime, codec.ReasonShutdown)
		})
		t.Run("reports a reset", func(t *testing.T) {
			c := newWorld(t, destination).open()
			c.incoming = "a\n"
			c.before[Read] = func() { c.m.HandleFailure(errReset) }
			drain(c)
			c.handled("a")
			c.ended(codec.ReasonNetwork, errReset)
		})
		t.Run("lets an ended stream be answered", func(t *testing.T) {
			c := newWorld(t, destination).open()
			finish := c.task("a", false)
			c.arriveLast("")
			drain(c)
			finish()
			c.wrote("a")
			c.ended(codec.ReasonPeerClosed)
		})
		t.Run("ends a handshake", func(t *testing.T) {
			c := newWorld(t, destination).accept(nil)
			layered(c)
			drain(c.start())
			c.ended(codec.ReasonShutdown, nil)
		})
		t.Run("ends the wait for a socket", func(t *testing.T) {
			c := newWorld(t, destination).accept(&Failure{Reason: codec.ReasonRefused})
			drain(c)
			c.did("Close")
			c.start().ended(codec.ReasonRefused)
		})
	})
	t.Run("a client reads no more", func(t *testing.T) {
		c := newWorld(t, asClient).open()
		c.incoming = "a\n"
		drain(c)
		c.handled("")
		c.ended(codec.ReasonShutdown, nil)
	})
}

func TestCutOff(t *testing.T) {
	c := newWorld(t).open()
	c.change(c.m.HandleCutOff)
	c.wasReset(false)
	c.ended(codec.ReasonShutdown, nil)

	c = c.open(notReading)
	c.send("a")
	c.change(c.m.HandleCutOff)
	c.wasReset(true)
	c.ended(codec.ReasonShutdown, errCutOff)

	c = c.open()
	c.inputErr = errApp
	c.change(func() { c.m.HandleFailure(errReset) })
	c.ended(codec.ReasonNetwork, errReset) // the first failure counts
}
