package driver

import (
	"sync"

	"github.com/framewire-go/framewire/engine/internal/machine"
	"github.com/framewire-go/framewire/engine/internal/machine/output"
	"github.com/framewire-go/framewire/internal/mark"
	"github.com/framewire-go/framewire/pool"
)

// This file takes a message from any goroutine to its connection's queue. It goes to
// the first of these levels that will have it:
//
//  1. the socket, if it is a handler's first reply, and large
//  2. the loop's cork, if a handler on the loop sends it and nothing else is unsent
//  3. the queue, under the lock
//
// No Codec runs under that lock, and no large message is copied under it.

// Encode appends the start of a message to dst, and returns the rest of it, borrowed.
// Either may be empty.
type Encode func(dst *pool.Buffer) (rest []byte, err error)

// SendBytes sends a message that is in wire form already.
func (c *Conn) SendBytes(by machine.Sender, encoded []byte) error {
	// This is corks written out, because a call is 2% of a small pipelined echo.
	if l := c.loop; l.isCaller() && c.m.CorkTakes(&l.scratch) && by != machine.LastPlaintext {
		c.commit(encoded)
		return nil
	}
	return c.queue(by, &output.Message{Rest: encoded})
}

// Send sends a message whose Codec has no state.
func (c *Conn) Send(by machine.Sender, encode Encode) error {
	if c.corks(by) {
		return c.encodeToCork(encode)
	}
	// One that will try again should not pay for the encoding each time.
	if by == machine.Paced || by == machine.FirstInLine {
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
func (c *Conn) SendStateful(by machine.Sender, estimate func() int, encode Encode) error {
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
			reconsider = c.m.HandleSend(&output.Message{Head: head}, by) || reconsider
		}
		c.unlockAfterSend(size, reconsider)
		c.recycleDraft(head)
	}()
	rest, err := encode(head)
	head.Append(rest)
	encoded = err == nil
	return err
}

func (c *Conn) beginEncoding(by machine.Sender, estimate func() int) error {
	c.lockToSend()
	size := machine.Unlimited
	if c.m.Refusal(by, size) == machine.QueueFull {
		c.mu.Unlock()
		size = estimate()
		c.mu.Lock()
	}
	if refusal := c.m.Refusal(by, size); refusal != machine.Accepted {
		return c.refuse(by, size, refusal)
	}
	c.m.HandleEncoding()
	c.mu.Unlock()
	return nil
}

// ownsCork reports whether the caller is a handler of this connection on its loop,
// and the cork is open. Only the loop's goroutine may look at the cork.
func (c *Conn) ownsCork() bool { return c.loop.isCaller() && c.m.Corked(&c.loop.scratch) }

// corks reports whether the caller may append a message to the cork.
func (c *Conn) corks(by machine.Sender) bool {
	return c.loop.isCaller() && c.m.CorkTakes(&c.loop.scratch) && by != machine.LastPlaintext
}

func (c *Conn) encodeToCork(encode Encode) error {
	corked := c.loop.scratch.Out.Cork.Bytes()
	keep := corked.Len()
	defer func() {
		if keep >= 0 {
			corked.Truncate(keep) // the Codec failed or panicked halfway
		}
	}()
	rest, err := encode(corked)
	if err == nil {
		keep = -1
		c.commit(rest)
	}
	return err
}

// commit ends the message that has been begun in the cork.
func (c *Conn) commit(rest []byte) {
	cork := &c.loop.scratch.Out.Cork
	if cork.First() && len(rest) >= c.host.Config.DirectWrite {
		rest = c.writeDirect(cork.Bytes(), rest)
	}
	cork.Bytes().Append(rest)
	if cork.Commit() {
		c.enter()
		c.leave()
	}
}

var (
	wroteDirect   = mark.New("a large reply is written from where it lies")
	wroteVectored = mark.New("a large reply shares a vectored write with its head")
)

// writeDirect writes the head of a message, and its rest from where that lies. It returns
// what is left of the rest. It does so only for a reply that is more than half as large as
// all that was read, as an echo is, since no other is then likely to share the write.
func (c *Conn) writeDirect(head *pool.Buffer, rest []byte) []byte {
	l := c.loop
	if 2*len(rest) <= l.intake.Bytes || !c.m.Layers.Empty() {
		return rest
	}
	wroteDirect.Reach()
	parts := l.direct[:0]
	if head.Len() > 0 {
		wroteVectored.Reach()
		parts = append(parts, head.Bytes())
	}
	n, _ := c.socket.Write(append(parts, rest)) // the write of what is left reports a failure
	clear(l.direct[:])
	c.traffic().bytesOut.Add(uint64(n))
	ofHead := min(n, head.Len())
	head.Discard(ofHead)
	return rest[n-ofHead:]
}

// queue admits a message and appends it.
func (c *Conn) queue(by machine.Sender, m *output.Message) error {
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
	if refusal := c.m.Refusal(by, size); refusal != machine.Accepted {
		return c.refuse(by, size, refusal)
	}
	c.unlockAfterSend(size, c.m.HandleSend(m, by))
	return nil
}

// ask returns the error that a message of the given size would get now.
func (c *Conn) ask(by machine.Sender, size int) error {
	c.lockToSend()
	if refusal := c.m.Refusal(by, size); refusal != machine.Accepted {
		return c.refuse(by, size, refusal)
	}
	c.mu.Unlock()
	return nil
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
	c.m.Tick(c.loop.system.Now())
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
	switch errs := &c.host.Errors; refusal {
	case machine.QueueFull:
		return errs.QueueFull
	case machine.WriteClosed:
		return errs.WriteClosed
	case machine.TooLate:
		return errs.TooLate
	default:
		return errs.Closed(c.m.Over())
	}
}

// EndPlaintext starts TLS behind what has been queued, as a message from a
// machine.LastPlaintext does.
func (c *Conn) EndPlaintext() error {
	return c.queue(machine.LastPlaintext, &output.Message{Housekeeping: true})
}

// controlWriter is the codec.Env.Control of a connection.
type controlWriter Conn

func (w *controlWriter) Write(frames []byte) (int, error) {
	if err := (*Conn)(w).queue(machine.Unpaced, &output.Message{Rest: frames, Housekeeping: true}); err != nil {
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
