package machine

import (
	"fmt"
	"strings"
	"testing"

	"github.com/framewire-go/framewire/codec"
	"github.com/framewire-go/framewire/engine/internal/machine/callback"
	"github.com/framewire-go/framewire/internal/testkit/expect"
)

// aRead is two messages that fill one read, and readWeight is what they weigh in the mailbox.
var aRead = strings.Repeat(text(readSize/2-1)+"\n", 2)

const readWeight = readSize + 2*messageWeight

func TestRepliesReachTheirRequests(t *testing.T) {
	withHandlers(t, func(t *testing.T, destination option) {
		c := newWorld(t, destination).open()
		c.arrive("=0\n")
		c.handled("=0") // nobody has asked
		c.request(waiting(1))
		gone := c.request(waiting(2))
		c.request(async(3))
		c.abandon(gone)
		c.arrive("=\n=\n=\n=\n")
		c.handled("answered1 answered3 =")

		c = newWorld(t, destination, replyIDs).open()
		c.request(waiting(1))
		c.request(async(2))
		c.arrive("=2\n=1\n")
		c.handled("answered2 answered1")
	})
}

func TestWhichRequestsAreRefused(t *testing.T) {
	c := newWorld(t, replyIDs).open()
	cancelled := async(1)
	c.cancel(cancelled)
	expect.Equal(t, "one that was cancelled", c.ask(cancelled), Cancelled)
	c.handled("")
	c.request(own(1))
	expect.Equal(t, "a second with the same id", c.ask(async(1)), SameID)
	for id := range uint64(c.config.MaxCalls) {
		c.request(async(2 + id))
	}
	expect.Equal(t, "one too many", c.ask(async(9)), TooManyCalls)
	c.arrive("=2\n")
	c.request(async(9))
	c.arriveLast("")
	expect.Equal(t, "one after the end of the input", c.ask(waiting(10)), NoMoreInput)
}

func TestARequestThatWasGivenUpCountsUntilItsReplyHasCome(t *testing.T) {
	c := newWorld(t).open()
	for range c.config.MaxCalls {
		c.abandon(c.request(waiting(0)))
	}
	expect.Equal(t, "one too many", c.ask(waiting(0)), TooManyCalls)
	c.arrive("=\n")
	c.request(waiting(0))
	c.handled("")
}

func TestACallerMayNotGiveUpOnceItsResultIsOnItsWay(t *testing.T) {
	c := newWorld(t).open()
	answered, gone := c.request(waiting(1)), c.request(waiting(2))
	c.arrive("=\n")
	expect.Equal(t, "may give up", [2]bool{c.m.HandleAbandon(answered), c.m.HandleAbandon(gone)}, [2]bool{false, true})
}

func TestACancelledRequestFailsOnce(t *testing.T) {
	c := newWorld(t).open()
	k := c.request(async(1))
	c.request(async(2))
	c.cancel(k)
	c.handled("failed")
	expect.Equal(t, "why", k.Err, errApp)
	c.cancel(k)
	c.arrive("=\n=\n")
	c.handled("answered2")
}

func TestARequestThatIsCancelledWhileItIsEncodedFails(t *testing.T) {
	c, k := newWorld(t).open(), async(1)
	k.Caller = c
	expect.Equal(t, "the refusal", c.m.RequestRefusal(k), Accepted)
	c.cancel(k)
	c.report(func() bool { return c.m.HandleRequest(k) })
	c.handled("failed")
	c.request(async(2))
	c.arrive("=\n=\n") // its message has left all the same
	c.handled("answered2")
}

func TestARequestFailsIfTheInputEndsWhileItIsEncoded(t *testing.T) {
	c, k := newWorld(t, halfOpen).open(), waiting(1)
	k.Caller = c
	expect.Equal(t, "the refusal", c.m.RequestRefusal(k), Accepted)
	c.arriveLast("")
	c.report(func() bool { return c.m.HandleRequest(k) })
	c.handled("OnEnd failed")
}

func TestARequestOnAQuietConnectionNeedsNoReconsidering(t *testing.T) {
	c, k := newWorld(t).open(), waiting(1)
	k.Caller = c
	expect.Equal(t, "the refusal", c.m.RequestRefusal(k), Accepted)
	expect.Equal(t, "Reconsider", c.m.HandleRequest(k), false)
}

func TestRequestsFailBeforeTheReport(t *testing.T) {
	for reason, end := range map[codec.Reason]func(*link){
		codec.ReasonPeerClosed: func(c *link) { c.arriveLast("") },
		codec.ReasonNetwork:    func(c *link) { c.reset("") },
		codec.ReasonClosed:     (*link).close,
	} {
		const count = 2*maxCalls + 1
		c := newWorld(t, func(c *Config) { c.MaxCalls = count }).open()
		var last *callback.Request
		for range count {
			last = c.request(async(0))
		}
		var perTurn []int
		for c.running = true; c.reported == nil; c.callbacks = nil {
			if len(perTurn) == 0 {
				end(c)
			}
			c.turn()
			perTurn = append(perTurn, len(c.callbacks))
		}
		c.running = false
		expect.Equal(t, "failures in each turn up to the report", fmt.Sprint(perTurn), fmt.Sprint([]int{maxCalls, maxCalls, 1}))
		expect.Equal(t, "an error of the request's own", last.Err, nil)
		c.ended(reason)
	}
}

func TestAReplyThatCameBeforeTheEndIsDelivered(t *testing.T) {
	c := newWorld(t).open()
	c.request(async(1))
	c.request(async(2))
	c.pause()
	c.reset("=\n")
	c.handled("")
	c.resume()
	c.handled("answered1 failed")
}

func TestWhichHoldsAreReadPast(t *testing.T) {
	tasks := func(c *link) (release func()) {
		fill := c.reserve()
		c.reserve()
		c.reserve()
		return func() { fill("") }
	}
	pause := func(c *link) func() { c.pause(); return c.resume }
	for name, test := range map[string]struct {
		hold    func(*link) (release func())
		request func(uint64) *callback.Request
		passed  bool
	}{
		"tasks":            {tasks, waiting, true},
		"tasks, for Async": {tasks, async, true},
		"a pause":          {pause, waiting, true},
		"a pause, Async":   {pause, async, false},
		"replies that wait": {func(c *link) func() {
			first := c.reserve()
			c.reserve()(text(sharesEnd))
			return func() { first("") }
		}, async, true},
		"unsent output": {func(c *link) func() {
			c.window = 0
			c.send(text(highWater))
			return func() { c.take(Unlimited) }
		}, waiting, false},
		"Forward": {func(c *link) func() { c.awaitDestinations(1); return func() { c.awaitDestinations(-1) } }, waiting, false},
	} {
		t.Run(name, func(t *testing.T) {
			withHandlers(t, func(t *testing.T, destination option) {
				c := newWorld(t, destination, outputBudget(tightBudget)).open()
				release := test.hold(c)
				c.arrive("a\nb\n=\n")
				c.request(test.request(1))
				if test.passed {
					c.handled("answered1")
				}
				c.arrive("c\n")
				c.handled("")
				expect.Equal(t, "DecodedAhead", c.m.DecodedAhead(), test.passed && c.config.Destination == OnLoop)
				release()
				order := strings.Join(c.callbacks, " ")
				expect.Equal(t, "a reply after the hold", strings.Contains(order, "answered1"), !test.passed)
				expect.Equal(t, "the messages", strings.Replace(order, "answered1 ", "", 1), "a b c")
			})
		})
	}
}

func TestAPauseIsNotReadPastForAReceiver(t *testing.T) {
	c := newWorld(t, toReceiver).open()
	c.pause()
	c.request(waiting(1))
	c.arrive("=\n")
	c.pass(2 * patience)
	c.handled("")
	c.resume()
	c.handled("answered1")
}

func TestAHandlerOnTheLoopAsksItsOwnPeer(t *testing.T) {
	c := newWorld(t, maxInFlight(1)).open()
	var fill func(string)
	c.onMessage = func(string) error { fill = c.reserve(); c.request(async(1)); return nil }
	c.arrive("a\nb\n=\nc\n")
	c.handled("a answered1")
	c.onMessage = func(m string) error {
		expect.Equal(t, "DecodedAhead in "+m, c.m.DecodedAhead(), m == "b")
		return nil
	}
	fill("A")
	c.handled("b c")

	c.actions = nil
	c.arrive("d\n")
	c.did("Read") // the mailbox has gone
	c.handled("d")
}

func TestAHandlerOnTheLoopCatchesUpBeforeMoreIsRead(t *testing.T) {
	c := newWorld(t, func(c *Config) { c.MailboxSize = Unlimited }).open()
	c.pause()
	c.request(waiting(1))
	c.arrive(strings.Repeat("a\n", maxCalls+1) + "=\n")
	c.arrive("b\n")
	c.used(smallest+(maxCalls+1)*messageWeight, 0)
	c.running, c.actions = true, nil
	c.resume()
	c.oneTurn(strings.Repeat("Call ", maxCalls)[:5*maxCalls-1], true)
	c.oneTurn("Call Read", false)
	c.used(0, 0)
}

func TestACloseDropsWhatWasReadAhead(t *testing.T) {
	c := newWorld(t, asClient).open()
	c.pause()
	c.request(waiting(1))
	c.arrive("a\n")
	c.change(c.m.HandleDrain)
	c.handled("failed")
	c.ended(codec.ReasonShutdown)
	c.used(0, 0)
}

func TestAConnectionThatReadsAheadIsNotIdle(t *testing.T) {
	c := newWorld(t).open()
	c.pause()
	c.request(waiting(1))
	expect.Equal(t, "Listening", c.m.Audit().Listening, true)
	c.pass(2 * idleTime)
	c.resume()
	c.pass(idleTime / 2)
	c.take(0)
	c.endsAfter(idleTime/2, codec.ReasonIdleTimeout)
}

func TestAPeerThatOwesAReplyIsTimedWhileWeReadAhead(t *testing.T) {
	c := newWorld(t).open()
	c.pause()
	c.request(waiting(1))
	c.arrive("=")
	c.failsAfter(messageTime)
}

func TestReadingAheadIsBounded(t *testing.T) {
	for name, test := range map[string]struct {
		limit option
		reads int
	}{
		"at the limit":      {readAhead(5 * readWeight), 5},
		"below the limit":   {readAhead(5*readWeight + 1), 6},
		"by the budget":     {func(c *Config) { c.SetBudgets(8*7*readWeight, Unlimited) }, 7},
		"by a small budget": {func(c *Config) { c.SetBudgets(8*readWeight, Unlimited) }, mailboxSize/readWeight + 1},
	} {
		t.Run(name, func(t *testing.T) {
			c := newWorld(t, toReceiver, test.limit).open()
			k := c.request(waiting(1))
			c.arrive(strings.Repeat(aRead, 9) + "=\n")
			c.unread((9-test.reads)*readSize + 2)
			c.failsAfter(patience)
			expect.Equal(t, "the error names the limit", strings.Contains(k.Err.Error(), "InputBudget"), true)
			c.isOpen()
		})
	}
}

func TestATightInputBudgetLimitsReadingAheadToTheMailboxSize(t *testing.T) {
	const weight = smallest + messageWeight
	c := newWorld(t, toReceiver, inputBudget(1), func(c *Config) { c.MailboxSize = 3 * weight }).open()
	c.request(waiting(1))
	for range 4 {
		c.arrive("a\n")
	}
	c.unread(2)
	c.failsAfter(patience)
}

// blocked returns a connection whose request cannot reach its reply, for the messages before it.
func (w *world) blocked(k *callback.Request) *link {
	c := w.open(slowWorkers)
	c.request(k)
	c.arrive(strings.Repeat("a\n", 2*readSize) + "=\n")
	c.unread(3*readSize + 2)
	return c
}

func TestEachMessageThatIsTakenRenewsThePatienceOfARequest(t *testing.T) {
	c := newWorld(t, toReceiver, readAhead(mailboxSize)).blocked(waiting(1))
	for range 3 {
		c.pass(patience - 1)
		expect.Equal(t, "Receive", c.receive(), "a")
	}
	c.failsAfter(patience)
}

func TestARequestWaitsOutAHoldThatEndsByItself(t *testing.T) {
	for name, hold := range map[string]func(*link) (release func()){
		"Forward": func(c *link) func() { c.awaitDestinations(1); return func() { c.awaitDestinations(-1) } },
		"a pause": func(c *link) func() { c.pause(); return c.resume },
		"unsent output": func(c *link) func() {
			c.window = 0
			c.send(text(highWater))
			return func() { c.take(Unlimited) }
		},
	} {
		t.Run(name, func(t *testing.T) {
			c := newWorld(t, onWorkers, readAhead(mailboxSize)).blocked(async(1))
			release := hold(c)
			c.pass(2 * patience)
			release()
			c.failsAfter(patience)
		})
	}
}

func TestAPassingHoldDoesNotRenewThePatienceOfARequest(t *testing.T) {
	c := newWorld(t, onWorkers, readAhead(mailboxSize)).blocked(async(1))
	c.pass(patience / 2)
	c.awaitDestinations(1)
	c.awaitDestinations(-1)
	c.failsAfter(patience / 2)
}

func TestACallerThatHasPausedItsConnectionDoesNotWaitForEver(t *testing.T) {
	withHandlers(t, func(t *testing.T, destination option) {
		c := newWorld(t, destination, readAhead(mailboxSize)).open()
		c.pause()
		c.request(waiting(1))
		c.arrive(strings.Repeat(aRead, 9) + "=\n")
		c.unread((8-mailboxSize/readWeight)*readSize + 2)
		c.failsAfter(patience)
	})
}

func TestALargeReplyFailsIfTheMailboxKeepsItFromTheInputBudget(t *testing.T) {
	c := newWorld(t, toReceiver, inputBudget(1)).open()
	c.arrive("a\n")
	c.request(waiting(1))
	c.arrive("=" + text(1000) + "\n")
	c.failsAfter(patience)
}

func TestARequestWaitsForAnExemptionThatAnotherHas(t *testing.T) {
	w := newWorld(t, onWorkers, inputBudget(1), func(c *Config) { c.StallTime = Never })
	other, c := w.holding(), w.open()
	c.request(waiting(1))
	c.arrive("=" + text(1000) + "\n")
	c.pass(2 * patience)
	c.handled("")
	other.arrive("\n")
	c.handled("answered1")
}

func TestLargeRepliesAreReadBeyondTheBudgetBehindASmallMessage(t *testing.T) {
	roomy := func(c *Config) { c.Allowance, c.ReadSize = 2*smallest, 2*smallest }
	for name, destination := range map[string]option{"workers": onWorkers, "Receive": toReceiver} {
		t.Run(name, func(t *testing.T) {
			c := newWorld(t, destination, roomy, inputBudget(1)).open(slowWorkers)
			c.arrive("a\n")
			for range 2 {
				c.request(waiting(1))
				c.arrive("=" + text(2000) + "\n")
				c.handled("answered1")
			}
		})
	}
}

func TestAMessageThatWasReadAheadGivesTheExemptionUp(t *testing.T) {
	w := newWorld(t, onWorkers, inputBudget(1))
	c := w.open()
	c.pause()
	c.request(waiting(1))
	c.arrive(text(500) + "\n")
	c.unread(0)
	w.holding()
}

func TestUnderLockstepAHandlerMayNotWaitForItsOwnPeer(t *testing.T) {
	c := newWorld(t, onWorkers, lockstep).open()
	c.onMessage = func(string) error {
		expect.Equal(t, "the handler's own", c.ask(own(1)), InLockstep)
		c.request(waiting(2))
		return nil
	}
	c.arrive("a\n=\n")
	c.handled("a answered2")

	c = newWorld(t, toReceiver, readAhead(mailboxSize)).blocked(waiting(1))
	c.request(own(2)) // a full mailbox is no reason without Lockstep
}

func TestUnderLockstepOnlyARequestThatMayBlockItselfFails(t *testing.T) {
	t.Run("the receiver", func(t *testing.T) {
		c := newWorld(t, toReceiver, lockstep).open()
		k := c.request(own(1))
		c.take(0)
		c.pass(2 * patience) // nothing is in the way yet
		c.arrive("a\n=\n")
		c.failsAfter(patience)
		expect.Equal(t, "the error names the limit", strings.Contains(k.Err.Error(), "Lockstep"), true)
	})
	t.Run("another goroutine", func(t *testing.T) {
		c := newWorld(t, onWorkers, lockstep).open(slowWorkers)
		c.request(waiting(1))
		c.arrive("a\n=\n")
		c.pass(2 * patience)
		c.work()
		c.handled("a answered1")
	})
	t.Run("a handler that is still running", func(t *testing.T) {
		c := newWorld(t, onWorkers, lockstep, maxInFlight(1)).open(slowWorkers)
		c.request(waiting(1))
		c.arrive("a\n=\n")
		c.during("a", func() {
			c.reserve()
			c.pass(2 * patience)
		})
		c.work()
		c.handled("a answered1")
	})
	for name, limit := range map[string]option{"MaxInFlight": maxInFlight(2), "a reply that waits": outputBudget(tightBudget)} {
		t.Run(name, func(t *testing.T) {
			c := newWorld(t, lockstep, limit).open()
			c.reserve() // perhaps this one's work is calling
			c.reserve()(text(sharesEnd))
			c.request(waiting(1))
			c.arrive("a\n=\n")
			c.failsAfter(patience)
		})
	}
}

func TestAShutdownWaitsForAsyncRequests(t *testing.T) {
	for name, side := range map[string]option{"server": onLoop, "client": asClient} {
		t.Run(name, func(t *testing.T) {
			c := newWorld(t, side).open()
			c.request(async(1))
			c.request(async(2))
			c.change(c.m.HandleDrain)
			expect.Equal(t, "a further one", c.ask(async(3)), Draining)
			c.request(waiting(4))
			c.pass(2 * quietTime)
			c.arrive("=\n")
			c.isOpen()
			c.onMessage = func(m string) error { c.pause(); c.resume(); c.send(m); return nil }
			c.arrive("=\na\nb\n")
			c.handled("answered1 answered2 a b failed")
			c.wrote("ab")
			c.ended(codec.ReasonShutdown)
		})
	}
}

func TestAShutdownGoesOnWhenItsLastRequestIsCancelled(t *testing.T) {
	c := newWorld(t).open()
	k, fill := c.request(async(1)), c.reserve()
	c.change(c.m.HandleDrain)
	c.arrive("unfinished")
	c.cancel(k)
	c.request(async(2)) // the drain has begun, and its handlers may ask
	c.arrive("\n")
	fill("")
	c.handled("failed unfinished failed")
	c.ended(codec.ReasonShutdown)
}

func TestARequestLetsALargeMessageBeReadAtOnce(t *testing.T) {
	c := newWorld(t, toReceiver, inputBudget(1)).open()
	c.arrive("=" + text(readSize-1))
	c.request(waiting(1))
	expect.Equal(t, "may be exempt", c.m.account.inputDemand.MayBeExempt, true)
	c.arrive("\n")
	c.handled("answered1")
}

func TestALargeReplyIsReadOrFailsOnEitherSideOfTheAllowance(t *testing.T) {
	const weight = smallest + messageWeight // of the message before it
	for size, want := range map[int]string{weight: "failed", weight + 1: "answered1"} {
		c := newWorld(t, toReceiver, inputBudget(1), func(c *Config) { c.Allowance, c.ReadSize = size, 2*smallest }).open()
		c.arrive("a\n")
		c.request(waiting(1))
		c.arrive("=" + text(2000) + "\n")
		c.pass(patience)
		c.handled(want)
	}
}

func TestDrainLetsAFailedRequestLearnWhyFirst(t *testing.T) {
	c := newWorld(t, asClient).open()
	k := c.request(async(0))
	c.change(func() {
		c.m.HandleCancel(k, errApp)
		c.m.HandleDrain()
		c.is("Closing, before the caller has been told", Closing, false)
	})
	c.handled("failed")
	c.ended(codec.ReasonShutdown)
}
