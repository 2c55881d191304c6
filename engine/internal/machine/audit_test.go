package machine

import (
	"fmt"
	"testing"

	"github.com/framewire-go/framewire/engine/internal/machine/output"
	"github.com/framewire-go/framewire/internal/testkit/expect"
)

func TestAudit(t *testing.T) {
	w := newWorld(t, onWorkers, outputBudget(4096))
	c := w.open(slowWorkers, notReading)
	audited := func(what string, want Audit) {
		t.Helper()
		expect.Equal(t, what, fmt.Sprintf("%+v", c.m.Audit()), fmt.Sprintf("%+v", want))
	}
	audited("a new connection", Audit{Listening: true})

	c.arrive("a\nb")
	c.send(text(smallest))
	c.send(text(chunkSize))
	shared := w.broadcast("c", c)
	c.run()
	first, second := c.task("", true), c.task("reply", true)
	second()
	in, out := 2*smallest+messageWeight, smallest+chunkSize+smallest
	audited("with every buffer in use", Audit{
		Input:  Holding{Storage: in, Charged: in},
		Output: Holding{Storage: out, Charged: out},
		Shared: []output.SharedAudit{{Bytes: shared, Storage: smallest, Charged: true}},
		Unsent: smallest + chunkSize + 1, Replies: smallest,
		Listening: true,
	})
	first()
	w.behind(4096)
	c = w.open()
	c.arrive("a\n")
	audited("waiting for output", Audit{Output: Holding{Waiting: true}})
	c.m.Tick(c.wakeAt)
	expect.Equal(t, "Overslept", c.m.Audit().Overslept, true)

	c = newWorld(t).open(layered)
	c.arrive(text(2 * allowance))
	expect.Equal(t, "an unfinished record", c.m.Audit().Input, Holding{Storage: smallest, Charged: smallest})
	c.incoming = "x"
	c.m.BeginTurn(true, false)
	c.m.Settle(c)
	const claim = smallest + 2*readSize
	expect.Equal(t, "before a read", c.m.Audit().Input, Holding{Storage: smallest, Charged: smallest + claim, Reserved: claim})
	c.close()
	c.take(0)
	c.pass(idleTime)
	c.m.Tick(c.now)
	audited("closed", Audit{})

	c = newWorld(t, toReceiver, inputBudget(1)).open()
	c.arrive(text(readSize))
	expect.Equal(t, "waiting for input", c.m.Audit().Input, Holding{Storage: smallest, Charged: smallest, Waiting: true})
}
