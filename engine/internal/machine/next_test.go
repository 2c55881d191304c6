package machine

import (
	"strings"
	"testing"
	"time"

	"github.com/framewire-go/framewire/engine/internal/machine/callback"
	"github.com/framewire-go/framewire/internal/testkit/expect"
)

func TestTheCommonPathIsOneReadAndOneWrite(t *testing.T) {
	withAndWithoutCork(t, func(t *testing.T, setup func(*link)) {
		c := newWorld(t).open(setup, echoing)
		for range 3 {
			c.arrive("a\nb\nc")
			c.arrive("\n")
			c.did("Read Write Read Write")
			c.wrote("a\nb\nc\n")
		}
		expect.Equal(t, "turns and settles", [2]int{c.turns, c.settles}, [2]int{6, 0})
		expect.Equal(t, "rarely used state is made", c.m.account != nil || c.m.extras != nil || c.m.mail != nil, false)
	})
}

func TestHandlersWriteIntoTheLoopsStorage(t *testing.T) {
	c := newWorld(t).open()
	cork := c.scratch.Out.Cork.Bytes()
	storage := map[*byte]bool{}
	c.onMessage = func(m string) error {
		expect.Equal(t, "storage on loan", cork.Cap(), chunkSize)
		if m == "answer" {
			c.send("a")
			storage[&cork.Bytes()[0]] = true
		}
		return nil
	}
	for _, m := range []string{"answer\n", "quiet\n", "quiet\n", "answer\n"} {
		c.arrive(m)
	}
	expect.Equal(t, "buffers that were used", len(storage), 1)
}

// oneTurn gives the connection a single turn, and checks whether it wants another.
func (c *link) oneTurn(actions string, again bool) {
	c.t.Helper()
	c.running = true
	c.turn()
	c.running = false
	c.did(actions)
	expect.Equal(c.t, "another turn is wanted", c.woken, again)
}

func TestATurnReadsOnce(t *testing.T) {
	c := newWorld(t).open()
	c.incoming, c.readable = strings.Repeat("a\n", readSize/2+1), true
	c.oneTurn("Read", true)
	c.unread(2)
	c.oneTurn("Read", false)

	c.close()
	c.actions, c.incoming, c.readable = nil, text(len(c.scratch.In.Trash())+1), true
	c.oneTurn("Discard", true)
	c.oneTurn("Discard", false)
}

func TestATurnMakesOneChunkOfOutput(t *testing.T) {
	withAndWithoutCork(t, func(t *testing.T, setup func(*link)) {
		c := newWorld(t).open(setup, answering(chunkSize*3/8))
		c.incoming, c.readable = "a\nb\nc\nd\ne\n", true
		c.oneTurn("Read Write", true)
		c.handled("a b")
		c.incoming, c.readable = "f\n", true
		c.oneTurn("Resume Write", true)
		c.handled("c d")
		c.oneTurn("Resume Write", true)
		c.oneTurn("Read Write", false)
		c.handled("e f")
	})
}

func TestAChunkEndsTheTurnWhateverIsSentAfterIt(t *testing.T) {
	c := newWorld(t).open()
	c.onMessage = func(string) error { c.send(text(chunkSize)); c.send("a"); c.reconsider(); return nil }
	c.incoming, c.readable = "a\nb\n", true
	c.oneTurn("Read Write Write", true)
	c.handled("a")
}

func TestATurnWritesTwoChunks(t *testing.T) {
	c := newWorld(t).open()
	for range 3 {
		c.queue(Unpaced, text(chunkSize))
	}
	c.oneTurn("Write Write", true)
	c.oneTurn("Write", false)
}

func TestATurnRunsABoundedNumberOfCallbacks(t *testing.T) {
	c := newWorld(t).open()
	for range maxCalls + 1 {
		c.m.HandleAlarm(&callback.Alarm{Run: func() error { return nil }}, 0)
	}
	c.oneTurn(strings.TrimSpace(strings.Repeat("Call ", maxCalls)), true)
	c.oneTurn("Call", false)
}

func TestDue(t *testing.T) {
	c := newWorld(t).open()
	c.onMessage = func(string) error {
		c.m.HandleCloseWrite()
		expect.Equal(t, "Due during a turn", c.m.Is(Due), false)
		return nil
	}
	c.arrive("a\n")

	c = c.open()
	c.change(func() { c.m.SetIdleTimeout(2 * idleTime) })
	expect.Equal(t, "turns for a later deadline", c.turns, 0)
	c.change(func() { c.m.SetIdleTimeout(idleTime / 2) })
	expect.Equal(t, "turns for an earlier deadline", c.turns, 1)
}

func TestTrafficDoesNotMoveTheTimer(t *testing.T) {
	c := newWorld(t).open(echoing)
	c.wakeAt = 0
	c.running = true
	c.incoming, c.readable = "a\n", true
	c.turn()
	c.now += time.Second
	c.incoming, c.readable = "a\n", true
	c.turn()
	c.running = false
	expect.Equal(t, "a new time to wake at", c.wakeAt, 0)
}

func TestTimeNeverGoesBack(t *testing.T) {
	var m Conn
	m.Init(new(Config), 5, nil, false)
	for _, step := range [][2]time.Duration{{4, 5}, {7, 7}, {6, 7}} {
		m.Tick(step[0])
		expect.Equal(t, "now", m.clocks.Now(), step[1])
	}
}
