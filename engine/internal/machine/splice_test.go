package machine

import (
	"testing"

	"github.com/framewire-go/framewire/codec"
	"github.com/framewire-go/framewire/internal/testkit/expect"
)

func spliced(w *world, setups ...func(*link)) *link {
	c := w.open(setups...)
	c.change(c.m.HandleSplice)
	return c
}

func (c *link) tells(want End) *Failure {
	c.t.Helper()
	end, why := c.m.PollEnd()
	expect.Equal(c.t, "the end for the partner", end, want)
	return why
}

func TestSplicedConnectionPassesEachEndOnOnce(t *testing.T) {
	c := spliced(newWorld(t, halfOpen))
	c.tells(NoEnd)
	c.arriveLast("")
	c.handled("")
	c.tells(EndOfInput)
	c.tells(NoEnd)
	c.isOpen()
	c.change(func() { c.m.HandlePartnerEnd(EndOfInput, nil) })
	c.ended(codec.ReasonPeerClosed)
	expect.Equal(t, "the reason for the partner", c.tells(EndOfAll).Reason, codec.ReasonPeerClosed)
}

func TestResetAfterAHalfCloseReachesThePartnerAsAFailure(t *testing.T) {
	c := spliced(newWorld(t))
	c.arriveLast("")
	c.reset("")
	expect.Equal(t, "the reason for the partner", c.tells(EndOfAll).Reason, codec.ReasonNetwork)
}

func TestPartnersFailureResetsOnceThePeerHasItsOutput(t *testing.T) {
	c := spliced(newWorld(t), notReading)
	c.send("last")
	c.change(func() { c.m.HandlePartnerEnd(EndOfAll, &Failure{codec.ReasonNetwork, errReset}) })
	c.unacknowledged = 4
	c.take(4)
	c.wrote("last")
	c.pass(quietTime)
	c.unacknowledged = 0
	c.endsAfter(quietTime, codec.ReasonNetwork)
	c.ended(codec.ReasonNetwork, errReset)
	c.wasReset(true)
}

func TestSplicedConnectionSendsNoPingsAndIsReadWhateverItOwes(t *testing.T) {
	c := spliced(newWorld(t), withPings)
	c.change(c.m.HandlePinger)
	c.pass(2 * keepAlive)
	c.wrote("")
	c.window = 0
	c.send(text(highWater))
	c.arrive("a\n")
	c.unread(0)
}

func TestSplicedInputWaitsForMessagesThatWereDecodedBefore(t *testing.T) {
	c := newWorld(t, onWorkers).open(slowWorkers)
	c.arrive("a\n")
	c.change(c.m.HandleSplice)
	c.arrive("later")
	job := c.takeJob()
	expect.Equal(t, "the message is for the partner", job.Spliced, true)
	c.unread(5)
	c.finishJob(job)
	c.unread(0)
}

func TestPartnersFailureWaitsForOutputBehindAHalfCloseToo(t *testing.T) {
	c := spliced(newWorld(t))
	c.change(func() { c.m.HandlePartnerEnd(EndOfInput, nil) })
	c.unacknowledged = 4
	c.change(func() { c.m.HandlePartnerEnd(EndOfAll, &Failure{codec.ReasonNetwork, errReset}) })
	c.arriveLast("")
	expect.Equal(t, "closed while output is on its way", c.closed, false)
	c.unacknowledged = 0
	c.pass(quietTime)
	c.wasReset(true)
}
