package machine

import (
	"testing"

	"github.com/framewire-go/framewire/codec"
	"github.com/framewire-go/framewire/engine/internal/machine/output"
	"github.com/framewire-go/framewire/internal/testkit/expect"
)

func TestTasksReply(t *testing.T) {
	c := newWorld(t).open()
	finish := map[string]func(){}
	c.onMessage = func(m string) error { finish[m] = c.task(m, m != "free"); return nil }
	c.arriveLast("1\n2\nfree\n3\n")
	c.handled("1 2 free") // MaxInFlight
	finish["2"]()
	c.handled("")
	finish["free"]()
	c.handled("3")
	finish["1"]()
	c.wrote("free12")
	c.isOpen() // the peer has ended its stream, and still waits for an answer
	finish["3"]()
	c.wrote("3")
	c.ended(codec.ReasonPeerClosed)
}

func TestAReplyThatOverfillsTheQueueIsStillInFlight(t *testing.T) {
	c := newWorld(t, asClient).open(notReading)
	c.onMessage = func(string) error { c.task("r", false)(); return nil }
	c.send(text(maxQueued - 2))
	c.arrive("a\nb\nc\nd\ne\n")
	c.handled("a b c d") // the first reply fitted, and MaxInFlight more did not
	c.take(2)
	c.handled("")
	c.take(1)
	c.handled("e")
	c.take(Unlimited)
	c.wrote(text(maxQueued-2) + "rrrrr")
}

func TestTheReportWaitsForTasks(t *testing.T) {
	c := newWorld(t).open()
	finish := c.task("a", true)
	c.close()
	expect.Equal(t, "the report", c.reported, nil)
	finish()
	c.ended(codec.ReasonClosed)
}

func TestRepliesOverTheShareOfAClientAreStillInFlight(t *testing.T) {
	c := newWorld(t, asClient, outputBudget(1024)).behind(1024)
	c.onMessage = func(string) error { c.task("r", false)(); return nil }
	c.arrive("a\nb\nc\nd\n")
	c.handled("a b c")
	c.take(Unlimited)
	c.handled("d")
}

func TestRepliesKeepWaitingAfterThePeerHasEndedItsStream(t *testing.T) {
	c := newWorld(t).open()
	first, second := c.task("a", true), c.task("b", true)
	second()
	c.arriveLast("")
	first()
	c.wrote("ab")
}

func TestRepliesLeaveInTheOrderOfTheirPlaces(t *testing.T) {
	withHandlers(t, func(t *testing.T, destination option) {
		c := newWorld(t, destination).open()
		fill := map[string]func(string){}
		c.onMessage = func(m string) error { fill[m] = c.reserve(); return nil }
		c.arrive("a\nb\nc\nd\ne\nf\n")
		c.handled("a b c") // MaxInFlight
		fill["c"]("C")
		fill["b"]("")
		c.send("plain")
		c.wrote("plain")
		c.handled("")
		fill["a"]("A")
		c.wrote("AC")
		c.handled("d e f")
		expect.Equal(t, "messages sent", c.m.PollSent(&c.scratch), 3)
	})
}

func TestAPlaceIsVacantUntilItIsFilledOrTheConnectionCloses(t *testing.T) {
	c := newWorld(t).open()
	expect.Equal(t, "Vacant before any was reserved", c.m.Vacant(1), false)
	first, _ := c.m.HandleReserve()
	second, _ := c.m.HandleReserve()
	vacant := func() [2]bool { return [2]bool{c.m.Vacant(first), c.m.Vacant(second)} }
	expect.Equal(t, "Vacant", vacant(), [2]bool{true, true})
	c.fill(second, "b")
	expect.Equal(t, "Vacant after a reply", vacant(), [2]bool{true, false})
	c.close()
	expect.Equal(t, "Vacant after a close", vacant(), [2]bool{})
	c.wrote("")
	c.ended(codec.ReasonClosed)
}

func TestWhatWaitsForAPlace(t *testing.T) {
	for reason, end := range map[codec.Reason]func(*link){
		codec.ReasonPeerClosed: func(c *link) { c.arriveLast("") },
		codec.ReasonShutdown:   func(c *link) { c.change(c.m.HandleDrain) },
	} {
		c := newWorld(t).open()
		first, second := c.reserve(), c.reserve()
		end(c)
		c.pass(2 * idleTime)
		first("a")
		c.isOpen()
		second("")
		c.wrote("a")
		c.ended(reason)
	}
}

func TestIdlenessCountsFromTheLastAnswer(t *testing.T) {
	for name, begin := range map[string]func(*link) (answer func()){
		"a place":         func(c *link) func() { fill := c.reserve(); return func() { fill("") } },
		"a task":          func(c *link) func() { return c.task("", false) },
		"a task in order": func(c *link) func() { return c.task("", true) },
	} {
		t.Run(name, func(t *testing.T) {
			c := newWorld(t).open()
			answer := begin(c)
			c.pass(3 * idleTime)
			answer()
			c.pass(idleTime / 2)
			c.take(0) // a later turn is no activity
			c.endsAfter(idleTime/2, codec.ReasonIdleTimeout)
		})
	}
}

func TestAConnectionIsNotIdleWhileATaskOutlivesItsReply(t *testing.T) {
	c := newWorld(t).open()
	p, _ := c.m.HandleTaskStarted(true)
	c.fill(p, "a")
	c.pass(2 * idleTime)
	c.isOpen()
	c.report(func() bool { return c.m.HandleTaskEnded(true) })
	c.pass(0)
	c.ended(codec.ReasonIdleTimeout)
}

func TestAReplyAfterCloseWriteOnlyGivesUpItsPlace(t *testing.T) {
	c := newWorld(t).open(notReading)
	first, second := c.reserve(), c.reserve()
	c.send("sent")
	second(text(100))
	c.change(c.m.HandleCloseWrite)
	first("a")
	c.used(0, 0)
	c.take(Unlimited)
	c.arriveLast("")
	c.wrote("sent")
	c.ended(codec.ReasonPeerClosed)
}

// fillInTurn fills p with a function that sends data, and returns what HandleReply does.
func (c *link) fillInTurn(p output.Place, data string, size int) (send func() error) {
	reply := &output.Reply{Size: size, Send: func() error { c.queue(Promised, data); return nil }}
	c.report(func() (reconsider bool) { send, reconsider = c.m.HandleReply(p, reply); return reconsider })
	return send
}

// sendInTurn runs the function of a reply, and returns that of the next.
func (c *link) sendInTurn(send func() error) (next func() error) {
	expect.Equal(c.t, "the error of a reply", send(), nil)
	c.report(func() (reconsider bool) { next, reconsider = c.m.HandleReplySent(); return reconsider })
	return next
}

func TestAReplyThatIsAFunctionRunsInItsTurn(t *testing.T) {
	c := newWorld(t, maxInFlight(9)).open()
	var places [5]output.Place
	for i := range places {
		places[i], _ = c.m.HandleReserve()
	}
	expect.Equal(t, "a function is given out before its turn", c.fillInTurn(places[2], "", 1000) != nil, false)
	c.used(0, 1000)
	send := c.fillInTurn(places[0], "a", 0)
	c.fill(places[1], "")
	expect.Equal(t, "a function is given out while another runs", c.fillInTurn(places[3], "d", 0) != nil, false)
	send = c.sendInTurn(send)
	c.wrote("a")
	send = c.sendInTurn(send)
	c.used(0, 0)
	c.fill(places[4], "e")
	c.wrote("")
	expect.Equal(t, "a function is left", c.sendInTurn(send) != nil, false)
	c.wrote("de")
}

func TestACloseWhileAReplyIsBeingSentDropsTheRest(t *testing.T) {
	c := newWorld(t).open()
	first, _ := c.m.HandleReserve()
	second, _ := c.m.HandleReserve()
	c.fillInTurn(second, "b", 1000)
	send := c.fillInTurn(first, "a", 0)
	c.close()
	c.used(0, 0)
	expect.Equal(t, "a function is left", c.sendInTurn(send) != nil, false)
	c.ended(codec.ReasonClosed)
}

func TestRequestsBetweenTheFirstAndTheLimitNeedNoReconsidering(t *testing.T) {
	c := newWorld(t, maxInFlight(9)).open()
	m := &c.m
	needless := func(what string, reconsider bool) {
		t.Helper()
		expect.Equal(t, "Reconsider after "+what, reconsider, false)
	}
	finish := c.task("", false)
	first, reconsider := m.HandleReserve()
	needless("Reserve", reconsider)
	second, reconsider := m.HandleTaskStarted(true)
	needless("the start of a task in order", reconsider)
	_, reconsider = m.HandleTaskStarted(false)
	needless("the start of a task", reconsider)
	needless("the end of a task", m.HandleTaskEnded(false))
	_, reconsider = m.HandleReply(second, new(output.Reply))
	needless("a reply that waits", reconsider)
	needless("the end of a task in order", m.HandleTaskEnded(true))
	_, reconsider = m.HandleReply(first, &output.Reply{Message: output.Message{Rest: []byte("a")}})
	needless("a reply", reconsider)
	finish()
	c.wrote("a")
}

func TestALargeReplyIsChargedBeforeTheLoopHasSeenIt(t *testing.T) {
	for _, sizes := range [][2]int{{smallest, 0}, {0, smallest}} {
		c := newWorld(t, maxInFlight(9)).open()
		first, second, _ := c.reserve(), c.reserve(), c.reserve()
		c.running = true
		second(text(sizes[1]))
		first(text(sizes[0]))
		c.used(0, smallest)
		c.running = false
	}
}

func TestATaskWithNoReplyLetsTheNextMessageIn(t *testing.T) {
	c := newWorld(t, maxInFlight(2)).open()
	finish := c.task("", false)
	c.task("", false)
	c.arrive("a\n")
	c.handled("")
	c.report(func() bool { return c.m.HandleTaskEnded(false) })
	c.handled("a")
	finish()
}

func TestAFunctionThatSendsNothingStillEndsItsPlace(t *testing.T) {
	nothing := func() error { return nil }
	c := newWorld(t, maxInFlight(1)).open()
	var p output.Place
	c.onMessage = func(string) error {
		c.report(func() (reconsider bool) { p, reconsider = c.m.HandleReserve(); return reconsider })
		return nil
	}
	c.arrive("a\nb\n")
	c.fillInTurn(p, "", 0)
	c.handled("a")
	c.sendInTurn(nothing)
	c.handled("b")

	c = newWorld(t, maxInFlight(9)).open()
	first := c.reserve()
	p, _ = c.m.HandleReserve()
	c.reserve()
	c.fillInTurn(p, "", 1000)
	c.used(0, 1000)
	c.running = true // the loop has no turn meanwhile
	first("")
	c.sendInTurn(nothing)
	c.used(0, 0)
	c.running = false
}
