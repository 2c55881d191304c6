package driver

import (
	"errors"
	"time"

	"github.com/framewire-go/framewire/engine/internal/machine"
	"github.com/framewire-go/framewire/engine/internal/machine/input"
	"github.com/framewire-go/framewire/engine/internal/machine/output"
	"github.com/framewire-go/framewire/engine/internal/sock"
	"github.com/framewire-go/framewire/internal/mark"
	"github.com/framewire-go/framewire/internal/stack"
)

// This file passes the input of a spliced connection to its partner. Small reads are copied,
// which takes fewer system calls. After a large one, the bytes go through a pipe.

// splice is one direction of a pair. Only the loop of from uses it, once it is in place.
type splice struct {
	from, to *Conn
	carrier  stack.Carrier // of to, or nil
	credit   int           // how many more small reads may go through a pipe
}

// maxCredit keeps the small end of one large message from having the next one copied.
const maxCredit = 2

var (
	errSpliced       = errors.New("engine: Splice needs two connections that are not spliced yet")
	errDecodedBefore = errors.New("engine: a message had been decoded before Splice, and its bytes cannot be passed on: " +
		"pause the connection until it is spliced")

	passedInPipe       = mark.New("spliced bytes pass through a pipe")
	pipeWrittenThrough = mark.New("a pipe is drained in the turn that filled it")
)

// Splice joins two connections. It changes neither if it returns an error.
func Splice(a, b *Conn) error {
	if a.host.System != b.host.System {
		return ErrOtherSystem
	}
	if err := a.claim(b); err != nil {
		return err
	}
	defer a.resumeForwarding()
	if err := b.claim(a); err != nil {
		a.Inspect(func(*machine.Conn) { a.waiters.splice = nil })
		return err
	}
	defer b.resumeForwarding()
	a.Change((*machine.Conn).HandleSplice)
	b.Change((*machine.Conn).HandleSplice)
	return nil
}

// claim gives c a partner, which has no effect until its machine is told. It holds c's input,
// so that the end of that cannot close it meanwhile.
func (c *Conn) claim(partner *Conn) error {
	c.enter()
	defer c.leave()
	switch w := c.waiting(); {
	case c.m.Is(machine.Closing):
		return c.host.Errors.Closed(c.m.Over())
	case w.splice != nil:
		return errSpliced
	default:
		w.splice = &splice{from: c, to: partner, carrier: partner.app.Carrier()}
		c.m.HandleDestinations(1)
		return nil
	}
}

// spliced returns where the input goes, or nil. The caller holds the lock.
func (c *Conn) spliced() *splice {
	if c.waiters == nil || c.waiters.splice == nil || !c.m.Is(machine.Spliced) {
		return nil
	}
	return c.waiters.splice
}

// Decode implements input.Decoder. Each read counts as one message.
func (s *splice) Decode(d *input.Decoded, src []byte, _ bool) {
	if d.Stopped = s.from.m.Gate.Stopped(); d.Stopped {
		return
	}
	d.Consumed, d.Messages = len(src), 1
	s.noteRead(len(src))
	written := s.writeThrough(len(src), func(to sock.Direct) (int, error) {
		parts := &s.from.loop.direct
		defer clear(parts[:])
		return to.Write(append(parts[:0], src))
	})
	if written < len(src) {
		s.pass(nil, src[written:])
	}
}

// writeThrough calls write for the size bytes that have just been read, if the partner is on
// this loop and has nothing to send before them. That saves them a turn in its queue. The
// caller queues what has not been written.
func (s *splice) writeThrough(size int, write func(to sock.Direct) (int, error)) (written int) {
	to := s.to
	socket, bare := to.socket.(sock.Direct)
	if !bare || to.loop != s.from.loop {
		return 0
	}
	to.mu.Lock()
	to.m.Tick(time.Duration(s.from.readTime.Load()))
	may := to.m.PollWriteThrough()
	to.mu.Unlock()
	if !may {
		return 0
	}
	written, err := write(socket)
	to.traffic().bytesOut.Add(uint64(written))
	if err != nil {
		to.Change(func(m *machine.Conn) { m.HandleFailure(err) })
	} else if written == size {
		to.traffic().messagesOut.Add(1)
	}
	return written
}

func (s *splice) noteRead(size int) {
	if s.credit = max(s.credit-1, 0); size >= s.from.host.Config.DirectWrite {
		s.credit = maxCredit
	}
}

// pass queues either a Stream or some bytes for the partner. One that refuses them is
// closing, or has been told to send no more.
func (s *splice) pass(stream *Stream, bytes []byte) {
	message := output.Message{Rest: bytes}
	if s.carrier != nil {
		message = output.Message{Head: newDraft()}
		defer s.to.recycleDraft(message.Head)
		message.Head.Append(bytes)
		s.carrier.CarryPlain(message.Head, 0)
	}
	if s.to.queue(Sender{Kind: machine.Promised, Stream: stream}, &message) == nil {
		s.from.HoldFor(s.to)
	} else if stream != nil {
		stream.Discard()
	}
}

// passMessage is for a message that was decoded before the splice.
func (c *Conn) passMessage(job machine.Job) error {
	bytes, ok := c.app.Undecoded(job)
	if !ok {
		return errDecodedBefore
	}
	c.waiters.splice.pass(nil, bytes)
	return nil
}

// readToPipe is the action Read, if it reports true.
func (s *splice) readToPipe(it *input.Intake) bool {
	c := s.from
	from, ok := c.socket.(sock.Direct)
	if !ok || s.credit == 0 || c.m.Gate.Stopped() || !s.mayUsePipe() {
		return false
	}
	pipe := c.host.pipes.get(from)
	if pipe == nil {
		return false
	}
	n, err := from.FillPipe(pipe)
	if n == 0 {
		c.host.pipes.put(pipe, true)
		it.SocketErr = err
		return err != nil
	}
	passedInPipe.Reach()
	// The pipe may have filled first, so only a read that finds nothing shows that all is read.
	it.Bytes, it.More, it.Consumed, it.Messages = n, true, n, 1
	c.noteArrival(n)
	s.noteRead(n)
	s.passPipe(pipeSource{pipe: pipe, owner: &c.host.pipes, left: n})
	return true
}

// passPipe gives the partner the bytes of a pipe, which is returned once it is empty.
func (s *splice) passPipe(p pipeSource) {
	s.writeThrough(p.left, func(to sock.Direct) (n int, err error) {
		pipeWrittenThrough.Reach()
		n, _, err = p.writeTo(to, p.left)
		return n, err
	})
	if p.left == 0 {
		p.close()
		return
	}
	stream := s.to.newStream(int64(p.left), nil)
	stream.pipe, stream.source = p, &stream.pipe
	s.pass(stream, nil)
}

// mayUsePipe reports whether neither side has to see the bytes, and none must go before them.
func (s *splice) mayUsePipe() (may bool) {
	_, direct := s.to.socket.(sock.Direct)
	if unread, _ := s.from.m.In.Held(&s.from.m.Layers); direct && unread == 0 && s.from.m.Layers.Empty() {
		s.to.Inspect(func(m *machine.Conn) { may = m.Is(machine.Unlayered) })
	}
	return may
}
