package engine

// With Workers or Receive the loop still decodes, but it then hands the bytes over
// together with the messages that point into them. Such a batch waits in the
// connection's mailbox.

import (
	"context"
	"errors"
	"slices"

	"github.com/framewire-go/framewire/codec"
	"github.com/framewire-go/framewire/engine/internal/machine/input"
	"github.com/framewire-go/framewire/internal/poison"
	"github.com/framewire-go/framewire/pool"
)

const maxBatchMessages = 4096

var errHasHandler = errors.New("engine: Receive on a connection that has an OnMessage handler")

type batch[M any] struct {
	input.Batch
	endpoint   *endpoint[M]
	messages   []M
	expansions []pool.Buffer // storage in which the Codec has built messages
	wire       [][]byte      // each message's bytes, in a debug build
	latest     []byte        // those of the message that was decoded last, in a debug build

	// These are for filling it.
	conn   *Conn[M]
	sifter func(*M) (keep, stop bool) // sift, made once
}

func messagesOf[M any](b *input.Batch) []M {
	typed, _ := b.Messages.(*batch[M])
	return typed.messages
}

// fillBatch decodes src into a new batch.
func (c *Conn[M]) fillBatch(d *input.Decoded, decoder codec.Codec[M], src []byte, expands bool) {
	if c.core.Gate().Stopped() {
		d.Stopped = true
		return
	}
	b, ok := c.endpoint.batches.Get().(*batch[M])
	if !ok {
		b = &batch[M]{endpoint: c.endpoint}
		b.Messages, b.sifter = b, b.sift
	}
	most, sift := maxBatchMessages, b.sifter
	if c.endpoint.lockstep {
		most = 1
	}
	if poison.Enabled {
		decoder = recorder[M]{decoder, b}
	} else if !expands && !c.calling() {
		sift = nil
	}
	b.conn = c
	for more := true; more; { // until the room that the batch has grown to is enough
		b.messages = slices.Grow(b.messages, 1)
		room := b.messages[len(b.messages):min(cap(b.messages), most)]
		d.Stopped = false
		kept := input.Collect(d, decoder, src[d.Consumed:], room, sift)
		clear(room[kept:min(kept+1, len(room))]) // the last one that was tried would keep src alive
		b.messages = b.messages[:len(b.messages)+kept]
		more = d.Stopped && kept == len(room) && len(b.messages) < most && !b.mustStop()
	}
	b.conn = nil
	if len(b.messages) > 0 {
		d.Batch = &b.Batch
	} else {
		b.Recycle()
	}
}

// sift gives m to its call if it is a reply. Otherwise it keeps the storage that m was
// built in, if there is any.
func (b *batch[M]) sift(m *M) (keep, stop bool) {
	if b.conn.answersCall(m) {
		poison.Fill(b.latest)
		b.conn.releaseExpansion()
		return false, b.mustStop()
	}
	if poison.Enabled {
		b.wire = append(b.wire, b.latest)
	}
	if expansion := b.conn.core.Input().Expansion(); expansion != nil && expansion.Cap() > 0 {
		b.Expanded += expansion.Cap()
		b.expansions = append(b.expansions, *expansion)
		*expansion = pool.Buffer{}
	}
	return true, b.mustStop()
}

// mustStop is asked only where the application's code has run or a message has been built.
// Otherwise decoding the rest of a read does no harm.
func (b *batch[M]) mustStop() bool {
	return b.conn.core.Gate().Stopped() || b.Expanded >= b.endpoint.host.Config.MailboxSize
}

// Expire implements part of input.Batch.
func (b *batch[M]) Expire(i int) {
	if poison.Enabled {
		poison.Fill(b.wire[i])
	}
}

// Recycle implements part of input.Batch.
func (b *batch[M]) Recycle() {
	for i := range b.expansions {
		b.expansions[i].Release()
	}
	if poison.Enabled {
		return // so that a kept pointer shows poison, and not a later message
	}
	clear(b.messages)
	b.messages, b.expansions = b.messages[:0], b.expansions[:0]
	b.endpoint.batches.Put(b)
}

// recorder notes which bytes each message came from, so that a debug build can
// poison them when the message expires.
type recorder[M any] struct {
	codec.Codec[M]
	batch *batch[M]
}

func (r recorder[M]) Decode(src []byte, m *M) (n int, ok bool, err error) {
	n, ok, err = r.Codec.Decode(src, m)
	if err == nil && (n <= 0 || n > len(src)) {
		input.CheckDecoded(r.Codec, n, ok, len(src)) // here, so that it names the Codec and not the recorder
	}
	r.batch.latest = src[:min(max(n, 0), len(src))]
	return n, ok, err
}

// Receive waits for the next message on a connection that has no OnMessage
// handler. The message is borrowed until the next call to Receive, so only one
// goroutine should be receiving.
//
// Messages that arrived before the peer closed are still returned; after them
// comes the [*CloseError], which matches io.EOF after an orderly end. If ctx
// ends first, no message is lost.
func (c *Conn[M]) Receive(ctx context.Context) (*M, error) {
	if c.endpoint.onMessage != nil {
		return nil, errHasHandler
	}
	if b, index := c.core.NextInRun(); b != nil {
		return &messagesOf[M](b)[index], nil
	}
	b, index, err := c.core.Receive(ctx)
	if err != nil {
		return nil, err
	}
	return &messagesOf[M](b)[index], nil
}
