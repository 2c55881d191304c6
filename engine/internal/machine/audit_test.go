package machine

import "testing"

func TestAudit(t *testing.T) {
	const smallest = 256 // of the pool's storage
	w := newWorld(t, onWorkers, outputBudget(2048))
	c := w.open(slowWorkers, notReading)
	equal(t, "a new connection", c.m.Audit(), Audit{Listening: true})

	c.arrive("a\nb")
	c.send(text(smallest))
	c.send(text(chunkSize))
	c.send("c")
	input, output := 2*smallest+messageWeight, 2*smallest+chunkSize
	equal(t, "with every buffer in use", c.m.Audit(), Audit{
		Input:     Holding{Storage: input, Charged: input},
		Output:    Holding{Storage: output, Charged: output},
		Listening: true,
	})
	w.behind(1024)
	c.arrive("")
	equal(t, "waiting for output, and listening", [2]bool{c.m.Audit().Output.Waiting, c.m.Audit().Listening}, [2]bool{true, false})

	c = newWorld(t).open(layered)
	c.arrive(text(2 * allowance))
	equal(t, "an unfinished record", c.m.Audit().Input, Holding{Storage: smallest, Charged: smallest})
	c.incoming = "x"
	c.m.Begin(true, false)
	c.m.Settle(c)
	const claim = smallest + 2*readSize
	equal(t, "before a read", c.m.Audit().Input, Holding{Storage: smallest, Charged: smallest + claim, Reserved: claim})
	c.close()
	c.take(0)
	equal(t, "closed", c.m.Audit(), Audit{})

	c = newWorld(t, toReceiver, inputBudget(1)).open()
	c.arrive(text(readSize))
	equal(t, "waiting for input", c.m.Audit().Input, Holding{Storage: smallest, Charged: smallest, Waiting: true})
}
