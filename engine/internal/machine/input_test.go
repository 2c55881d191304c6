package machine

import (
	"io"
	"strings"
	"testing"

	"github.com/framewire-go/framewire/codec"
	"github.com/framewire-go/framewire/internal/testkit/expect"
)

func TestMessagesSurviveEveryCut(t *testing.T) {
	long := text(allowance + 3)
	withHandlers(t, func(t *testing.T, destination option) {
		for stream, setup := range map[string]func(*link){
			"a\n\nbc\n" + long + "\n+d\ne\n":     func(*link) {},
			"a\n;\nb;c\n" + long + "\n+d;\ne\n;": layered,
		} {
			c := newWorld(t, destination).open(setup, expanding)
			for cut := range len(stream) {
				c.arrive(stream[:cut])
				c.arrive(stream[cut:])
				c.handled("a bc " + long + " de")
			}
		}
	})
}

func TestWhatCameBeforeTheEndIsDelivered(t *testing.T) {
	last := (*link).arriveLast
	for _, test := range []struct {
		name    string
		setup   func(*link)
		end     func(*link, string)
		stream  string
		handled string
		reason  codec.Reason
		cause   error
	}{
		{"end of stream", bare, last, "a\nb\n", "a b", codec.ReasonPeerClosed, nil},
		{"inside a message", bare, last, "a\nb", "a", codec.ReasonMalformed, io.ErrUnexpectedEOF},
		{"inside an expansion", expanding, last, "a\n+b\n", "a", codec.ReasonMalformed, io.ErrUnexpectedEOF},
		{"reset", bare, (*link).reset, "a\nb\nc", "a b", codec.ReasonNetwork, errReset},
		{"malformed", bare, (*link).arrive, "a\n!\nb\n", "a", codec.ReasonMalformed, errMalformed},
		{"too large", bare, (*link).arrive, "a\n>\nb\n", "a", codec.ReasonTooLarge, codec.ErrTooLarge},
		{"never finished", bare, (*link).arrive, "a\n" + text(maxMessage+1), "a", codec.ReasonTooLarge, codec.ErrTooLarge},
		{"goodbye", bare, (*link).arrive, "a\n.\nb\n", "a", codec.ReasonPeerClosed, codec.ErrPeerClosed},
		{"last message", finishable, last, "a\nb", "a b", codec.ReasonPeerClosed, nil},
		{"no last message", finishable, last, "a\n", "a", codec.ReasonPeerClosed, nil},
		{"last bytes are no message", finishable, last, "a\n?", "a", codec.ReasonMalformed, io.ErrUnexpectedEOF},
		{"last message is too large", finishable, last, "a\n>", "a", codec.ReasonTooLarge, codec.ErrTooLarge},
		{"a reset ends no message", finishable, (*link).reset, "a\nb", "a", codec.ReasonNetwork, errReset},
		{"broken record", layered, (*link).arrive, "a\n;#b\n;", "a", codec.ReasonMalformed, errMalformed},
		{"closing record", layered, (*link).arrive, "a\n;$", "a", codec.ReasonPeerClosed, codec.ErrPeerClosed},
		{"closing record inside a message", layered, (*link).arrive, "a\nb;$", "a", codec.ReasonMalformed, codec.ErrPeerClosed},
		{"the earlier fault counts", layered, (*link).arrive, "a\n>\n;#", "a", codec.ReasonTooLarge, codec.ErrTooLarge},
	} {
		t.Run(test.name, func(t *testing.T) {
			withHandlers(t, func(t *testing.T, destination option) {
				for _, pausing := range []bool{false, true} {
					c := newWorld(t, destination).open(test.setup)
					if pausing {
						c.onMessage = func(string) error { c.pause(); return nil }
					}
					test.end(c, test.stream)
					c.resume()
					c.resume()
					c.handled(test.handled)
					c.ended(test.reason, test.cause)
				}
			})
			c := newWorld(t, toReceiver).open(test.setup)
			test.end(c, test.stream)
			for _, want := range strings.Fields(test.handled + " (" + test.reason.String() + ")") {
				expect.Equal(t, "Receive", c.receive(), want)
			}
		})
	}
}

func TestAMessageOfTheLargestSizeIsAccepted(t *testing.T) {
	c := newWorld(t).open()
	c.arrive(text(maxMessage))
	c.arrive("\n")
	c.handled(text(maxMessage))
}

func TestABacklogIsNotAnUnfinishedMessage(t *testing.T) {
	c := newWorld(t, func(c *Config) { c.MaxUnfinished = 3 }).open()
	c.onMessage = func(string) error { c.onMessage = nil; c.pause(); return nil }
	c.arrive("a\nb\nc\nd\n")
	c.resume()
	c.handled("a b c d")
	c.isOpen()
}

func TestAFailedReadBreaksTheLink(t *testing.T) {
	c := newWorld(t).open(notReading)
	c.send("lost")
	c.inputErr = errReset
	c.arrive("a\n")
	c.handled("a")
	c.ended(codec.ReasonNetwork, errReset)
}

func TestPause(t *testing.T) {
	withHandlers(t, func(t *testing.T, destination option) {
		c := newWorld(t, destination).open()
		c.onMessage = func(string) error { c.onMessage = nil; c.pause(); return nil }
		c.arrive("a\nb\n")
		c.arrive("c\n")
		c.pause()
		c.handled("a")
		c.unread(2)
		expect.Equal(t, "pauses", c.pauses, 1)
		c.resume()
		c.handled("b c")
		c.pause()
		expect.Equal(t, "pauses", c.pauses, 2)
	})
}

func TestASourceWaitsForAllItsDestinations(t *testing.T) {
	c := newWorld(t).open()
	c.awaitDestinations(2)
	c.arrive("a\n")
	c.awaitDestinations(-1)
	c.resume()
	expect.Equal(t, "Forwarding", c.m.Is(Forwarding), true)
	c.did("")
	c.awaitDestinations(-1)
	expect.Equal(t, "Forwarding", c.m.Is(Forwarding), false)
	c.handled("a")
}

func TestAHandlersErrorEndsDelivery(t *testing.T) {
	withHandlers(t, func(t *testing.T, destination option) {
		c := newWorld(t, destination).open()
		c.onMessage = func(string) error { c.send("sorry"); return errApp }
		c.arrive("a\nb\n")
		c.handled("a")
		c.wrote("sorry")
		c.ended(codec.ReasonApplication, errApp)
	})
}

func TestReframe(t *testing.T) {
	t.Run("in a handler", func(t *testing.T) {
		c := newWorld(t).open()
		c.onMessage = func(string) error { c.onMessage = nil; c.m.HandleDecoder(true); return nil }
		c.arriveLast("a\nb\nc,d")
		c.handled("a b\nc d")
	})
	t.Run("looks again at unfinished input", func(t *testing.T) {
		c := newWorld(t).open(finishable)
		c.arrive("a,b")
		c.change(func() { c.m.HandleDecoder(false) })
		c.did("Read Reframe Resume")
		c.arriveLast("")
		c.handled("a")
		c.ended(codec.ReasonMalformed)
	})
	t.Run("looks again at what a read has just left", func(t *testing.T) {
		c := newWorld(t).open()
		c.afterInput = func() { c.m.HandleDecoder(false) }
		c.arrive("a,b")
		c.handled("a")
	})
	t.Run("with no input", func(t *testing.T) {
		c := newWorld(t).open()
		c.change(func() { c.m.HandleDecoder(false) })
		c.did("Reframe")
	})
	t.Run("not once closing", func(t *testing.T) {
		c := newWorld(t).open()
		c.close()
		c.change(func() { c.m.HandleDecoder(false) })
		c.did("CloseFrame Shut Report")
	})
	t.Run("taken by a loop that is delivering", func(t *testing.T) {
		c := newWorld(t).open()
		c.onMessage = func(string) error {
			expect.Equal(t, "PollReframe unasked", c.m.PollReframe(), false)
			c.m.HandleDecoder(false)
			expect.Equal(t, "PollReframe", c.m.PollReframe(), true)
			return nil
		}
		c.arrive("a\nb\n")
		c.did("Read")
		c.handled("a b")
	})
}

func TestLockstepDecodesAfterTheHandler(t *testing.T) {
	c := newWorld(t, onWorkers, lockstep).open(slowWorkers, withOnOpen)
	c.arrive("a\nb,c,d,e,")
	c.unread(10)
	c.work()
	c.unread(10 - allowance/8)
	job := c.takeJob()
	expect.Equal(t, "batches", len(c.batches), 1)
	c.change(func() { c.m.HandleDecoder(false) })
	expect.Equal(t, "batches", len(c.batches), 1)
	c.slowWorkers = false
	c.finishJob(job)
	c.handled("OnOpen a b c d e")
}

func TestTheMailboxIsBounded(t *testing.T) {
	const batch = 256 + 4*messageWeight // the smallest storage, and four messages
	t.Run("workers", func(t *testing.T) {
		c := newWorld(t, onWorkers).open(slowWorkers)
		for range mailboxSize/batch + 1 {
			c.arrive("a\nb\nc\nd\n")
		}
		c.work() // a run of all but the last message
		job := c.takeJob()
		c.unread(8) // the message on loan keeps its batch
		c.finishJob(job)
		c.unread(0)
	})
	t.Run("Receive", func(t *testing.T) {
		c := newWorld(t, toReceiver).open()
		for range mailboxSize/batch + 1 {
			c.arrive("a\nb\nc\nd\n")
		}
		for range 4 {
			c.unread(8)
			c.receive()
		}
		c.unread(0)
	})
	t.Run("but not after a reset that nobody receives", func(t *testing.T) {
		c := newWorld(t, toReceiver).open()
		c.reset(strings.Repeat("a\n", readSize))
		c.ended(codec.ReasonNetwork)
		expect.Equal(t, "Receive", c.receive(), "a")
	})
	t.Run("and after a reset with workers", func(t *testing.T) {
		c := newWorld(t, onWorkers).open(slowWorkers)
		c.reset(strings.Repeat("a\n", readSize))
		c.unread(readSize)
	})
}

func TestInputEnd(t *testing.T) {
	c := newWorld(t).open(finishable)
	c.onMessage = func(string) error {
		c.is("InputEnded in a handler", InputEnded, false)
		return nil
	}
	c.arrive("a\n")
	c.is("InputEnded while open", InputEnded, false)
	c.before[Read] = c.pause
	c.arriveLast("")
	c.is("InputEnded", InputEnded, true)
	expect.Equal(t, "InputEnd", *c.m.InputEnd(), Failure{Reason: codec.ReasonPeerClosed})

	c = c.open(finishable, func(next *link) {
		next.onMessage = func(string) error {
			next.is("InputEnded during the last message", InputEnded, false)
			return nil
		}
	})
	c.arrive("a")
	c.before[Read] = c.pause
	c.arriveLast("")
	c.is("InputEnded before the last message", InputEnded, false)
	c.resume()
	c.handled("a")
}
