package machine

import (
	"io"
	"testing"
	"time"

	"github.com/framewire-go/framewire/codec"
	"github.com/framewire-go/framewire/internal/testkit/expect"
)

// source is a Stream whose content is a string. If it is slow, the script finishes each action.
type source struct {
	Stream
	link     *link
	rest     string
	slow     bool
	finish   func()
	sizes    []int // that were asked for
	released int
}

func direct(s *source)     { s.Direct = true }
func slow(s *source)       { s.slow = true }
func fragmented(s *source) { s.Fragmented = true }
func asReader(s *source)   { s.Left, s.Interruptible = UnknownSize, true }

func (c *link) stream(content string, setups ...func(*source)) *source {
	s := &source{link: c, rest: content}
	s.Source, s.Left = s, int64(len(content))
	for _, setup := range setups {
		setup(s)
	}
	c.change(func() {
		c.m.HandleStream(&s.Stream)
		c.m.Reconsider(c)
	})
	return s
}

func (s *source) do(size int, result func()) {
	if s.sizes = append(s.sizes, size); s.slow {
		s.finish = func() { s.link.change(result) }
	} else {
		result()
	}
}

func (s *source) Fetch(size int) {
	s.do(size, func() {
		n := min(size, len(s.rest))
		piece := buffer(s.rest[:n])
		s.rest = s.rest[n:]
		s.link.m.HandleFetched(Fetched{Piece: &piece, Size: n, Last: s.rest == ""})
		s.link.m.Reconsider(s.link)
	})
}

func (s *source) Transfer(size int) {
	c := s.link
	s.do(size, func() {
		expect.Equal(c.t, "the socket is closed during a transfer", c.closed, false)
		n := min(size, c.window)
		c.window, c.written, s.rest = c.window-n, c.written+s.rest[:n], s.rest[n:]
		c.m.HandleTransferred(n, n < size, nil)
	})
}

func (s *source) Release() {
	s.released++
	s.link.m.HandleReleased()
}

func TestStreamKeepsItsPlaceAmongMessages(t *testing.T) {
	for name, setup := range map[string]func(*source){"fetched": asReader, "transferred": direct} {
		t.Run(name, func(t *testing.T) {
			c := newWorld(t).open(notReading)
			c.send("a")
			c.send("b")
			s := c.stream("file", setup)
			c.send("c")
			c.take(4)
			c.wrote("abfi")
			c.take(10)
			c.wrote("lec")
			expect.Equal(t, "releases", s.released, 1)
			c.is("Flushed", Flushed, true)
		})
	}
}

func TestOnlyAWriteRightBeforeATransferWaitsForIt(t *testing.T) {
	for name, test := range map[string]struct {
		layer  func(*link)
		stream func(*source)
		want   bool
	}{
		"a file":               {notReading, direct, true},
		"a reader":             {notReading, asReader, false},
		"a file under a Layer": {layered, direct, false},
	} {
		t.Run(name, func(t *testing.T) {
			c := newWorld(t).open(notReading, test.layer)
			c.send("head")
			expect.Equal(t, "without a stream", c.m.TransferFollows(), false)
			c.stream("file", test.stream, slow)
			expect.Equal(t, "with one", c.m.TransferFollows(), test.want)
		})
	}
}

func TestUnsentCountsWhatIsLeftOfAFile(t *testing.T) {
	c := newWorld(t).open(notReading)
	c.stream(text(9000), direct)
	c.stream("unknown", asReader)
	c.send("abc")
	expect.Equal(t, "unsent", c.m.Unsent(), 9003)
	c.take(1000)
	expect.Equal(t, "unsent", c.m.Unsent(), 8003)
	c.used(0, 0)
}

func TestLayerIsGivenPiecesAndNoTransfer(t *testing.T) {
	c := newWorld(t).open(layered)
	c.stream("file", direct)
	c.did("Fetch Release Seal Write")
}

func TestStalledPeerHoldsTwoPiecesAtMost(t *testing.T) {
	c := newWorld(t).open(notReading)
	s := c.stream(text(9000))
	expect.Equal(t, "pieces read", len(s.sizes), 2)
	expect.Equal(t, "the size of a piece", s.sizes[0], chunkSize/2-2)
	c.used(0, chunkSize)
}

func TestPiecesAreSmallWhileTheBudgetIsShort(t *testing.T) {
	c := newWorld(t, outputBudget(80)).open(notReading)
	s := c.stream(text(9000))
	expect.Equal(t, "pieces read", len(s.sizes), 1)
	expect.Equal(t, "the size of a piece", s.sizes[0], allowance)
}

func TestReaderGetsALargePieceOnlyAfterFillingOne(t *testing.T) {
	c := newWorld(t).open()
	s := c.stream(text(9000), asReader, slow)
	c.used(0, 0)
	s.finish()
	expect.Equal(t, "the pieces", [2]int(s.sizes), [2]int{allowance, chunkSize/2 - 2})
	c.used(0, chunkSize/2)
	c.change(func() { c.m.HandleAbort(&Failure{codec.ReasonApplication, errApp}) })
	c.used(0, 0)
	expect.Equal(t, "releases, which end the read", s.released, 1)
	expect.Equal(t, "the report during the read", c.reported, nil)
	s.finish()
	c.ended(codec.ReasonApplication)
}

func TestFailedSourceResetsEvenAConnectionThatIsClosing(t *testing.T) {
	c := newWorld(t).open()
	c.stream("file", slow)
	c.close()
	c.change(func() { c.m.HandleFetched(Fetched{Failure: &Failure{codec.ReasonApplication, io.ErrUnexpectedEOF}}) })
	c.ended(codec.ReasonApplication, io.ErrUnexpectedEOF)
	c.wasReset(true)
}

func TestSocketAndFileStayOpenDuringATransfer(t *testing.T) {
	c := newWorld(t).open()
	s := c.stream("file", direct, slow)
	c.change(c.m.HandleCutOff)
	c.pass(time.Hour)
	expect.Equal(t, "closed, or released", c.closed || s.released > 0, false)
	s.finish()
	c.wasReset(true)
	expect.Equal(t, "releases", s.released, 1)
}

func TestPeerThatTakesNoneOfAFileTimesOut(t *testing.T) {
	c := newWorld(t).open(notReading)
	c.stream("file", direct)
	c.did("Transfer Watch")
	c.endsAfter(writeTime, codec.ReasonWriteTimeout)
	c.did("Transfer Watch Reset Release CloseFrame Report")
}

func TestWriteTimeoutTriesOneMoreTransfer(t *testing.T) {
	c := newWorld(t).open(notReading)
	s := c.stream("file", direct, slow)
	s.finish()
	c.pass(writeTime)
	c.isOpen()
	s.finish()
	c.pass(0)
	expect.Equal(t, "transfers", len(s.sizes), 2)
	c.ended(codec.ReasonWriteTimeout)
}

func TestSlowDiskIsNotThePeersFault(t *testing.T) {
	c := newWorld(t).open(notReading)
	s := c.stream("file", direct, slow)
	s.finish()
	c.take(2)
	c.pass(2 * writeTime)
	c.isOpen()
	s.finish()
	c.wrote("fi")
	s.slow = false
	c.endsAfter(writeTime, codec.ReasonWriteTimeout)
}

func TestReaderThatGivesNothingTimesOutAsIdle(t *testing.T) {
	c := newWorld(t).open()
	c.pass(idleTime - 1)
	s := c.stream("late", asReader, slow)
	c.arriveLast("")
	c.desertedAfter(idleTime, codec.ReasonIdleTimeout)
	c.pass(closeTime)
	s.finish()
	c.wasReset(true)
}

func TestEndsWaitForAStreamThatMakesProgress(t *testing.T) {
	for name, end := range map[string]func(*link){
		"half-close": func(c *link) { c.arriveLast("") },
		"drain":      func(c *link) { c.change(c.m.HandleDrain) },
		"Close":      (*link).close,
	} {
		t.Run(name, func(t *testing.T) {
			c := newWorld(t).open(notReading)
			c.stream("file", direct)
			end(c)
			for range 4 {
				c.pass(closeTime - 1)
				c.take(1)
			}
			c.wrote("file")
			expect.Equal(t, "an orderly end", c.reported.Orderly(), true)
		})
	}
}

func TestCloseForAnErrorGivesAStreamOnlyTheCloseTimeout(t *testing.T) {
	c := newWorld(t).open(notReading)
	c.stream("file", direct)
	c.change(func() { c.m.HandleClose(&Failure{codec.ReasonApplication, errApp}) })
	c.pass(closeTime / 2)
	c.take(1)
	c.endsAfter(closeTime/2, codec.ReasonApplication)
	c.wasReset(true)
}

func TestFinalCloseGivesUpAStream(t *testing.T) {
	c := newWorld(t).open(finalCodec, notReading)
	c.stream("file", direct)
	c.arriveLast("")
	c.endsAfter(grace, codec.ReasonNetwork)
	c.ended(codec.ReasonNetwork, errLeftStream)
	c.wasReset(true)
}

func TestHousekeepingGoesBetweenFragmentsAndBehindOtherBytes(t *testing.T) {
	for want, setup := range map[string]func(*source){"!!tail": fragmented, "tail!!": func(*source) {}} {
		c := newWorld(t).open()
		s := c.stream(text(allowance)+"tail", asReader, slow, setup)
		s.finish()
		c.control("!")
		c.control("!")
		c.run()
		s.finish()
		c.wrote(text(allowance) + want)
	}
}

func TestManyStreamsStopAServersInputAndThenFillItsQueue(t *testing.T) {
	c := newWorld(t).open(notReading)
	c.stream("1", direct)
	c.arrive("a\n")
	c.stream("2", direct)
	c.arrive("b\n")
	c.handled("a")
	c.stream("3", direct)
	expect.Equal(t, "the refusal of a fourth", c.m.StreamRefusal(), Accepted)
	c.stream("4", direct)
	expect.Equal(t, "the refusal of a fifth", c.m.StreamRefusal(), QueueFull)
	expect.Equal(t, "the refusal of StartTLS", c.m.Refusal(LastPlaintext, 0), TooEarly)
	c.take(3)
	c.handled("b")
}
