package machine

import (
	"strings"
	"testing"

	"github.com/framewire-go/framewire/codec"
)

// withAndWithoutLane runs a scenario for both ways in which a handler sends.
func withAndWithoutLane(t *testing.T, scenario func(*testing.T, func(*link))) {
	t.Run("queue", func(t *testing.T) { scenario(t, func(*link) {}) })
	t.Run("lane", func(t *testing.T) { scenario(t, withLane) })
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
	equal(t, "the queue is kept in chunks", c.m.out.queue.Cap() <= chunkSize, true)
	for range len(all) / 125 {
		done, _ := c.m.Flushed()
		equal(t, "Flushed", done, false)
		c.take(125)
	}
	c.wrote(all)
	done, lost := c.m.Flushed()
	equal(t, "Flushed without loss", done && lost == nil, true)
	equal(t, "accepted", c.accepted, 20)
}

func TestTheQueueHasALimit(t *testing.T) {
	c := newWorld(t).open(notReading)
	c.send(text(maxQueued - 1))
	equal(t, "MayRetry", c.m.MayRetry(), true)
	c.send("a")
	equal(t, "Send into a full queue", c.try("b"), QueueFull)
	equal(t, "MayRetry", c.m.MayRetry(), false)
	c.take(1)
	equal(t, "MayRetry", c.m.MayRetry(), true)
	c.send(text(100)) // accepted whole
	equal(t, "a promised message", c.queue("c", 1, true), Accepted)
	c.close()
	equal(t, "MayRetry, to learn of the close", c.m.MayRetry(), true)
	equal(t, "a promised message after Close", c.queue("d", 1, true), Closed)
	c.take(Unlimited)
	c.wrote(text(maxQueued-1) + "a" + text(100) + "c")
}

func TestAHandlerMeetsTheLimitOfTheQueue(t *testing.T) {
	withAndWithoutLane(t, func(t *testing.T, setup func(*link)) {
		c := newWorld(t, asClient, func(c *Config) { c.MaxQueuedOutput = 10 }).open(setup)
		c.onMessage = func(string) error {
			c.send("12345")
			c.send("67890")
			equal(t, "Send", c.try("a"), QueueFull)
			return nil
		}
		c.arrive("a\n")
		c.wrote("1234567890")
		equal(t, "accepted", c.accepted, 2)
	})
}

func TestAServerStopsReadingAtHighWater(t *testing.T) {
	withHandlers(t, func(t *testing.T, destination option) {
		withAndWithoutLane(t, func(t *testing.T, setup func(*link)) {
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
	withAndWithoutLane(t, func(t *testing.T, setup func(*link)) {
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

func TestTheLaneKeepsOrder(t *testing.T) {
	c := newWorld(t).open(withLane)
	c.onMessage = func(string) error {
		c.send("0")
		c.send("1")
		equal(t, "bytes in the lane", c.scratch.Lane.Len(), 2)
		done, _ := c.m.Flushed()
		equal(t, "Flushed", done, false)
		c.elsewhere = true
		c.send(text(chunkSize))
		c.send("2")
		c.elsewhere = false
		c.send("3")
		return nil
	}
	c.arrive("a\n")
	c.wrote("01" + text(chunkSize) + "23")
	equal(t, "accepted", c.accepted, 5)
}

func TestTheLaneIsBlocked(t *testing.T) {
	for name, test := range map[string]struct {
		event func(*Conn)
		then  Refusal
		wrote string
	}{
		"by Close":      {func(m *Conn) { m.Close(&Failure{}) }, Closed, "1"},
		"by CloseWrite": {(*Conn).CloseWrite, WriteClosed, "1"},
		"by a reset":    {func(m *Conn) { m.Failed(errReset) }, Accepted, ""},
		"by StartTLS":   {(*Conn).AskTLS, Accepted, "1ok;[2]"},
	} {
		t.Run(name, func(t *testing.T) {
			c := newWorld(t).open(withLane)
			layered(c)
			c.onMessage = func(string) error {
				c.send("1")
				test.event(&c.m) // from another goroutine, which cannot close the lane
				equal(t, "LaneBlocked", c.m.Gate.LaneBlocked(), true)
				equal(t, "Send", c.try("2"), test.then)
				return nil
			}
			c.arrive("a\n")
			c.arrive("hi;")
			c.wrote(test.wrote)
		})
	}
}

func TestTheLaneStaysShut(t *testing.T) {
	for name, prepare := range map[string]func(*link){
		"without agreement":    func(c *link) { c.m.calls.lane = false },
		"behind unsent output": func(c *link) { c.window = 0; c.send("a") },
		"after CloseWrite":     func(c *link) { c.change(c.m.CloseWrite) },
	} {
		t.Run(name, func(t *testing.T) {
			c := newWorld(t).open(withLane)
			prepare(c)
			c.onMessage = func(string) error {
				equal(t, "the lane's owner", c.scratch.Lane.Owner, nil)
				return nil
			}
			c.arrive("a\n")
			c.handled("a")
		})
	}
}

func TestCloseWrite(t *testing.T) {
	c := newWorld(t).open(notReading)
	c.goodbye = "bye"
	c.send("a")
	c.change(c.m.CloseWrite)
	equal(t, "Send", c.try("b"), WriteClosed)
	c.did("Write")
	c.take(Unlimited)
	c.did("Write Farewell Write Shut")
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
	done, lost := c.m.Flushed()
	equal(t, "Flushed with a loss", done && lost == c.reported, true)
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
	equal(t, "Refusal", c.m.Refusal(false), Accepted)
	c.m.Failed(errReset)
	equal(t, "Send", c.try("a"), Closed)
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
	equal(t, "Send", c.try("2"), Closed)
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
		equal(t, "CaughtUp", c.m.CaughtUp(), true)
		c.send("a")
		equal(t, "CaughtUp", c.m.CaughtUp(), false)
		c.close()
		equal(t, "CaughtUp once closing", c.m.CaughtUp(), true)
	}
}

func TestAWaitingReplyDoesNotKeepTheLoopsStorage(t *testing.T) {
	c := newWorld(t).open(echoing, notReading)
	c.arrive("a\n")
	equal(t, "storage", c.m.Audit().Output.Storage, 256)
}

func TestSmallMessagesTakeTheShortWay(t *testing.T) {
	c := newWorld(t).open(notReading)
	fill := func(until int) {
		for c.m.out.unsent() < until {
			c.m.PlainRoom().Append([]byte("a"))
			equal(t, "Grown is needed", c.m.Queued(1), false)
		}
	}
	fill(allowance)
	c.onMessage = func(string) error { fill(chunkSize*3/4 - 1); return nil }
	c.arrive("a\n")
	c.handled("a")
}

func TestOutputThatIsBeingSealedCountsTowardTheLimit(t *testing.T) {
	c := newWorld(t).open(layered)
	refusal := Accepted
	c.before[Seal] = func() { refusal = c.queue("a", 1, false) }
	c.send(text(maxQueued))
	equal(t, "a Send in the middle of Seal", refusal, QueueFull)
}
