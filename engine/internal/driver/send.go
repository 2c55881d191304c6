package driver

import (
	"sync"

	"github.com/framewire-go/framewire/engine/internal/goroutine"
	"github.com/framewire-go/framewire/engine/internal/machine"
	"github.com/framewire-go/framewire/engine/internal/machine/callback"
	"github.com/framewire-go/framewire/engine/internal/machine/output"
	"github.com/framewire-go/framewire/pool"
)

// This file takes a message from any goroutine to its connection's queue. It goes to
// the first of these levels that will have it:
//
//  1. the socket, if it is a handler's first reply, and large
//  2. the loop's cork, if a handler on the loop sends it and nothing else is unsent
//  3. the worker's cork, if a worker sends it in the middle of a run of messages
//  4. the queue, under the lock
//
// No Codec runs under that lock, and no large message is copied under it.

// Encode appends the start of a message to dst, and returns the rest of it, borrowed.
// Either may be empty.
type Encode func(dst *pool.Buffer) (rest []byte, err error)

// Sender is who has a message to queue.
type Sender struct {
	Kind machine.Sender

	// Request, if not nil, waits for the message's reply from the moment that it is queued.
	Request *callback.Request

	// Stream, if not nil, is queued right behind the message, which may then be empty.
	Stream *Stream
}

// mayCork reports whether nothing has to be done under the lock as the message is queued.
func (by Sender) mayCork() bool {
	return by.Kind != machine.LastPlaintext && by.Request == nil && by.Stream == nil
}

// SendBytes sends a message that is in wire form already.
func (c *Conn) SendBytes(by Sender, encoded []byte) error {
	// This is corks and workerCork written out, because a call is 2% of a small pipelined echo.
	if goroutine.Cheap && by.mayCork() {
		caller := uintptr(goroutine.Current())
		if l := c.loop; caller == l.goroutine.Load() && c.m.CorkTakes(&l.scratch) {
			c.commit(encoded)
			return nil
		}
		if o := c.m.OffLoop; o != nil && caller == o.Goroutine.Load() && o.Cork.Append(encoded) {
			return nil
		}
	}
	return c.queue(by, &output.Message{Rest: encoded})
}

// Send sends a message whose Codec has no state.
func (c *Conn) Send(by Sender, encode Encode) error {
	if c.corks(by) {
		return c.encodeToCork(encode)
	}
	if k := c.workerCork(by); k != nil && k.Open() {
		return c.encodeToWorkerCork(by, k, encode)
	}
	// One that will try again should not pay for the encoding each time.
	if by.Kind == machine.Paced || by.Kind == machine.FirstInLine {
		if err := c.ask(by, 1); err != nil {
			return err
		}
	}
	head := newDraft()
	defer c.recycleDraft(head)
	rest, err := encode(head)
	if err != nil {
		return err
	}
	return c.queue(by, &output.Message{Head: head, Rest: rest})
}

// SendStateful sends a message whose Codec has state. Once encoded it can no longer be
// refused, so it is admitted first. If its size matters for that, estimate is asked.
func (c *Conn) SendStateful(by Sender, estimate func() int, encode Encode) error {
	if !c.encoder.TryLock() {
		c.host.System.Lock(&c.encoder)
	}
	defer c.encoder.Unlock()
	if c.corks(by) {
		return c.encodeToCork(encode)
	}
	if err := c.beginEncoding(by, estimate); err != nil {
		return err
	}
	head, encoded := newDraft(), false
	defer func() { // also if the Codec panics
		c.mu.Lock()
		size, reconsider := head.Len(), c.m.HandleEncoded()
		if encoded {
			reconsider = c.add(by, &output.Message{Head: head}) || reconsider
		}
		c.unlockAfterSend(size, reconsider)
		c.recycleDraft(head)
	}()
	rest, err := encode(head)
	head.Append(rest)
	encoded = err == nil
	return err
}

func (c *Conn) beginEncoding(by Sender, estimate func() int) error {
	c.lockToSend()
	size := machine.Unlimited
	if c.m.Refusal(by.Kind, size) == machine.QueueFull {
		c.mu.Unlock()
		size = estimate()
		c.mu.Lock()
	}
	if err := c.admit(by, size); err != nil {
		return err
	}
	c.m.HandleEncoding()
	c.mu.Unlock()
	return nil
}

// queue admits a message and appends it.
func (c *Conn) queue(by Sender, m *output.Message) error {
	size := m.Len()
	if len(m.Rest) >= c.host.Config.ChunkSize {
		if err := c.ask(by, size); err != nil {
			return err
		}
		whole := newDraft()
		defer c.recycleDraft(whole)
		m.CopyTo(whole)
		m = &output.Message{Head: whole, Housekeeping: m.Housekeeping}
	}
	c.lockToSend()
	if err := c.admit(by, size); err != nil {
		return err
	}
	if c.workerCork(by) != nil && !m.Housekeeping && c.m.HandleWorkerSend(m) {
		c.mu.Unlock()
		c.Wake()
		return nil
	}
	c.unlockAfterSend(size, c.add(by, m))
	return nil
}

// ask returns the error that a message of the given size would get now.
func (c *Conn) ask(by Sender, size int) error {
	c.lockToSend()
	if err := c.admit(by, size); err != nil {
		return err
	}
	c.mu.Unlock()
	return nil
}

// admit keeps the lock and returns nil if a message of the given size may be queued.
// Otherwise it gives the lock up.
func (c *Conn) admit(by Sender, size int) error {
	if k := by.Request; k != nil {
		if refusal := c.m.RequestRefusal(k); refusal != machine.Accepted {
			defer c.mu.Unlock()
			return c.requestError(k, refusal)
		}
	}
	refusal := c.m.Refusal(by.Kind, size)
	if refusal == machine.Accepted && by.Stream != nil && by.Kind != machine.Promised {
		refusal = c.m.StreamRefusal()
	}
	if refusal != machine.Accepted {
		return c.refuse(by.Kind, size, refusal)
	}
	return nil
}

func (c *Conn) add(by Sender, m *output.Message) (reconsider bool) {
	if by.Stream != nil {
		if m.Len() > 0 {
			c.m.HandleSend(m, by.Kind)
		}
		c.m.HandleStream(&by.Stream.Stream)
		return true
	}
	reconsider = by.Request != nil && c.m.HandleRequest(by.Request)
	return c.m.HandleSend(m, by.Kind) || reconsider
}

// lockToSend takes the lock without reading the clock, which most sends do not need.
func (c *Conn) lockToSend() {
	if c.ownsCork() {
		c.enter()
	} else {
		c.mu.Lock()
	}
}

// unlockAfterSend gives the lock up, and sees to it that the queue is written.
func (c *Conn) unlockAfterSend(size int, reconsider bool) {
	if reconsider {
		c.reconsider()
	}
	inTurn, outrun := c.m.Is(machine.InTurn), reconsider && c.m.Is(machine.Outrun)
	c.mu.Unlock()
	if inTurn {
		return
	}
	c.Wake()
	if reconsider {
		c.notePush(size, outrun)
	}
}

func (c *Conn) reconsider() {
	c.tick()
	c.m.Reconsider(c)
}

// refuse gives the lock up, and returns the error for a refusal.
func (c *Conn) refuse(by machine.Sender, size int, refusal machine.Refusal) error {
	if by == machine.FirstInLine && refusal == machine.QueueFull {
		c.m.HandleWanted(max(size, 1))
		c.reconsider()
		defer c.leave()
	} else {
		defer c.mu.Unlock()
	}
	return c.sendError(refusal)
}

func (c *Conn) sendError(refusal machine.Refusal) error {
	switch errs := &c.host.Errors; refusal {
	case machine.QueueFull:
		return errs.QueueFull
	case machine.WriteClosed:
		return errs.WriteClosed
	case machine.TooLate:
		return errs.TooLate
	case machine.TooEarly:
		return errs.TooEarly
	default:
		return errs.Closed(c.m.Over())
	}
}

// EndPlaintext starts TLS behind what has been queued, as a message from a
// machine.LastPlaintext does.
func (c *Conn) EndPlaintext() error {
	return c.queue(Sender{Kind: machine.LastPlaintext}, &output.Message{Housekeeping: true})
}

// controlWriter is the codec.Env.Control of a connection.
type controlWriter Conn

func (w *controlWriter) Write(frames []byte) (int, error) {
	if err := (*Conn)(w).queue(Sender{}, &output.Message{Rest: frames, Housekeeping: true}); err != nil {
		return 0, err
	}
	return len(frames), nil
}

// ping is the action Ping. A connection needs none while its queue is full, or while
// a message is being encoded for it.
func (c *Conn) ping() {
	if c.m.Refusal(machine.Unpaced, 0) != machine.Accepted || !c.encoder.TryLock() {
		c.m.HandlePinger()
		return
	}
	defer c.encoder.Unlock()
	frame := newDraft()
	defer c.recycleDraft(frame)
	c.unlock(machine.Ping)
	c.app.Ping(frame)
	c.relock()
	if frame.Len() > 0 {
		c.m.HandlePinger()
		c.m.HandleSend(&output.Message{Head: frame, Housekeeping: true}, machine.Promised)
		c.m.Reconsider(c)
	}
}

// drafts has the buffers that messages are encoded into outside the lock.
var drafts = sync.Pool{New: func() any { return new(pool.Buffer) }}

func newDraft() *pool.Buffer {
	b, _ := drafts.Get().(*pool.Buffer)
	return b
}

// recycleDraft lets b keep a little storage for its next use. That is far less than a
// chunk, so what a queue is charged never depends on what the draft held before.
func (c *Conn) recycleDraft(b *pool.Buffer) {
	b.Reset()
	if b.Cap() > c.host.Config.ChunkSize/64 {
		b.Trim()
	}
	drafts.Put(b)
}
