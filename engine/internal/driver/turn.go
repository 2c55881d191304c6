package driver

import (
	"github.com/framewire-go/framewire/codec"
	"github.com/framewire-go/framewire/engine/internal/machine"
	"github.com/framewire-go/framewire/engine/internal/sock"
	"github.com/framewire-go/framewire/pool"
)

// OnEvent gives the connection a turn. It implements sock.Handler.
func (c *Conn) OnEvent(e sock.Event) {
	if c.inSealBatch {
		defer c.Notify(e) // also if a callback of another connection in the batch ends the goroutine
		c.loop.sealing.finish()
		return
	}
	var failure error
	if e&sock.Failed != 0 {
		failure = c.socket.Err()
	}
	c.mu.Lock()
	if e != sock.Readable || !c.m.AboutToRead() {
		c.m.Tick(c.loop.system.Now())
	}
	if c.handshake != nil && !c.handshake.watched {
		c.watchSocket()
	}
	if failure != nil {
		c.m.Failed(failure)
	}
	c.turns++
	c.m.Begin(e&sock.Readable != 0, e&sock.Writable != 0)
	c.act()
}

// unlock gives the lock up for an action that takes time, or calls foreign code.
func (c *Conn) unlock(a machine.Action) {
	c.loop.acting = a
	c.mu.Unlock()
}

func (c *Conn) relock() {
	c.mu.Lock()
	c.loop.acting = machine.Rest
}

// relockLater is relock after the application's code, which may have been slow.
func (c *Conn) relockLater() {
	now := c.loop.system.Now()
	c.relock()
	c.m.Tick(now)
}

// act does what the machine asks, until the turn is over or has been left to the
// seal batch. It is called with the lock, and gives it up.
func (c *Conn) act() {
	l, m := c.loop, &c.m
	defer func() {
		if l.acting != machine.Rest {
			c.abandonTurn(c.panicked(recover()))
		}
	}()
	for {
		switch a := m.Next(&l.scratch); a {
		case machine.Read, machine.Resume, machine.Finish:
			c.input(a)
		case machine.Seal:
			if batched := c.seal(); batched {
				return
			}
		case machine.Write:
			// The write is made here, and not in a function, because the processor
			// mispredicts every return that follows a system call.
			c.countSent()
			c.unlock(a)
			n, err := c.socket.Write(m.Wire.Bytes())
			c.loop.traffic.bytesOut.Add(uint64(n))
			c.relock()
			m.Wrote(&l.scratch, n, err)
		case machine.Rest:
			c.endTurn()
			return
		default:
			c.actRarely(a)
		}
	}
}

// abandonTurn closes the connection whose action has panicked, and leaves the
// rest of the work to a new turn.
func (c *Conn) abandonTurn(why *machine.Failure) {
	during := c.loop.acting
	c.relockLater()
	c.m.Panicked(&c.loop.scratch, during, why)
	c.endTurn()
}

func (c *Conn) endTurn() {
	c.countSent()
	ending := c.m.End()
	if c.m.Gone() {
		c.loop.timers.Remove(&c.timer)
	} else if ending.WakeAt != machine.Never {
		c.loop.wakeAt(c, ending.WakeAt)
	}
	if ending.Paused {
		c.loop.traffic.pauses.Add(1)
	}
	if ending.Again {
		c.Wake()
	}
	c.publish()
}

func (c *Conn) countSent() {
	if n := c.m.TakeAccepted(); n > 0 {
		c.loop.traffic.messagesOut.Add(uint64(n))
	}
}

// input is the actions Read, Resume and Finish.
func (c *Conn) input(a machine.Action) {
	s, it, in := &c.loop.scratch, &c.loop.intake, &c.m.In
	*it = machine.Intake{}
	var decoder machine.Decoder
	if c.m.Delivers() {
		decoder = c.app
	}
	c.unlock(a)
	if a == machine.Read {
		if it.Bytes, it.More, it.SocketErr = c.socket.Read(in.Room(s, s.Size)); it.Bytes > 0 {
			c.loop.traffic.bytesIn.Add(uint64(it.Bytes))
			c.readTime.Store(int64(c.loop.system.Now()))
		}
		in.Filled(s, it, &c.m.Wire, decoder)
	} else {
		in.Resume(it, decoder, a == machine.Finish)
	}
	if it.Messages > 0 {
		c.loop.traffic.messagesIn.Add(uint64(it.Messages))
	}
	c.relockLater()
	c.m.Received(s, it)
}

// seal reports true if it has left the rest of the turn to the seal batch.
func (c *Conn) seal() (batched bool) {
	c.unlock(machine.Seal)
	var failure *machine.Failure
	switch encrypter, err := c.m.In.Layers.Prepare(&c.m.Wire); {
	case err != nil:
		failure = &machine.Failure{Reason: codec.ReasonNetwork, Cause: err}
	case encrypter == nil:
	case c.m.Wire.Len() >= c.host.Config.SealBatchMin && c.loop.load.Load() > 1:
		c.loop.acting = machine.Rest
		c.loop.sealing.add(c, encrypter)
		return true
	default:
		encrypter.Encrypt(c.m.Wire.Bytes())
	}
	c.relock()
	c.m.Sealed(failure)
	return false
}

// actRarely does the actions that are not part of a plain exchange of messages.
func (c *Conn) actRarely(a machine.Action) {
	m, l := &c.m, c.loop
	switch a {
	case machine.Start, machine.StartTLS:
		c.start(a)
	case machine.Feed:
		c.feed(a)
	case machine.Compute:
		c.host.crypto.submit(c)
	case machine.Establish:
		c.establish()
	case machine.Reframe:
		c.app.Reframe()
	case machine.Measure:
		m.Measured(c.socket.Queued())
	case machine.Ping:
		c.ping()
	case machine.Discard:
		c.unlock(a)
		it := &l.intake
		it.Bytes, it.More, it.SocketErr = c.socket.Read(l.scratch.Trash())
		c.loop.traffic.bytesIn.Add(uint64(it.Bytes))
		c.relockLater()
		m.Discarded(it)
	case machine.Call:
		if job := m.TakeJob(); job.Kind != machine.NoJob {
			c.unlock(a)
			failure := c.call(job)
			c.relockLater()
			c.jobDone(job, failure)
		}
	case machine.Submit:
		c.host.handlers.submit(c)
	case machine.Reply:
		task := m.TakeTask()
		c.unlock(a)
		err := task.Reply()
		if c.relock(); err != nil {
			m.Close(&machine.Failure{Reason: codec.ReasonApplication, Cause: err})
		}
		m.Replied()
	case machine.Farewell:
		c.farewell()
	case machine.Shut:
		c.socket.CloseWrite()
	case machine.Close, machine.Reset:
		c.unlock(a)
		c.socket.Close(a == machine.Reset)
		c.relock()
	case machine.Settle:
		c.settle()
	case machine.Report:
		c.report()
	}
}

func (c *Conn) settle() {
	c.host.budgets.Lock()
	defer c.host.budgets.Unlock()
	c.m.Settle(c)
}

func (c *Conn) ping() {
	c.unlock(machine.Ping)
	_ = c.Encode(false, 0, func(queue *pool.Buffer) error { // a full queue needs no ping
		before := queue.Len()
		c.app.Ping(queue)
		c.m.Pinged(queue.Len() > before) // under the same lock, or it might be said of a newer Codec
		return nil
	})
	c.relock()
}

// farewell puts the last words of the Codec and of the Layers into Wire.
func (c *Conn) farewell() {
	m := &c.m
	why, hasCodec := m.Over(), m.Opened() && m.Sealable()
	if why == nil {
		why = &machine.Failure{Reason: codec.ReasonClosed}
	}
	c.unlock(machine.Farewell)
	if hasCodec {
		if c.app.LastWords(&m.Wire, why); m.In.Layers.Seal(&m.Wire) != nil {
			m.Wire.Reset()
		}
	}
	m.In.Layers.Close(&m.Wire, why.Reason, why.Cause)
	m.Wire.Trim()
	c.relock()
	m.Sealed(nil)
}
