package machine

import (
	"testing"
	"time"

	"github.com/framewire-go/framewire/codec"
	"github.com/framewire-go/framewire/engine/internal/machine/budget"
	"github.com/framewire-go/framewire/engine/internal/machine/callback"
	"github.com/framewire-go/framewire/internal/testkit/expect"
)

func TestWhatIsHeldBeyondTheAllowanceIsCharged(t *testing.T) {
	t.Run("input", func(t *testing.T) {
		c := newWorld(t).open()
		c.arrive(text(allowance - 1))
		c.used(0, 0)
		c.arrive("x")
		c.used(c.inputStorage(), 0)
		c.arrive(text(1000))
		c.used(c.inputStorage(), 0)
		c.arrive("\n")
		c.used(0, 0)
	})
	t.Run("input under a Layer", func(t *testing.T) {
		c := newWorld(t).open(layered)
		c.arrive(text(allowance) + ";" + text(allowance-1))
		c.used(0, 0)
		c.arrive("x")
		c.used(2*smallest, 0)
	})
	t.Run("an expansion", func(t *testing.T) {
		c := newWorld(t).open(expanding)
		c.arrive("+" + text(allowance) + "\n")
		c.used(c.lines.expansion.Cap(), 0)
	})
	t.Run("the mailbox of a worker", func(t *testing.T) {
		c := newWorld(t, onWorkers).open(slowWorkers)
		c.arrive("a\nb")
		c.used(2*256+messageWeight, 0)
		job := c.takeJob()
		c.used(2*256+messageWeight, 0)
		c.finishJob(job)
		c.used(0, 0)
	})
	t.Run("the mailbox of Receive", func(t *testing.T) {
		c := newWorld(t, toReceiver).open()
		c.arrive("a\n")
		c.used(256+messageWeight, 0)
		c.receive()
		c.used(0, 0)
		c.arriveLast("b\n") // the application may never come for it
		c.used(0, 0)
	})
	t.Run("output", func(t *testing.T) {
		c := newWorld(t).open(notReading)
		c.send(text(allowance))
		c.used(0, 0)
		c.queue(Unpaced, "x") // it counts before the loop has seen it
		c.used(0, 2*smallest)
		c.take(1)
		c.used(0, 0)
	})
}

// holding returns a connection whose peer is 300 bytes into a message.
func (w *world) holding(setups ...func(*link)) *link {
	c := w.open(setups...)
	c.arrive(text(300))
	c.unread(0)
	return c
}

func TestLargeMessagesAreReadOneAtATimeBeyondTheBudget(t *testing.T) {
	withHandlers(t, func(t *testing.T, destination option) {
		w := newWorld(t, destination, inputBudget(1))
		first, second, small := w.holding(), w.open(), w.open(layered)
		second.arrive(text(500) + "\n")
		second.unread(501 - allowance)
		small.arrive(text(allowance-1) + ";" + text(allowance-1) + "\n;")
		small.handled(text(2*allowance - 2))

		first.arrive("\n" + text(500))
		first.handled(text(300))
		second.handled(text(500))
		first.unread(0)
		first.arrive("\n")
		w.used(0, 0)
	})
}

func TestLargeMessagesAreReadTogetherWithinTheBudget(t *testing.T) {
	const claim = 256 + 2*readSize
	for limit, unread := range map[int]int{2*256 + claim: 0, 2*256 + claim - 1: 100 - allowance} {
		c := newWorld(t, inputBudget(limit)).open()
		c.arrive(text(allowance))
		other := c.open()
		other.arrive(text(allowance))
		c.incoming, c.readable = text(100), true
		c.running = true
		c.turn()
		c.running = false
		c.unread(unread) // without a reservation it has the exemption, and takes small steps
	}
}

func TestEachReadOfALargeMessageIsReserved(t *testing.T) {
	c := newWorld(t).holding()
	reads := 0
	var check func()
	check = func() {
		c.used(2*c.inputStorage()+2*readSize, 0)
		reads++
		c.before[Read] = check
	}
	c.before[Read] = check
	c.arrive(text(3*readSize - 1))
	expect.Equal(t, "reads", reads, 3)
}

func TestATightInputBudgetKeepsBuffersShort(t *testing.T) {
	w := newWorld(t, onWorkers, inputBudget(1))
	w.holding()
	c := w.open(slowWorkers)
	c.arrive("a\n")
	c.arrive("b\n")
	c.unread(2)

	c = w.open()
	c.arrive(text(allowance - 1))
	c.arrive(text(100))
	c.unread(100 - allowance/8)
}

func TestAStalledSenderLosesItsMemory(t *testing.T) {
	w := newWorld(t, inputBudget(1))
	hoarder := w.holding()
	w.pass(2 * stallTime)
	hoarder.isOpen() // nobody needs it
	honest := w.open()
	honest.arrive(text(500) + "\n")
	hoarder.ended(codec.ReasonOverloaded)
	honest.handled(text(500))

	hoarder = w.holding()
	honest.arrive(text(500) + "\n")
	for range 3 {
		w.pass(stallTime - 1)
		hoarder.arrive(text(minProgress))
	}
	w.pass(time.Millisecond)
	hoarder.arrive(text(minProgress - 1))
	hoarder.endsAfter(stallTime-time.Millisecond, codec.ReasonOverloaded)
	honest.handled(text(500))
	honest.isOpen()
}

func TestOnlyAsManyStalledSendersGoAsItTakes(t *testing.T) {
	w := newWorld(t, inputBudget(1024+512))
	longest := w.open()
	longest.arrive(text(600)) // in 1024 bytes of storage
	w.pass(1)
	later := w.holding() // in 512, and with the exemption
	w.pass(stallTime)
	honest := w.open()
	honest.arrive(text(100) + "\n")
	honest.handled(text(100))
	longest.ended(codec.ReasonOverloaded)
	later.isOpen()
}

func TestASenderThatWeHoldBackHasNotStalled(t *testing.T) {
	w := newWorld(t, inputBudget(1))
	c := w.holding()
	w.pass(100 * time.Millisecond)
	c.pause()
	other := w.open()
	other.arrive(text(500) + "\n")
	other.handled(text(500)) // a paused connection gives the exemption up
	w.pass(5 * stallTime)
	c.resume()
	c.arrive("x")
	other.arrive(text(500))
	c.endsAfter(stallTime-100*time.Millisecond, codec.ReasonOverloaded)
}

func TestTheWaitForTheBudgetIsNotThePeersTime(t *testing.T) {
	w := newWorld(t, onWorkers, inputBudget(1))
	slow := w.holding(slowWorkers)
	slow.arrive("\n") // its message keeps the exemption until it is handled
	c := w.open()
	c.arrive(text(500))
	w.pass(2 * idleTime)
	c.unread(500 - allowance)
	slow.work()
	c.unread(0)
	c.endsAfter(messageTime, codec.ReasonMessageTimeout)
}

func TestTheExemptionIsForAMessageThatIsAwaited(t *testing.T) {
	c := newWorld(t, toReceiver, inputBudget(1)).open()
	c.arrive(text(500) + "\n")
	c.unread(501 - readSize)
	expect.Equal(t, "Receive", c.receive(), "")
	expect.Equal(t, "Receive", c.receive(), text(500))

	c.arrive(text(500) + "\n")
	left := len(c.incoming)
	c.pause()
	k := new(callback.Request)
	c.ask(k)
	expect.Equal(t, "the exemption during a pause", c.m.account.grant, budget.NoGrant)
	c.unread(left)
	c.resume()
	c.unread(0)
	c.abandon(k)
	expect.Equal(t, "Receive", c.receive(), text(500))

	c = c.shaking()
	c.arrive(text(500))
	c.unread(0) // nobody can call Receive yet
}

func TestTheExemptionWaitsForEarlierMessages(t *testing.T) {
	c := newWorld(t, onWorkers, inputBudget(1)).open(slowWorkers)
	c.arrive("a\n" + text(500))
	c.unread(502 - readSize)
	c.work()
	c.unread(0)
}

// behind returns a connection that holds exactly size bytes of the output budget,
// which is a power of two, for a peer that is not reading.
func (w *world) behind(size int, setups ...func(*link)) *link {
	c := w.open(append(setups, notReading)...)
	c.send(text(size))
	return c
}

func TestAConnectionOverItsShareIsNotRead(t *testing.T) {
	w := newWorld(t, outputBudget(2200))
	c, big, prompt := w.behind(512), w.behind(1024), w.open(notReading)
	expect.Equal(t, "the share", w.config.Output.Share(), 4*(1650-1536))
	prompt.send(text(allowance))
	c.arrive("a\n")
	prompt.arrive("a\n")
	c.handled("")
	prompt.handled("a")
	big.take(Unlimited)
	c.handled("a")
}

func TestAFullOutputBudgetHoldsHandlers(t *testing.T) {
	for name, test := range map[string]struct {
		destination option
		before      func(*link) // the budget fills after this
		after       func(*link)
	}{
		"unread input": {onLoop, func(*link) {}, func(c *link) { c.arrive("a\n") }},
		"a backlog": {onLoop, func(c *link) {
			c.before[Read] = c.pause
			c.arrive("a\n")
		}, (*link).resume},
		"the mailbox": {onWorkers, func(c *link) { c.slowWorkers = true; c.arrive("a\n") }, func(c *link) { c.slowWorkers = false; c.run() }},
	} {
		t.Run(name, func(t *testing.T) {
			c := newWorld(t, test.destination, outputBudget(1024)).open(echoing)
			test.before(c)
			big := c.behind(1024)
			test.after(c)
			c.wrote("")
			big.take(Unlimited)
			c.wrote("a\n")
		})
	}
	t.Run("but not those of a client", func(t *testing.T) {
		c := newWorld(t, asClient, outputBudget(1024)).behind(1024)
		c.arrive("a\n")
		c.handled("a")
	})
	t.Run("nor those whose output is dropped", func(t *testing.T) {
		c := newWorld(t, outputBudget(1024)).open()
		c.behind(1024)
		c.reset("a\n")
		c.handled("a")
	})
	t.Run("nor the clocks of an idle connection", func(t *testing.T) {
		c := newWorld(t, outputBudget(1024), func(c *Config) { c.IdleTimeout = time.Second }).open()
		c.behind(1024)
		c.endsAfter(time.Second, codec.ReasonIdleTimeout)
	})
}

func TestAFullOutputBudgetSparesAServersHandler(t *testing.T) {
	withHandlers(t, func(t *testing.T, destination option) {
		for want, side := range map[Refusal]option{Accepted: onLoop, QueueFull: asClient} {
			w := newWorld(t, destination, side, outputBudget(1024))
			c, other := w.open(uncorked), w.open(notReading)
			c.onMessage = func(string) error {
				other.send(text(2048))
				expect.Equal(t, "Send", c.try(text(allowance+1)), want)
				return nil
			}
			c.arrive("a\n")
			c.handled("a")
		}
	})
}

func TestAStalledReaderLosesItsMemory(t *testing.T) {
	w := newWorld(t, outputBudget(1024))
	alone := w.behind(1024)
	alone.arrive("a\n")
	w.pass(2 * stallTime)
	alone.isOpen() // it is in nobody's way
	honest := w.open()
	honest.arrive("a\n")
	alone.ended(codec.ReasonSlowConsumer)
	alone.wasReset(true)
	honest.handled("a")

	w.config.Patience = Never
	slow := w.behind(1024)
	honest.arrive("b\n")
	for range 3 {
		w.pass(stallTime - 1)
		slow.take(minProgress)
	}
	w.pass(time.Millisecond)
	slow.take(minProgress - 1)
	slow.endsAfter(stallTime-time.Millisecond, codec.ReasonSlowConsumer)
	honest.handled("b")
}

func TestTheLongestStalledReaderGoesFirst(t *testing.T) {
	w := newWorld(t, outputBudget(2048))
	longest := w.behind(1024)
	w.pass(1)
	later := w.behind(512)
	w.pass(2 * stallTime)
	w.behind(512)
	longest.ended(codec.ReasonSlowConsumer)
	later.isOpen()
}

func TestAReaderIsTriedAgainBeforeItIsEvicted(t *testing.T) {
	w := newWorld(t, outputBudget(2048))
	c := w.behind(1024)
	w.pass(2 * stallTime)
	c.window = minProgress // too little for the kernel to report
	w.behind(1024)
	c.isOpen()
}

func TestAStalledReaderLosesTheInputMemoryThatItPins(t *testing.T) {
	w := newWorld(t, inputBudget(1))
	c := w.holding(notReading)
	c.send(text(highWater))
	honest := w.open()
	honest.arrive(text(500) + "\n")
	c.endsAfter(stallTime, codec.ReasonSlowConsumer)
	honest.handled(text(500))
}

func TestOnlyAPeerThatWeWaitForHasStalled(t *testing.T) {
	for name, prepare := range map[string]func(*link){
		"not one whose handler is slow": func(c *link) {
			c.slowWorkers = true
			c.arrive("a\n")
			job := c.takeJob()
			c.t.Cleanup(func() { c.finishJob(job) })
		},
		"nor one that has been paused since": func(c *link) {
			c.arrive(text(300))
			c.pass(stallTime)
			c.pause()
		},
		"nor one that is only a little behind with its reading": func(c *link) {
			c.window = 0
			c.send("a")
			c.arrive(text(300))
			c.pause()
		},
	} {
		t.Run(name, func(t *testing.T) {
			w := newWorld(t, onWorkers, inputBudget(1))
			c := w.open()
			prepare(c)
			slow, waiting := w.holding(slowWorkers), w.open()
			slow.arrive("\n")
			waiting.arrive(text(500))
			w.pass(3 * stallTime)
			c.isOpen()
		})
	}
}

func TestTheExemptionCoversOneMessage(t *testing.T) {
	w := newWorld(t, onWorkers, inputBudget(1))
	c := w.holding(slowWorkers)
	c.arrive("\n" + text(500))
	job := c.takeJob()
	c.unread(501 - allowance - allowance/8)
	c.finishJob(job)
	c.unread(0)
}

func TestAMessageThatNobodyReceivesGivesTheExemptionUp(t *testing.T) {
	w := newWorld(t, toReceiver, inputBudget(1))
	c, other := w.open(), w.open()
	c.receive()
	other.receive()
	c.arrive(text(500) + "\n")
	other.arrive(text(500) + "\n")
	other.unread(501 - allowance)
	c.change(c.m.HandleReceiverGone)
	other.unread(0)
}

func TestTheLineIsInTheOrderThatMessagesBegan(t *testing.T) {
	w := newWorld(t, inputBudget(1))
	first := w.holding()
	older, newer := w.open(), w.open()
	older.arrive("a")
	w.pass(1)
	newer.arrive(text(500))
	older.arrive(text(500))
	first.arrive("\n")
	newer.unread(0) // the exemption goes to the newest first
	older.unread(501 - allowance)
}

func TestASendDoesNotEvictAReaderUntried(t *testing.T) {
	w := newWorld(t, outputBudget(2048))
	c := w.behind(1024)
	w.behind(512)
	w.pass(2 * stallTime)
	c.window = minProgress // too little for the kernel to report
	expect.Equal(t, "a promised message", c.queue(Promised, text(512)), Accepted)
	c.run()
	c.isOpen()
}
