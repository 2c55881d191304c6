package engine

import (
	"fmt"

	"github.com/framewire-go/framewire/codec"
	"github.com/framewire-go/framewire/internal/poison"
	"github.com/framewire-go/framewire/pool"
)

// This file holds the calls into the application's Codec and callbacks.

func (c *Conn[M]) makeCodec(env codec.Env) {
	if c.codec = c.endpoint.protocol.NewCodec(env); c.codec == nil {
		panic("engine: Protocol.NewCodec returned nil")
	}
	c.verbatim, _ = c.codec.(codec.Verbatim[M])
	_, c.pings = c.codec.(codec.Pinger)
}

func (c *Conn[M]) bind() {
	if b, ok := c.codec.(codec.Binder); ok {
		b.Bind(c.layers.Layers())
	}
}

func (c *Conn[M]) open() {
	c.mu.Lock()
	c.announced = true
	c.mu.Unlock()
	if !c.call(c.setup) || !c.call(c.endpoint.onOpen) {
		return
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	c.usable = true
	c.wakeWaitersLocked()
}

func (c *Conn[M]) endOfInput() {
	c.mu.Lock()
	due := c.endIsDueLocked()
	if due {
		c.endNotice = endTold
	}
	c.mu.Unlock()
	if due {
		c.call(c.endpoint.onEnd)
	}
}

func (c *conn) endIsDueLocked() bool { return c.endNotice == endDue && !c.dropInput }

// call runs a callback, if there is one. Its error closes the connection.
func (c *Conn[M]) call(callback func(*Conn[M]) error) (ok bool) {
	if callback == nil {
		return true
	}
	err := callback(c)
	if err != nil {
		c.CloseWithError(err)
	}
	return err == nil
}

// checkDecoded is for a result of Decode that is not plainly 0 < n <= size.
func (c *Conn[M]) checkDecoded(n int, ok bool, size int) {
	if n != 0 || ok {
		panic(fmt.Sprintf("engine: %T.Decode returned n = %d, ok = %t for %d bytes, which is impossible", c.codec, n, ok, size))
	}
}

// handle decodes src and calls OnMessage on the loop, until src has no whole
// message left or the connection is halted.
func (c *Conn[M]) handle(src []byte) (consumed int) {
	if len(src) >= directWriteMin {
		c.allowDirectWrite(len(src))
	}
	decoder, onMessage, m := c.codec, c.endpoint.onMessage, &c.message
	rest, messages := src[:len(src):len(src)], uint64(0)
	c.backlog = false
	for len(rest) > 0 {
		if c.halted.Load() {
			c.backlog = true
			break
		}
		if poison.Enabled {
			m = new(M) // so that a kept pointer shows poison, not the next message
		}
		n, ok, err := decoder.Decode(rest, m)
		if err != nil {
			c.decodeFailed(err)
			rest = nil
			break
		}
		if n <= 0 || n > len(rest) {
			c.checkDecoded(n, ok, len(rest))
			break
		}
		used := rest[:n]
		rest = rest[n:]
		if ok {
			messages++
			if err := onMessage(c, m); err != nil {
				c.CloseWithError(err)
			}
		}
		poison.Fill(used)
	}
	if len(rest) < len(src) {
		var none M
		c.message = none // it would keep a large buffer alive
		c.progressed = true
		c.traffic.messagesIn.Add(messages)
	}
	return len(src) - len(rest)
}

func (c *Conn[M]) ping(dst *pool.Buffer) {
	if p, ok := c.codec.(codec.Pinger); ok {
		p.Ping(dst)
	}
}

func (c *Conn[M]) lastWords(dst *pool.Buffer, reason codec.Reason, cause error) {
	if closer, ok := c.codec.(codec.Closer); ok {
		closer.Close(dst, reason, cause)
	}
}

// notifier returns what tells the application of the close, or nil if nobody is
// listening.
func (c *Conn[M]) notifier(opened bool, e *CloseError) func() {
	onClose, onReject, log := c.endpoint.onClose, c.endpoint.onReject, &c.host.log
	if onClose == nil && onReject == nil && !log.enabled(closeLevel(e.Reason)) {
		return nil
	}
	return func() {
		defer func() {
			if recovered := recover(); recovered != nil {
				log.closed(c.remote, panicFailure(fmt.Sprint("in the close callback: ", recovered)))
			}
		}()
		log.closed(c.remote, e)
		if opened && onClose != nil {
			onClose(c, e)
		} else if !opened && onReject != nil {
			onReject(c.remote, e)
		}
	}
}
