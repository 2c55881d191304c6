package machine

import (
	"testing"

	"github.com/framewire-go/framewire/codec"
	"github.com/framewire-go/framewire/internal/testkit/expect"
)

func TestWhatIsKnownOfAConnectionsOpening(t *testing.T) {
	type known struct{ handshakeOver, decided, reachable bool }
	open := func(setups ...func(*link)) func(*world) *link {
		return func(w *world) *link { return w.open(setups...) }
	}
	shaking := func(w *world) *link { return w.shaking() }
	fail := func(c *link) { c.m.HandleFailure(errReset) }
	for name, test := range map[string]struct {
		begin func(*world) *link
		then  func(*link)
		want  known
	}{
		"in its handshake":        {shaking, bare, known{}},
		"closed in its handshake": {shaking, (*link).close, known{true, true, false}},
		"broken in its handshake": {shaking, func(c *link) {
			c.before[Establish] = func() { fail(c) }
			c.pause()
			c.arrive("hi;a\n;")
		}, known{true, true, false}},
		"open":                 {open(), bare, known{true, true, true}},
		"closed":               {open(), (*link).close, known{true, true, false}},
		"broken":               {open(), fail, known{true, true, false}},
		"before OnOpen":        {open(withOnOpen, slowWorkers), bare, known{true, false, false}},
		"closed before OnOpen": {open(withOnOpen, slowWorkers), (*link).close, known{true, false, false}},
		"after OnOpen":         {open(withOnOpen), bare, known{true, true, true}},
		"after OnOpen failed":  {open(withOnOpen, func(c *link) { c.onOpen = func() error { return errApp } }), bare, known{true, true, false}},
	} {
		c := test.begin(newWorld(t, onWorkers))
		test.then(c)
		expect.Equal(t, name, known{c.m.Is(HandshakeOver), c.m.Is(Decided), c.m.Reachable()}, test.want)
	}
}

func TestOutrun(t *testing.T) {
	c := newWorld(t).open(notReading)
	c.queue(Unpaced, text(chunkSize-1))
	c.is("Outrun by less than a Burst", Outrun, false)
	c.queue(Unpaced, "a")
	c.is("Outrun", Outrun, true)
	c.run()
	c.is("Outrun while it waits for its peer", Outrun, false)

	c = c.open()
	c.queue(Unpaced, text(chunkSize))
	c.m.HandleCloseWrite()
	c.is("Outrun once it takes no more", Outrun, false)
}

func TestWithNoShareADestinationIsCaughtUpOnlyWellWithinItsAllowance(t *testing.T) {
	c := newWorld(t, outputBudget(tightBudget)).open(notReading)
	c.occupy(sharesEnd)
	c.send(text(allowance / 2))
	c.is("CaughtUp", CaughtUp, true)
	c.send("a")
	c.is("CaughtUp", CaughtUp, false)
}

func TestALossIsKnownBeforeTheLoopHasGivenItsOutputUp(t *testing.T) {
	c := newWorld(t).behind(1)
	c.m.HandleFailure(errReset)
	c.is("Flushed", Flushed, true)
	expect.Equal(t, "Lost", *c.m.Lost(), Failure{codec.ReasonNetwork, errReset})

	c = newWorld(t).open()
	c.close()
	expect.Equal(t, "Lost after a close with nothing unsent", c.m.Lost(), nil)
}

func TestAConnectionThatWaitsOnlyForItsTasksIsFinished(t *testing.T) {
	c := newWorld(t).open(notReading)
	finish := c.task("", false)
	c.send("a")
	c.close()
	c.is("Finished with output unsent", Finished, false)
	c.take(1)
	c.is("Finished with a task", Finished, true)
	finish()
	c.is("Finished at the end", Finished, true)

	c = newWorld(t, onWorkers).open(slowWorkers)
	finish = c.task("", false)
	c.change(c.m.HandleCloseWrite)
	c.is("Finished after CloseWrite", Finished, false)
	finish()
	c.arrive("a\n")
	job := c.takeJob()
	c.close()
	c.is("Finished during a handler", Finished, false)
	c.finishJob(job)
}
