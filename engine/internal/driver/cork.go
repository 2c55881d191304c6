package driver

import (
	"github.com/framewire-go/framewire/engine/internal/goroutine"
	"github.com/framewire-go/framewire/engine/internal/machine/output"
	"github.com/framewire-go/framewire/internal/mark"
	"github.com/framewire-go/framewire/pool"
)

// This file has the ways of sending that take no lock. They are open to a handler that
// answers its own connection.

// ownsCork reports whether the caller is a handler of this connection on its loop,
// and the cork is open. Only the loop's goroutine may look at the cork.
func (c *Conn) ownsCork() bool { return c.loop.isCaller() && c.m.Corked(&c.loop.scratch) }

// corks reports whether the caller may append a message to the loop's cork.
func (c *Conn) corks(by Sender) bool {
	return c.loop.isCaller() && c.m.CorkTakes(&c.loop.scratch) && by.mayCork()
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

// workerCork returns the worker's cork, if the caller may use it.
func (c *Conn) workerCork(by Sender) *output.WorkerCork {
	if goroutine.Cheap && by.mayCork() && c.isBorrower() {
		return &c.m.OffLoop.Cork
	}
	return nil
}

func (c *Conn) encodeToWorkerCork(by Sender, k *output.WorkerCork, encode Encode) error {
	head := k.Draft()
	rest, err := encode(head)
	if err != nil {
		return err
	}
	if len(rest) < c.host.Config.Allowance { // or else it cannot fit
		head.Append(rest)
		if rest = nil; k.Append(head.Bytes()) {
			return nil
		}
	}
	err = c.queue(by, &output.Message{Rest: rest, Head: head})
	if head.Cap() > c.host.Config.Allowance { // or else it would lie uncharged until the run is over
		head.Reset()
		head.Trim()
	}
	return err
}
