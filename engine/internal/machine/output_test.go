package machine

import (
	"strings"
	"testing"
	"time"

	"github.com/framewire-go/framewire/codec"
	"github.com/framewire-go/framewire/engine/internal/machine/output"
	"github.com/framewire-go/framewire/internal/testkit/expect"
)

// withAndWithoutCork runs a scenario for both ways in which a handler sends.
func withAndWithoutCork(t *testing.T, scenario func(*testing.T, func(*link))) {
	t.Run("queue", func(t *testing.T) { scenario(t, uncorked) })
	t.Run("cork", func(t *testing.T) { scenario(t, bare) })
}

func TestOutputLeavesInOrderThroughASlowSocket(t *testing.T) {
	c := newWorld(t).open(notReading)
	var all string
	for _, letter := range "abcdefghijklmnopqrst" {
		message := strings.Repeat(string(letter), 100)
		c.send(message)
		all += message
	}
	c.did("Write") // a full socket is not tried again until it has room
	expect.Equal(t, "the queue is kept in chunks", c.m.out.Newest() <= chunkSize, true)
	for range len(all) / 125 {
		c.is("Flushed", Flushed, false)
		c.take(125)
	}
	c.wrote(all)
	c.is("Flushed", Flushed, true)
	expect.Equal(t, "Lost", c.m.Lost(), nil)
}

func TestTheQueueHasALimit(t *testing.T) {
	c := newWorld(t).open(notReading)
	c.send(text(maxQueued - 1))
	c.send("a")
	expect.Equal(t, "Send into a full queue", c.try("b"), QueueFull)
	c.is("HasRoom with nobody in line", HasRoom, false)
	expect.Equal(t, "the first in line", c.joinLine("b"), QueueFull)
	c.is("HasRoom", HasRoom, false)
	c.take(1)
	c.is("HasRoom", HasRoom, true)
	c.send(text(100)) // accepted whole
	expect.Equal(t, "a promised message", c.queue(Promised, "c"), Accepted)
	c.close()
	c.is("HasRoom, to learn of the close", HasRoom, true)
	c.leaveLine()
	c.is("HasRoom once the line is empty", HasRoom, false)
	expect.Equal(t, "a promised message after Close", c.queue(Promised, "d"), Closed)
	c.take(Unlimited)
	c.wrote(text(maxQueued-1) + "a" + text(100) + "c")
}

func TestAHandlerMeetsTheLimitOfTheQueue(t *testing.T) {
	withAndWithoutCork(t, func(t *testing.T, setup func(*link)) {
		c := newWorld(t, asClient, func(c *Config) { c.MaxQueuedOutput = 10 }).open(setup)
		c.onMessage = func(string) error {
			c.send("12345")
			c.send("67890")
			expect.Equal(t, "Send", c.try("a"), QueueFull)
			return nil
		}
		c.arrive("a\n")
		c.wrote("1234567890")
	})
}

func TestAServerStopsReadingAtHighWater(t *testing.T) {
	withHandlers(t, func(t *testing.T, destination option) {
		withAndWithoutCork(t, func(t *testing.T, setup func(*link)) {
			c := newWorld(t, destination).open(setup, notReading, answering(highWater/2))
			c.arrive("a\nb\nc\nd\n")
			c.arrive("e\n")
			c.handled("a b")
			c.unread(2)
			c.take(1)
			c.handled("c")
			c.take(Unlimited)
			c.handled("d e")
			c.wrote(text(5 * highWater / 2))
		})
	})
}

func TestHighWaterBelowAChunk(t *testing.T) {
	withAndWithoutCork(t, func(t *testing.T, setup func(*link)) {
		c := newWorld(t, func(c *Config) { c.OutputHighWater = 20 }).open(setup, notReading, answering(5))
		c.arrive("a\n")
		c.arrive("b\n")
		c.arrive("c\nd\ne\n")
		c.handled("a b c d")
	})
}

func TestAClientNeverStopsReadingForItsOutput(t *testing.T) {
	c := newWorld(t, asClient).open(notReading)
	c.send(text(maxQueued))
	c.arrive("a\n")
	c.handled("a")
}

func TestTheCorkKeepsOrder(t *testing.T) {
	c := newWorld(t).open()
	c.onMessage = func(string) error {
		c.send("0")
		c.send("1")
		expect.Equal(t, "bytes in the cork", c.scratch.Out.Cork.Bytes().Len(), 2)
		c.is("Flushed", Flushed, false)
		c.elsewhere = true
		c.send("2")
		expect.Equal(t, "CorkTakes", c.m.CorkTakes(&c.scratch), false)
		c.send(text(chunkSize))
		c.elsewhere = false
		c.send("3")
		return nil
	}
	c.arrive("a\n")
	c.wrote("012" + text(chunkSize) + "3")
}

func TestTheCorkIsShut(t *testing.T) {
	for name, test := range map[string]struct {
		event func(*Conn)
		then  Refusal
		wrote string
	}{
		"by Close":      {func(m *Conn) { m.HandleClose(&Failure{}) }, Closed, "1"},
		"by CloseWrite": {(*Conn).HandleCloseWrite, WriteClosed, "1"},
		"by a reset":    {func(m *Conn) { m.HandleFailure(errReset) }, Accepted, ""},
		"by StartTLS":   {func(m *Conn) { m.HandleSend(&output.Message{}, LastPlaintext); m.Reconsider(nil) }, Accepted, "1ok;[2]"},
	} {
		t.Run(name, func(t *testing.T) {
			c := newWorld(t).open()
			layered(c)
			c.onMessage = func(string) error {
				c.send("1")
				test.event(&c.m) // from another goroutine, which cannot take the cork out
				expect.Equal(t, "CorkTakes", c.m.CorkTakes(&c.scratch), false)
				expect.Equal(t, "Send", c.try("2"), test.then)
				return nil
			}
			c.arrive("a\n")
			c.arrive("hi;")
			c.wrote(test.wrote)
		})
	}
}

func TestWithNoShareOnlyAServersHandlerIsCorked(t *testing.T) {
	for _, test := range []struct {
		side   option
		used   int
		corked bool
	}{{onLoop, sharesEnd, true}, {asClient, sharesEnd, false}, {asClient, sharesEnd - 1, true}} {
		c := newWorld(t, test.side, outputBudget(tightBudget)).open()
		c.occupy(test.used)
		c.onMessage = func(string) error {
			expect.Equal(t, "Corked", c.m.Corked(&c.scratch), test.corked)
			return nil
		}
		c.arrive("a\n")
		c.handled("a")
	}
}

func TestTheCorkIsOnlyForAHandlerWhoseReplyCanLeave(t *testing.T) {
	for name, c := range map[string]*link{
		"with workers":   newWorld(t, onWorkers).open(),
		"in a handshake": newWorld(t).shaking(),
		"during a hold":  newWorld(t).open(func(c *link) { c.agreed.Hold = time.Second }),
	} {
		corked := true
		c.afterInput = func() { corked = c.m.Corked(&c.scratch) }
		c.arrive("h")
		expect.Equal(t, "Corked "+name, corked, false)
	}
}

func TestTheCorkIsNotOpened(t *testing.T) {
	for name, prepare := range map[string]func(*link){
		"after a reset":        func(c *link) { c.m.HandleFailure(errReset) },
		"behind unsent output": func(c *link) { c.window = 0; c.send("a") },
		"after CloseWrite":     func(c *link) { c.change(c.m.HandleCloseWrite) },
	} {
		t.Run(name, func(t *testing.T) {
			c := newWorld(t).open()
			prepare(c)
			c.onMessage = func(string) error {
				expect.Equal(t, "Corked", c.m.Corked(&c.scratch), false)
				return nil
			}
			c.arrive("a\n")
			c.handled("a")
		})
	}
}

func TestCloseWrite(t *testing.T) {
	c := newWorld(t).open(notReading)
	c.lastFrame = "bye"
	c.send("a")
	c.change(c.m.HandleCloseWrite)
	expect.Equal(t, "Send", c.try("b"), WriteClosed)
	c.did("Write")
	c.take(Unlimited)
	c.did("Write CloseFrame Write Shut")
	c.wrote("abye")
	c.pass(closeTime)
	c.arrive("still\n")
	c.handled("still")
	c.isOpen()
	c.arriveLast("")
	c.ended(codec.ReasonPeerClosed, nil)
	c.did("Read Read Close Report")
}

func TestNothingIsWrittenAfterSealFails(t *testing.T) {
	c := newWorld(t).open(layered)
	c.send("a")
	c.did("Seal Write")
	c.send("secret#")
	c.wrote("[a]")
	c.ended(codec.ReasonNetwork, errMalformed)
	c.is("Flushed", Flushed, true)
	expect.Equal(t, "Lost", c.m.Lost(), c.reported)
	c.wasReset(true)
}

func TestAFailedWriteStillDeliversInput(t *testing.T) {
	withHandlers(t, func(t *testing.T, destination option) {
		c := newWorld(t, destination).open()
		c.onMessage = func(string) error { c.onMessage = nil; c.send("dropped"); return nil }
		c.incoming, c.inputErr = "a\nb\n", errReset
		c.send("lost")
		c.handled("a b")
		c.wrote("")
		c.ended(codec.ReasonNetwork, errReset)
	})
}

func TestSendFailsAtOnceAfterAResetWithoutAHandler(t *testing.T) {
	c := newWorld(t, toReceiver).open()
	expect.Equal(t, "Refusal", c.m.Refusal(Unpaced, 1), Accepted)
	c.m.HandleFailure(errReset)
	expect.Equal(t, "Send", c.queue(Unpaced, "a"), Closed)
}

func TestAWorkerThatOnlySendsLearnsOfAReset(t *testing.T) {
	c := newWorld(t, onWorkers).open(slowWorkers)
	c.reset("a\nb\nc\n")
	job := c.takeJob()
	c.send(text(maxQueued - 1))
	c.finishJob(job)
	job = c.takeJob() // taking a message starts the count again
	c.send(text(maxQueued - 1))
	c.send("1")
	expect.Equal(t, "Send", c.try("2"), Closed)
	c.finishJob(job)
	c.handled("a b")
	c.ended(codec.ReasonNetwork, errReset)
}

func TestALoopHandlerMaySendAnyAmountIntoAReset(t *testing.T) {
	c := newWorld(t).open(answering(maxQueued))
	c.reset("a\nb\nc\n")
	c.handled("a b c")
}

func TestCaughtUp(t *testing.T) {
	for limit, behind := range map[int]int{maxQueued: chunkSize, 101: 51} {
		c := newWorld(t, func(c *Config) { c.MaxQueuedOutput = limit }).open(notReading)
		c.send(text(behind - 1))
		expect.Equal(t, "CaughtUp", c.m.Is(CaughtUp), true)
		c.send("a")
		expect.Equal(t, "CaughtUp", c.m.Is(CaughtUp), false)
		c.close()
		expect.Equal(t, "CaughtUp once closing", c.m.Is(CaughtUp), true)
	}
}

func TestAWaitingReplyDoesNotKeepTheLoopsStorage(t *testing.T) {
	c := newWorld(t).open(echoing, notReading)
	c.arrive("a\n")
	expect.Equal(t, "storage", c.m.Audit().Output.Storage, 256)
}

func TestSmallMessagesTakeTheShortWay(t *testing.T) {
	c := newWorld(t).open(notReading)
	fill := func(until int) {
		for c.m.out.Unsent() < until {
			expect.Equal(t, "Reconsider is needed", c.m.HandleSend(&output.Message{Rest: []byte("a")}, Unpaced), false)
		}
	}
	fill(allowance)
	c.take(0)
	c.onMessage = func(string) error { fill(chunkSize*3/4 - 1); return nil }
	c.arrive("a\n")
	c.handled("a")
}

func TestOutputThatIsBeingSealedCountsTowardTheLimit(t *testing.T) {
	c := newWorld(t).open(layered)
	refusal := Accepted
	c.before[Seal] = func() { refusal = c.queue(Unpaced, "a") }
	c.send(text(maxQueued))
	expect.Equal(t, "a Send in the middle of Seal", refusal, QueueFull)
}

func TestAReplyBehindALayersOwnOutputDoesNotKeepTheLoopsStorage(t *testing.T) {
	c := newWorld(t).open(layered, echoing)
	c.window = 0
	c.afterInput = func() { c.m.Wire().Append([]byte("key update")) }
	c.arrive("a\n;")
	expect.Equal(t, "storage", c.m.Audit().Output.Storage, 2*smallest)
	c.take(Unlimited)
	c.wrote("key update[a\n]")
}

func TestWhatWasQueuedBeforeAResetWasNotSentInVain(t *testing.T) {
	c := newWorld(t, onWorkers).open(slowWorkers, notReading)
	c.send("a")
	c.send(text(maxQueued))
	c.slowWorkers = false
	c.reset("a\n")
	c.handled("a")
}

func TestAClientHasNoHighWater(t *testing.T) {
	c := newWorld(t, asClient, func(c *Config) { c.OutputHighWater = 2 }).open()
	c.onMessage = func(string) error {
		c.send("abc")
		expect.Equal(t, "CorkTakes", c.m.CorkTakes(&c.scratch), true)
		return nil
	}
	c.arrive("a\n")
	c.wrote("abc")
}
