package machine

import (
	"strings"
	"testing"

	"github.com/framewire-go/framewire/codec"
	"github.com/framewire-go/framewire/engine/internal/machine/output"
	"github.com/framewire-go/framewire/internal/testkit/expect"
)

func streamed(c *link) { c.layers = []codec.NewLayer{newStream} }

func TestABroadcastIsChargedOnceUntilItsLastReaderHasIt(t *testing.T) {
	w := newWorld(t)
	prompt, slow, gone := w.open(), w.open(notReading), w.open(notReading)
	slow.send("a")
	w.broadcast(text(1024), prompt, slow, gone)
	slow.send("b")
	prompt.wrote(text(1024))
	w.used(0, 1024+2*smallest)
	gone.reset("")
	slow.take(1024)
	w.used(0, 1024+smallest)
	slow.take(2)
	w.used(0, 0)
	slow.wrote("a" + text(1024) + "b")
}

func TestHeadroom(t *testing.T) {
	c := newWorld(t).open(notReading)
	for _, step := range []struct {
		size, room int
		charged    bool
	}{
		{10, allowance - 10, false},
		{300, chunkSize*3/4 - 1, true},
	} {
		c.broadcast(text(step.size), c)
		room, charged := c.m.Headroom()
		expect.Equal(t, "room", room, step.room)
		expect.Equal(t, "charged", charged, step.charged)
		c.take(Unlimited)
	}
}

func TestABroadcastThatHasGrownLeavesWhole(t *testing.T) {
	c := newWorld(t).open()
	shared := c.broadcast("a", c)
	expect.Equal(t, "Growing", c.m.Growing(), shared)
	expect.Equal(t, "Extend", shared.Extend([]byte("b")), true)
	c.m.HandleCloseWrite()
	expect.Equal(t, "Extend behind CloseWrite", shared.Extend([]byte("c")), false)
	c.run()
	c.wrote("ab")
}

func TestABroadcastFromAHandlerCountsAtOnce(t *testing.T) {
	c := newWorld(t).open()
	c.onMessage = func(string) error {
		c.send("a")
		c.broadcast(text(100), c)
		c.used(0, 2*smallest)
		return nil
	}
	c.arrive("m\n")
	c.wrote("a" + text(100))
}

func TestHowSharedBytesAreSealed(t *testing.T) {
	piece := "[" + text(allowance) + "]"
	w := newWorld(t)
	pieces, whole := w.open(streamed), w.open(layered)
	w.broadcast(text(2*allowance+1), pieces, whole)
	w.run()
	pieces.wrote(piece + piece + "[x]")
	whole.wrote("[" + text(2*allowance+1) + "]")
}

func TestATurnSealsABoundedAmount(t *testing.T) {
	sealed := func(times int) string { return strings.TrimSpace(strings.Repeat("Seal Write ", times)) }
	c := newWorld(t).open(streamed)
	c.broadcast(text(maxTakes*allowance+1), c)
	c.oneTurn(sealed(maxTakes), true)
	c.oneTurn(sealed(1), false)

	c = c.open(layered)
	for range 3 {
		c.broadcast(text(allowance+1), c)
	}
	c.oneTurn(sealed(2), true)
}

func TestATurnEndsOnceItsHandlersHavePushedEnough(t *testing.T) {
	c := newWorld(t).open()
	c.onMessage = func(string) error { c.m.HandlePushedEnough(); return nil }
	c.incoming, c.readable = "a\nb\n", true
	c.oneTurn("Read", true)
	c.handled("a")
	c.oneTurn("Resume", false)
	c.handled("b")
}

func TestAPieceLeavesRoomForALayersHeaders(t *testing.T) {
	s := NewScratch(DefaultTuning)
	var q output.Queue
	encoded := buffer(text(DefaultTuning.Allowance))
	q.Append(&output.Message{Shared: output.NewShared(&encoded, 1)}, Unlimited)
	q.Take(&s.Out, output.AnyPiece)
	expect.Equal(t, "the room that is left", DefaultTuning.Allowance-q.Taken(), 256)
}
