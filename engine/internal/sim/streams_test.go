package sim_test

// This file has the application send files and readers. Each holds one message of the direct
// stream, so rule 2 covers their order. The rest of rule 12 is checked here.

import (
	"errors"
	"io"
	"os"
	"sync"
	"time"

	"github.com/framewire-go/framewire/engine"
	"github.com/framewire-go/framewire/engine/internal/sim"
	"github.com/framewire-go/framewire/pool"
)

// streaming is what rule 12 remembers of a connection.
type streaming struct {
	streamed    bool
	slowSource  bool // so a close may run out of time without the peer's fault
	faulty      bool // the source of a stream fails before its end
	openReaders int
	reading     int    // calls to Read that have not returned
	fragments   []byte // of the message that the peer is hearing
	flushes     int    // callbacks of AfterFlush that have yet to run
}

// disk is one real file, which has the content of every stream of a play.
var disk = sync.OnceValue(func() *os.File {
	f, err := os.CreateTemp("", "simulated-disk")
	if err != nil {
		panic(err)
	}
	_ = os.Remove(f.Name()) // on a system that can remove an open file
	return f
})

// beyondDisk is an offset that no play reaches.
const beyondDisk = 1 << 26

// stream sends a message by SendFile or SendReader, and perhaps another as its head.
func (l *link) stream(v verb, s step) {
	var head *message
	var headOffer *offer
	if s.between {
		head = l.newDirect(s.size % 40)
		headOffer = l.beginOffer(head)
	}
	m := l.newDirect(s.reply)
	content, o := m.framed(l.encodesWide), l.beginOffer(m)
	o.follows, o.entitled, l.streamed = headOffer, false, true
	l.slowSource = l.slowSource || v == sendFile && l.disk > 0 || v == sendReader && s.cancels
	var err error
	if v == sendFile {
		err = l.conn.SendFile(head, disk(), l.store(content, s.fails), int64(len(content)))
	} else {
		r := &reader{link: l, rest: content, step: s}
		if err = l.conn.SendReader(head, r); err == nil {
			l.openReaders++
		}
	}
	if errors.Is(err, engine.ErrQueueFull) && l.peek().Streams < tuning.MaxStreams {
		l.checkRefusal(s.size%40, l.endpoint.Stats().HeldOutput)
	}
	if err == nil && s.fails {
		l.faulty, l.gaveUp, l.aborted, l.cutShort = true, true, true, true
	}
	if head != nil {
		l.endOffer(headOffer, err)
	}
	l.endOffer(o, err)
}

// store returns where content lies on the disk. If short is true, the disk ends inside it.
func (g *stage) store(content []byte, short bool) (offset int64) {
	switch {
	case !short:
		offset, g.stored = g.stored, g.stored+int64(len(content))
	case g.storedShort:
		return 2 * beyondDisk
	default:
		content, g.storedShort = content[:len(content)/2], true
		offset = beyondDisk - int64(len(content))
	}
	if _, err := disk().WriteAt(content, offset); err != nil {
		panic(err)
	}
	return offset
}

// reader gives its content in reads of any size, some of them slow.
type reader struct {
	link   *link
	rest   []byte
	step   step
	closed bool
}

var errReader = errors.New("the reader failed")

func (r *reader) Read(p []byte) (n int, err error) {
	l, s := r.link, r.step
	l.reading++
	defer func() { l.reading-- }()
	if l.world.Yield(); s.cancels {
		l.world.SleepUnless(min(s.time, time.Second), func() bool { return r.closed })
	}
	if s.fails && len(r.rest) <= len(p) || r.closed {
		if s.stride == 1 && !r.closed {
			panic(errHandler)
		}
		return 0, errReader
	}
	n = copy(p[:min(len(p), max(s.size, len(r.rest)/4+1))], r.rest)
	if r.rest = r.rest[n:]; len(r.rest) == 0 && (n == 0 || s.compressed) {
		err = io.EOF
	}
	return n, err
}

func (r *reader) Close() error {
	l := r.link
	if r.closed || l.ended != nil {
		l.broke(12, "#%d: a reader was closed twice, or after OnClose", l.id)
	}
	r.closed, l.openReaders = true, l.openReaders-1
	return nil
}

// The Codecs of two kinds put each piece into a message of its own.
func (statefulCodec) Fragment(piece *pool.Buffer, first, last bool) { fragment(piece, first, last) }
func (vectoredCodec) Fragment(piece *pool.Buffer, first, last bool) { fragment(piece, first, last) }

const firstFragment, lastFragment = 1, 2

func fragment(piece *pool.Buffer, first, last bool) {
	flags := 0
	if first {
		flags |= firstFragment
	}
	if last {
		flags |= lastFragment
	}
	header := newMessage(streamFragment, flags, piece.Len()).wire[:lengthSize+bodyHeader]
	copy(piece.Prepend(len(header)), header)
}

// defragment reports whether m is a whole message now.
func (l *link) defragment(m *message, wide *bool) bool {
	if m.stream() != streamFragment {
		if len(l.fragments) > 0 && m.stream() != streamPing && (m.stream() != streamClose || !l.closedForGood()) {
			l.broke(12, "#%d: message %c %d lies between two fragments", l.id, m.stream(), m.number())
		}
		return true
	}
	if first := m.number()&firstFragment != 0; first != (len(l.fragments) == 0) {
		l.broke(12, "#%d: a fragment is wrong about being the first", l.id)
	}
	if l.fragments = append(l.fragments, m.body[bodyHeader:]...); m.number()&lastFragment == 0 {
		return false
	}
	whole := l.fragments
	l.fragments, *wide = nil, isWide(whole)
	if n, _ := parse(whole, *wide, m); n != len(whole) {
		l.broke(12, "#%d: the last fragment came before the end of its stream", l.id)
		return false
	}
	return true
}

func (l *link) afterFlush(s step) {
	began := l.moment()
	if l.over() == nil {
		l.flushes++
	}
	l.conn.AfterFlush(func(c *conn) error {
		defer l.callback("AfterFlush")()
		l.flushes--
		if o := l.owedBefore(began); o != nil {
			l.broke(2, "#%d: AfterFlush rang before message %d was written", l.id, o.number)
		}
		_ = l.send(s.reply, c.Send)
		return nil
	})
}

// closedForGood reports whether the peer has left in a way that lets streams be given up.
func (l *link) closedForGood() bool { return l.hasLeft() || l.saidLastRecord && l.final != notFinal }

// checkStreamsEnded runs after the shutdown.
func (l *link) checkStreamsEnded() {
	switch why := l.ended; {
	case l.openReaders > 0:
		l.broke(12, "#%d has left a reader open", l.id)
	case l.faulty && (orderly(why) || (l.socket.End() != sim.Reset || l.heardClose) && !l.closedForGood()):
		l.broke(12, "#%d: a stream has failed, but the connection ended with %v and was not reset", l.id, why)
	case l.flushes > 0 && orderly(why) && !l.gaveUp && l.leftAt != 0 && l.final == notFinal && !l.wasReset && !l.askedTLS && !l.shuttingDown:
		l.broke(12, "#%d: a half-close did not wait for AfterFlush", l.id)
	}
}
