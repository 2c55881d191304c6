package datagram

import (
	"context"
	"errors"
	"fmt"
	"sync"
	"unsafe"

	"github.com/framewire-go/framewire/codec"
	"github.com/framewire-go/framewire/engine/internal/driver"
	"github.com/framewire-go/framewire/engine/internal/sock"
	"github.com/framewire-go/framewire/pool"
)

const (
	// writesPerTurn is about how many datagrams a turn writes, beside those that its own
	// handlers have queued.
	writesPerTurn = 256

	// overhead is what a queued datagram is charged beside its bytes.
	overhead = int(unsafe.Sizeof(sock.Outgoing{}))
)

var (
	errNoAddress = errors.New("engine: the datagram has no address to go to")
	errConnected = errors.New("engine: a connected socket sends only to its peer")
)

// output is the datagrams that a Socket has yet to write. Senders add to one outbox under
// the lock, while the loop writes from another without it.
type output struct {
	filling *outbox // nil if it would be empty
	held    int     // bytes in both, with their overhead
	room    chan struct{}

	writing *outbox // only the loop uses it; nil if it would be empty
}

// outbox is datagrams whose bytes lie one behind another, as segmentation offload wants them.
type outbox struct {
	list []sock.Outgoing
	next int // the first of list that is unsent
	data pool.Buffer
}

// outboxes keep their storage, so that a busy socket need not grow one for each turn, and
// an idle one holds none.
var outboxes = sync.Pool{New: func() any { return new(outbox) }}

// pop takes the first n datagrams off, and returns their size.
func (b *outbox) pop(n int) (bytes int) {
	for i := range n {
		bytes += b.list[b.next+i].Size
	}
	b.next += n
	b.data.Discard(bytes)
	return bytes
}

func (b *outbox) recycle() {
	clear(b.list)
	b.list, b.next = b.list[:0], 0
	b.data.Reset()
	outboxes.Put(b)
}

// Send queues a copy of a datagram that holds so many messages.
func (s *Socket) Send(to *sock.Route, data []byte, messages int) error {
	queued, err := s.queue(to, data, messages, s.host.MaxQueuedOutput)
	if !queued && err == nil {
		err = s.host.queueFull
		s.host.count(QueueFull, to, err)
	}
	return err
}

// SendContext is Send that waits for room.
func (s *Socket) SendContext(ctx context.Context, to *sock.Route, data []byte, messages int) error {
	for waited := false; ; waited = true {
		if queued, err := s.queue(to, data, messages, s.host.paceLimit()); queued || err != nil {
			if waited {
				signal(s.out.room) // for the next who waits
			}
			return err
		}
		if driver.OnLoop() {
			return driver.ErrOnLoop
		}
		if err := s.host.System.Wait(ctx, s.out.room); err != nil {
			return err
		}
	}
}

// paceLimit is how much of a queue SendContext may fill. The rest is for those who cannot wait.
func (l *Limits) paceLimit() int { return (l.MaxQueuedOutput + 1) / 2 }

// check returns why a datagram of this size can never be sent on that route, if it cannot.
func (s *Socket) check(to *sock.Route, size int) error {
	switch {
	case !to.HasAddr():
		return errNoAddress
	case s.Peer != nil && (to.Remote != s.peer.Remote || !to.Remote.IsValid() && to.Other.String() != s.Peer.String()):
		return errConnected
	case size > s.host.MaxDatagramSize:
		return s.Refuse(to, fmt.Errorf("engine: %w: a datagram of %d bytes, limit %d", codec.ErrTooLarge, size, s.host.MaxDatagramSize))
	}
	return nil
}

// Refuse counts a message that could not be encoded, if that is for its size. It returns
// the error for the sender.
func (s *Socket) Refuse(to *sock.Route, err error) error {
	if !errors.Is(err, codec.ErrTooLarge) {
		return err
	}
	s.host.count(TooLarge, to, err)
	return &dropped{err}
}

// queue accepts a datagram whole while less than limit is held.
func (s *Socket) queue(to *sock.Route, data []byte, messages, limit int) (queued bool, err error) {
	if err := s.check(to, len(data)); err != nil {
		return false, err
	}
	datagram := sock.Outgoing{Size: len(data)}
	if s.Peer == nil {
		datagram.Route = *to
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	out := &s.out
	switch {
	case s.is() >= flushing:
		return false, errClosed
	case out.held >= limit:
		return false, nil
	case out.filling == nil:
		out.filling = outboxes.Get().(*outbox)
		s.Wake()
	}
	out.filling.list = append(out.filling.list, datagram)
	out.filling.data.Append(data)
	out.held += len(data) + overhead
	s.traffic.messagesOut.Add(uint64(messages))
	return true, nil
}

// write writes about as many datagrams as it may, and reports whether the socket would take more.
func (s *Socket) write(allowed int) (more bool) {
	for freed := 0; s.is() < closing; {
		b := s.settle(freed)
		if b == nil || allowed <= 0 {
			return b != nil
		}
		n, err := s.socket.Write(s.Scratch(), b.list[b.next:], b.data.Bytes())
		switch {
		case n > 0:
			bytes := b.pop(n)
			s.traffic.datagramsOut.Add(uint64(n))
			s.traffic.bytesOut.Add(uint64(bytes))
			freed, allowed = bytes+n*overhead, allowed-n
		case err != nil:
			to := b.list[b.next].Route
			if !to.HasAddr() {
				to = s.peer
			}
			s.settle(b.pop(1) + overhead) // before the callback, which may not return
			s.Drop(&to, causeOf(err), err)
			freed, allowed = 0, allowed-1
		default:
			return false
		}
	}
	return false
}

// settle takes bytes that have left off the account, and returns the outbox to write from, or nil.
func (s *Socket) settle(freed int) *outbox {
	out := &s.out
	if b := out.writing; b != nil && b.next == len(b.list) {
		b.recycle()
		out.writing = nil
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	if out.held -= freed; out.held < s.host.paceLimit() && out.held+freed >= s.host.paceLimit() {
		signal(out.room)
	}
	if out.writing == nil {
		out.writing, out.filling = out.filling, nil
	}
	return out.writing
}

// abandon needs the lock. It returns how many datagrams were unsent, and leaves their memory
// to the collector, since a goroutine may still be writing from it.
func (out *output) abandon() (unsent int) {
	for _, b := range [...]*outbox{out.writing, out.filling} {
		if b != nil {
			unsent += len(b.list) - b.next
		}
	}
	out.writing, out.filling, out.held = nil, nil, 0
	return unsent
}
