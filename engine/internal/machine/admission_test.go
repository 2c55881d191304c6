package machine

import (
	"testing"

	"github.com/framewire-go/framewire/engine/internal/machine/output"
	"github.com/framewire-go/framewire/internal/testkit/expect"
)

// The shares of this budget end at 3072, and its reserve at 3584.
const (
	tightBudget = 4096
	sharesEnd   = 3072
	reserveEnd  = 3584
)

// occupy makes the output budget hold so much for bytes that belong to no connection
// of the script. It returns the function that frees some of them.
func (w *world) occupy(bytes int) (free func(int)) {
	free = func(n int) {
		bytes -= n
		w.config.Output.ChargeShared(-n)
		w.run()
	}
	w.config.Output.ChargeShared(bytes)
	w.t.Cleanup(func() { w.config.Output.ChargeShared(-bytes) })
	return free
}

func TestWhichSendersAreAdmitted(t *testing.T) {
	const large = allowance + 1
	behind := func(n int) func(*link) { return func(c *link) { c.window = 0; c.send(text(n)) } }
	unwritten := func(c *link) { c.queue(Unpaced, text(smallest)) }
	for name, test := range map[string]struct {
		prepare    func(*link)
		used, size int
		admitted   string // the initials of Unpaced, Paced and FirstInLine
	}{
		"while there is a share":               {bare, sharesEnd - 1, Unlimited, "UPF"},
		"behind others in line":                {func(c *link) { c.m.HandleSenders(1) }, 0, large, "UF"},
		"once they have left":                  {func(c *link) { c.m.HandleSenders(1); c.leaveLine() }, 0, large, "UPF"},
		"with no share":                        {bare, sharesEnd, large, "U"},
		"with the last of the reserve":         {bare, reserveEnd - 1, large, "U"},
		"with no reserve":                      {bare, reserveEnd, large, ""},
		"within the allowance":                 {bare, 2 * tightBudget, allowance, "UPF"},
		"within what is left of it":            {behind(10), 2 * tightBudget, allowance - 10, "UPF"},
		"beyond what is left of it":            {behind(10), 2 * tightBudget, allowance - 9, ""},
		"behind, and just within its share":    {behind(smallest), sharesEnd - smallest/4 - 1, 1, "UPF"},
		"behind, and at its share":             {behind(smallest), sharesEnd - smallest/4, 1, ""},
		"behind by no more than the allowance": {behind(allowance), sharesEnd, 1, "U"},
		"waiting for its loop, not its peer":   {unwritten, sharesEnd, 1, "U"},
		"with a full queue":                    {behind(maxQueued), 0, 0, ""},
		"on a broken link":                     {func(c *link) { c.m.HandleFailure(errReset) }, reserveEnd, large, "UPF"},
	} {
		t.Run(name, func(t *testing.T) {
			c := newWorld(t, outputBudget(tightBudget)).open()
			test.prepare(c)
			c.occupy(max(test.used-c.config.Output.Used(), 0))
			var admitted string
			for by, initial := range "UPF" {
				if Sender(by) == FirstInLine {
					c.m.HandleSenders(1)
				}
				if refusal := c.m.Refusal(Sender(by), test.size); refusal == Accepted {
					admitted += string(initial)
				} else {
					expect.Equal(t, "the refusal", refusal, QueueFull)
				}
			}
			expect.Equal(t, "admitted", admitted, test.admitted)
			expect.Equal(t, "Promised", c.m.Refusal(Promised, test.size), Accepted)
		})
	}
}

func TestPacedSendersTakeTurnsWhenThereIsNoShare(t *testing.T) {
	w := newWorld(t, outputBudget(tightBudget))
	first, second, free := w.open(), w.open(), w.occupy(sharesEnd)
	message := text(100)
	expect.Equal(t, "the first", first.joinLine(message), QueueFull)
	expect.Equal(t, "the second", second.joinLine(message), QueueFull)
	first.is("HasRoom", HasRoom, false)
	w.used(0, sharesEnd)

	free(1)
	expect.Equal(t, "what is reserved", first.m.Audit().Output.Reserved, 2*len(message))
	first.is("HasRoom", HasRoom, true)
	second.is("HasRoom", HasRoom, false)
	expect.Equal(t, "a newcomer", first.m.Refusal(Paced, len(message)), QueueFull)
	expect.Equal(t, "the first, in its turn", first.queue(FirstInLine, message), Accepted)
	first.leaveLine()
	first.wrote(message)
	second.is("HasRoom", HasRoom, true)

	expect.Equal(t, "the first, once more", first.joinLine(message), QueueFull)
	second.m.HandleWanted(0) // it gives up, and the next in its line asks before the budget hears of that
	expect.Equal(t, "the next on the second connection", second.m.Refusal(FirstInLine, len(message)), QueueFull)
	second.leaveLine()
	first.is("HasRoom", HasRoom, true)
	first.close()
	w.used(0, sharesEnd-1)
}

func TestAClaimStaysGrantedWhenThereIsAShareAgain(t *testing.T) {
	c := newWorld(t, outputBudget(tightBudget)).open()
	free := c.occupy(sharesEnd)
	c.joinLine(text(100))
	free(1)
	free(sharesEnd - 1)
	c.take(0)
	c.used(0, 200)
	c.leaveLine()
	c.used(0, 0)
}

func TestAClaimStandsIfAShareIsSeenBeforeItsGrant(t *testing.T) {
	c := newWorld(t, outputBudget(tightBudget)).open()
	free := c.occupy(sharesEnd)
	c.joinLine(text(100))
	free(sharesEnd) // its next turn sees the share first
	c.used(0, 200)
	c.leaveLine()
}

func TestASenderDoesNotWaitOnABrokenLink(t *testing.T) {
	c := newWorld(t, outputBudget(tightBudget)).open()
	c.pause() // which keeps the connection until its input has been handled
	c.occupy(reserveEnd)
	expect.Equal(t, "the first in line", c.joinLine(text(100)), QueueFull)
	c.reset("a\n")
	c.is("HasRoom", HasRoom, true)
	c.leaveLine()
}

func TestASenderMakesAClaimOnlyOnceItsOwnOutputHasLeft(t *testing.T) {
	for size, wanted := range map[int]int{allowance: 0, allowance + 1: allowance + 1} {
		c := newWorld(t, outputBudget(tightBudget)).behind(smallest)
		c.occupy(sharesEnd)
		expect.Equal(t, "the first in line", c.joinLine(text(size)), QueueFull)
		expect.Equal(t, "the claim while it holds memory", c.m.account.outputDemand.Claim, 0)
		c.take(Unlimited)
		expect.Equal(t, "the claim", c.m.account.outputDemand.Claim, 2*wanted)
		c.is("HasRoom", HasRoom, wanted == 0)
	}
}

func TestASenderOverItsShareIsWokenWhenThatGrows(t *testing.T) {
	c := newWorld(t, asClient, outputBudget(tightBudget)).behind(smallest)
	free := c.occupy(sharesEnd - smallest)
	expect.Equal(t, "the first in line", c.joinLine("a"), QueueFull)
	free(smallest / 4)
	c.is("HasRoom", HasRoom, false)
	free(1)
	c.is("HasRoom", HasRoom, true)
}

// encode is another goroutine with a Codec that has state. It returns the function that
// queues its message.
func (c *link) encode(data string) (finish func()) {
	c.m.HandleEncoding()
	return func() {
		reconsider := c.m.HandleEncoded()
		if c.m.HandleSend(&output.Message{Rest: []byte(data)}, Unpaced) || reconsider {
			c.reconsider()
		}
		c.checkFresh()
		c.woken = true
	}
}

func TestTheCloseFrameWaitsForAMessageThatIsBeingEncoded(t *testing.T) {
	c := newWorld(t).open()
	c.lastFrame = "bye"
	finish := c.encode("a")
	c.close()
	c.did("")
	finish()
	c.run()
	c.wrote("abye")

	c = c.open()
	finish = c.encode("lost")
	c.change(c.m.HandleCutOff)
	c.wasReset(true)
	finish()
}

func TestTheInputYieldsToOtherEncodersButNotForEver(t *testing.T) {
	c := newWorld(t).open()
	for range 2 {
		for range 2 * maxYields { // these keep nothing waiting
			finish := c.encode("a")
			c.take(0)
			finish()
		}
		finish := c.encode("a")
		c.arrive("m\n")
		for range maxYields {
			c.handled("")
			finish()
			finish = c.encode("a")
			c.run()
		}
		c.handled("m")
		finish()
	}

	c = newWorld(t, onWorkers).open()
	finish := c.encode("a")
	c.arrive("m\n")
	c.handled("m") // a worker can wait for the Codec
	finish()
}

func TestWhenAnEncoderThatFailedMustReconsider(t *testing.T) {
	for name, test := range map[string]struct {
		meanwhile func(*link)
		want      bool
	}{
		"nothing": {bare, false},
		"input":   {func(c *link) { c.arrive("a\n") }, true},
		"a close": {(*link).close, true},
	} {
		c := newWorld(t).open()
		c.m.HandleEncoding()
		test.meanwhile(c)
		expect.Equal(t, "after "+name, c.m.HandleEncoded(), test.want)
	}
}

func TestASendNoticesThatTheSharesHaveRunOut(t *testing.T) {
	c := newWorld(t, outputBudget(tightBudget)).open(notReading)
	c.occupy(sharesEnd)
	send := func(n int) bool { return c.m.HandleSend(&output.Message{Rest: []byte(text(n))}, Unpaced) }
	expect.Equal(t, "Reconsider is needed", send(1), true)
	c.reconsider()
	expect.Equal(t, "it is needed again within the allowance", send(allowance-1), false)
	expect.Equal(t, "it is needed beyond that", send(1), true)
	expect.Equal(t, "the newest chunk, which is kept small", c.m.out.Newest(), 1)
}

func TestASenderThatCanWaitIsNotKeptOutByRepliesThatWait(t *testing.T) {
	c := newWorld(t, outputBudget(tightBudget)).open(notReading)
	c.reserve()
	c.reserve()(text(tightBudget))
	admitted := func() (by [3]bool) {
		for _, sender := range []Sender{Unpaced, Paced, FirstInLine} {
			by[sender] = c.m.Refusal(sender, 1) == Accepted
		}
		return by
	}
	expect.Equal(t, "admitted with nothing unsent", admitted(), [3]bool{Paced: true, FirstInLine: true})
	c.queue(Paced, "request")
	expect.Equal(t, "admitted behind unsent output", admitted(), [3]bool{})
}

func TestOnlyTheApplicationsOwnMessagesAreCounted(t *testing.T) {
	c := newWorld(t).open(echoing)
	c.arrive("a\nb\n")
	c.send("c")
	c.control("ping")
	c.broadcast("d", c)
	expect.Equal(t, "PollSent, twice", [2]int{c.m.PollSent(&c.scratch), c.m.PollSent(&c.scratch)}, [2]int{3, 0})
}
