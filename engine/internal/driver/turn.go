package driver

import (
	"time"

	"github.com/framewire-go/framewire/codec"
	"github.com/framewire-go/framewire/engine/internal/machine"
	"github.com/framewire-go/framewire/engine/internal/machine/callback"
	"github.com/framewire-go/framewire/engine/internal/machine/input"
	"github.com/framewire-go/framewire/engine/internal/sock"
)

// OnEvent gives the connection a turn. It implements sock.Handler.
func (c *Conn) OnEvent(e sock.Event) {
	if c.parked {
		defer c.Notify(e) // also if a callback of another connection in the batch ends the goroutine
		c.loop.writing.finish()
		c.loop.sealing.finish()
		return
	}
	var failure error
	if e&sock.Failed != 0 {
		failure = c.socket.Err()
	}
	now := c.loop.system.Now()
	c.mu.Lock()
	c.m.Tick(now)
	if c.handshake != nil && !c.handshake.watched {
		c.watchSocket()
	}
	if failure != nil {
		c.m.HandleFailure(failure)
	}
	if e&sock.HungUp != 0 {
		c.m.HandleHangUp()
	}
	c.turns++
	c.m.BeginTurn(e&sock.Readable != 0, e&sock.Writable != 0)
	c.act(e == sock.Posted && c.loop.inCrowd())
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

// act does what the machine asks, until the turn is over or has been left to a batch.
// It is called with the lock, and gives it up. If batchWrite is true, a turn that
// begins with a write is left to the write batch.
func (c *Conn) act(batchWrite bool) {
	l, m := c.loop, &c.m
	defer func() {
		if l.acting != machine.Rest {
			c.abandonTurn(c.panicked(recover()))
		}
	}()
	for ; ; batchWrite = false {
		switch a := m.PollAction(&l.scratch); a {
		case machine.Read, machine.Resume, machine.Finish:
			c.input(a)
		case machine.Seal:
			if batched := c.seal(); batched {
				return
			}
		case machine.Write:
			c.countSent()
			parts := m.Parts(&l.scratch)
			if m.TransferFollows() {
				c.expectTransfer()
			}
			if batchWrite {
				c.mu.Unlock()
				l.writing.add(c, parts)
				return
			}
			// The write is made here, and not in a function, because the processor
			// mispredicts every return that follows a system call.
			c.unlock(a)
			n, err := c.socket.Write(parts)
			c.traffic().bytesOut.Add(uint64(n))
			c.relock()
			m.HandleWritten(&l.scratch, n, err)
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
	c.loop.pushes = pushes{}
	c.relockLater()
	c.m.HandlePanic(&c.loop.scratch, during, why)
	c.endTurn()
}

func (c *Conn) endTurn() {
	c.countSent()
	ending := c.m.EndTurn()
	if ending.Gone {
		c.loop.timers.Remove(&c.timer)
	} else if ending.WakeAt != machine.Never {
		c.loop.wakeAt(c, ending.WakeAt)
	}
	if ending.Paused {
		c.traffic().pauses.Add(1)
	}
	if c.loop.wakeups.count > 0 {
		c.loop.wakeups.flush()
	}
	if ending.Again {
		c.Wake()
	}
	if c.waiters != nil && c.m.Is(machine.Receivable) {
		c.loop.runner.Readied()
	}
	pushers := c.takePushers()
	c.publish()
	for _, pusher := range pushers {
		pusher.resumeForwarding()
	}
	clear(pushers)
}

func (c *Conn) countSent() {
	if n := c.m.PollSent(&c.loop.scratch); n > 0 {
		c.traffic().messagesOut.Add(uint64(n))
	}
}

// input is the actions Read, Resume and Finish.
func (c *Conn) input(a machine.Action) {
	s, it, in := &c.loop.scratch, &c.loop.intake, &c.m.In
	*it = input.Intake{}
	var decoder input.Decoder
	if c.m.Is(machine.Sealable) { // or else opened input is kept until the handshake is over
		decoder = c.app
	}
	splice := c.spliced()
	if splice != nil && decoder != nil {
		decoder = splice
	}
	c.loop.pushes.from = c
	c.unlock(a)
	switch {
	case a != machine.Read:
		in.Resume(it, decoder, a == machine.Finish)
	case c.m.Layers.Backlog():
		// What a Layer inflates is taken like bytes from the socket, so that the same limits apply.
		it.More = true
		in.Feed(&s.In, &c.m.Layers, it, c.m.Wire(), decoder, nil)
	case splice == nil || !splice.readToPipe(it):
		it.Bytes, it.More, it.SocketErr = c.socket.Read(in.Room(&s.In, &c.m.Layers))
		if it.Bytes > 0 {
			c.noteArrival(it.Bytes)
		}
		in.Filled(&s.In, &c.m.Layers, it, c.m.Wire(), decoder)
	}
	if it.Messages > 0 {
		c.traffic().messagesIn.Add(uint64(it.Messages))
	}
	if it.Bytes > 0 && it.Waiting == it.Messages { // no code of the application's has run
		c.relock()
		c.m.Tick(time.Duration(c.readTime.Load()))
	} else {
		c.relockLater()
	}
	c.m.HandleInput(s, it)
	c.loop.pushes = pushes{}
}

func (c *Conn) noteArrival(bytes int) {
	c.traffic().bytesIn.Add(uint64(bytes))
	c.readTime.Store(int64(c.loop.system.Now()))
}

// seal reports true if it has left the rest of the turn to the seal batch.
func (c *Conn) seal() (batched bool) {
	c.unlock(machine.Seal)
	var failure *machine.Failure
	switch encrypter, err := c.m.Layers.Prepare(c.m.Wire()); {
	case err != nil:
		failure = &machine.Failure{Reason: codec.ReasonNetwork, Cause: err}
	case encrypter == nil:
	case c.m.Wire().Len() >= c.host.Config.SealBatchMin && c.loop.load.Load() > 1:
		c.loop.acting = machine.Rest
		c.loop.sealing.add(c, encrypter)
		return true
	default:
		encrypter.Encrypt(c.m.Wire().Bytes())
	}
	c.relock()
	c.m.HandleSealed(failure)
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
		c.host.crypto.Submit(c)
	case machine.Establish:
		c.establish()
	case machine.Reframe:
		c.app.Reframe()
	case machine.Measure:
		m.HandleMeasured(c.socket.Queued())
	case machine.Ping:
		c.ping()
	case machine.Discard:
		c.unlock(a)
		it := &l.intake
		it.Bytes, it.More, it.SocketErr = c.socket.Read(l.scratch.In.Trash())
		c.traffic().bytesIn.Add(uint64(it.Bytes))
		c.relockLater()
		m.HandleDiscarded(it)
	case machine.Call:
		job := m.PollJob()
		if job.Kind != callback.None {
			c.unlock(a)
			failure := c.call(job)
			c.relockLater()
			m.HandleJobDone(failure)
		}
	case machine.Fail:
		c.failRequest()
	case machine.Submit:
		c.host.handlers.Submit(c)
		l.runner.Readied()
	case machine.Fetch:
		s, size := m.PollStream(a)
		s.Source.Fetch(size)
	case machine.Transfer:
		s, size := m.PollStream(a)
		s.Source.Transfer(size)
	case machine.Watch:
		if socket, ok := c.socket.(sock.Direct); ok {
			if err := socket.Watch(); err != nil {
				m.HandleFailure(err)
			}
		}
	case machine.Release:
		m.PollReleasable().Source.Release()
	case machine.CloseFrame:
		c.closeFrame()
	case machine.Shut:
		c.socket.CloseWrite()
	case machine.Close, machine.Reset:
		c.unlock(a)
		c.socket.Close(a == machine.Reset)
		c.relock()
	case machine.Settle:
		m.Settle(c)
	case machine.Report:
		c.report()
	}
}

// closeFrame puts the close frames of the Codec and of the Layers into the Wire.
func (c *Conn) closeFrame() {
	m, wire := &c.m, c.m.Wire()
	why, hasCodec := m.Over(), m.Is(machine.Opened) && m.Is(machine.Sealable) && !m.Is(machine.Spliced)
	if why == nil {
		why = &machine.Failure{Reason: codec.ReasonClosed}
	}
	refused := m.Is(machine.RefusedInPlaintext)
	c.unlock(machine.CloseFrame)
	if refused {
		c.app.Refuse(wire, why)
	} else if hasCodec {
		c.app.CloseFrame(wire, why)
		if m.Layers.Seal(wire) != nil {
			wire.Reset()
		}
	}
	m.Layers.Close(wire, why.Reason, why.Cause)
	wire.Trim()
	c.relock()
	m.HandleSealed(nil)
}
