package driver

import (
	"errors"

	"github.com/framewire-go/framewire/engine/internal/machine"
	"github.com/framewire-go/framewire/engine/internal/machine/output"
)

// This file fills the places that replies have been given in the order of a connection.

var errFilled = errors.New("engine: this Reply has been sent already")

// Reserve returns the next place. That is zero if the connection is closing.
func (c *Conn) Reserve() (p output.Place) {
	c.mu.Lock()
	var reconsider bool
	if !c.m.Is(machine.Closing) {
		p, reconsider = c.m.HandleReserve()
	}
	c.unlockAfterStart(reconsider)
	return p
}

// unlockAfterStart gives the lock up when a request has come to be in flight.
func (c *Conn) unlockAfterStart(reconsider bool) {
	if reconsider {
		c.reconsider()
		c.leave()
	} else {
		c.mu.Unlock()
	}
}

// Fill encodes a reply with a Codec that has no state, and sends it in its turn. If that
// fails, p stays as it was.
func (c *Conn) Fill(p output.Place, encode Encode) error {
	head := newDraft()
	defer c.recycleDraft(head)
	reply := output.Reply{Message: output.Message{Head: head}}
	if err := c.encodeReply(&reply, encode); err != nil {
		return err
	}
	return c.FillWith(p, &reply)
}

// encodeReply copies a large reply whole, so that it is not copied under the lock.
func (c *Conn) encodeReply(reply *output.Reply, encode Encode) (err error) {
	if reply.Rest, err = encode(reply.Head); len(reply.Rest) >= c.host.Config.ChunkSize {
		reply.Head.Append(reply.Rest)
		reply.Rest = nil
	}
	return err
}

// FillWith sends a reply in its turn.
func (c *Conn) FillWith(p output.Place, reply *output.Reply) error {
	c.lockToSend()
	var err error
	if refusal := c.m.Refusal(machine.Promised, 0); refusal != machine.Accepted {
		err = c.sendError(refusal) // after CloseWrite the place must still leave
	}
	if !c.m.Vacant(p) {
		c.mu.Unlock()
		if err == nil {
			err = errFilled
		}
		return err
	}
	size := reply.Len()
	send, reconsider := c.m.HandleReply(p, reply)
	c.unlockAfterReply(size, reconsider)
	c.sendInTurn(send)
	return err
}

// unlockAfterReply is unlockAfterSend, for an event that may have queued nothing.
func (c *Conn) unlockAfterReply(size int, reconsider bool) {
	if !reconsider && c.m.Is(machine.Flushed) {
		c.mu.Unlock()
	} else {
		c.unlockAfterSend(size, reconsider)
	}
}

// sendInTurn runs the function of a reply, unless it is nil, and then those of the replies
// that have waited for it.
func (c *Conn) sendInTurn(send func() error) {
	sent := func() {
		c.lockToSend()
		var reconsider bool
		send, reconsider = c.m.HandleReplySent()
		c.unlockAfterReply(0, reconsider)
	}
	defer func() {
		if send != nil { // a Codec has ended the goroutine
			sent()
			c.sendInTurn(send)
		}
	}()
	for ; send != nil; sent() {
		c.guard(send)
	}
}
