package machine

// A Stream is output that is not in memory: a file, a reader, or what a splice has put in
// a pipe. It has a gap in the queue. Once all before the gap has been taken, its bytes
// leave in one of two ways:
//
//	Transfer   the kernel moves them to the socket, if no Layer has to see them
//	Fetch      a piece is read into the queue, while the piece before it is written
//
// Either may wait for a disk, so the driver does them off the loop, one at a time.

import (
	"slices"
	"time"

	"github.com/framewire-go/framewire/codec"
	"github.com/framewire-go/framewire/engine/internal/machine/clock"
	"github.com/framewire-go/framewire/internal/mark"
	"github.com/framewire-go/framewire/pool"
)

// Stream is what the machine knows of one. The driver fills it in, and may read it while
// it does an action for it.
type Stream struct {
	// Source is the driver's half. Its methods are the actions of those names.
	Source interface {
		Fetch(size int)
		Transfer(size int)
		Release()
	}
	Left          int64 // bytes, or UnknownSize
	Direct        bool  // the kernel can move its bytes
	Fragmented    bool  // housekeeping may go between its pieces
	Interruptible bool  // to release it ends a Fetch that waits

	begun  bool // a piece has been fetched
	filled bool // and the last one was as large as was asked for
}

// UnknownSize is the size of a Stream that goes on until a Fetch says that it has ended.
const UnknownSize = -1

// streams is those of one connection.
type streams struct {
	unsent []*Stream // one for each gap
	over   []*Stream // sent or dropped, and to be released
	open   int       // how many have not been released

	busy     *Stream // the one that is being fetched or transferred
	direct   bool    // and it is transferred, so the socket must stay open
	asked    int     // the size of that piece
	reserved int     // the memory that is charged for it

	watchDue bool          // a transfer has filled the socket
	began    time.Duration // when the last transfer began
	retryAt  time.Duration // until then, a timeout is no reason for another
}

var (
	streamDropped   = mark.New("a stream is dropped while it is being read")
	streamFailed    = mark.New("the source of a stream fails")
	transferBlocked = mark.New("a transfer fills the socket")
	transferRefused = mark.New("a stream that the kernel cannot move goes on in pieces")
	largePiece      = mark.New("the memory for a large piece is charged while it is read")
	streamGivenUp   = mark.New("a message in fragments is given up because the peer has closed")
	closeExtended   = mark.New("a close waits on for a stream that makes progress")
)

// StreamRefusal returns whether another Stream may be queued, apart from what Refusal says.
func (m *Conn) StreamRefusal() Refusal {
	if m.out.Gaps() >= m.config.MaxStreams && m.life.accepting() {
		return QueueFull
	}
	return Accepted
}

// HandleStream queues a Stream that has been admitted. Tick and Reconsider must follow.
func (m *Conn) HandleStream(s *Stream) {
	m.shutWorkerCork()
	all := &m.push().streams
	all.noteDropped(m.out.Gaps())
	all.unsent, all.open = append(all.unsent, s), all.open+1
	m.out.AppendGap()
	m.sent++
}

// noteDropped gives the streams up if the queue has dropped their gaps.
func (all *streams) noteDropped(gaps int) {
	if gaps == 0 && len(all.unsent) > 0 {
		all.over, all.reserved, all.watchDue = append(all.over, all.unsent...), 0, false
		all.unsent = slices.Delete(all.unsent, 0, len(all.unsent))
	}
}

// releasable returns the index of a Stream that can be released now, or -1.
func (all *streams) releasable() int {
	return slices.IndexFunc(all.over, func(s *Stream) bool { return s != all.busy || s.Interruptible })
}

func (m *Conn) decideStream() Action {
	all := &m.pushed().streams
	switch {
	case all.open == 0:
	case all.releasable() >= 0:
		return Release
	case all.watchDue:
		return Watch
	case all.busy != nil || !m.out.AtGap() || !m.life.sealable || m.muted():
	case m.byTransfer():
		if m.out.Taken() == 0 && m.out.Writable() && m.turn.takes < maxTakes {
			return Transfer
		}
	case m.out.Taken() == 0 || m.hasRoomForPiece():
		return Fetch
	}
	return Rest
}

// byTransfer reports whether the kernel is to move the first Stream.
func (m *Conn) byTransfer() bool { return m.pushed().streams.unsent[0].Direct && m.Layers.Empty() }

// TransferFollows reports whether a Transfer comes right behind the bytes of the action Write,
// so that a file and its head can share a packet. A Fetch may wait for too long.
func (m *Conn) TransferFollows() bool { return m.out.AtGap() && m.byTransfer() }

// hasRoomForPiece reports whether the connection's share allows more than one small piece.
func (m *Conn) hasRoomForPiece() bool { return m.holding() > 0 && !m.overShare }

// PollStream is for the actions Fetch and Transfer. It returns the Stream, and how many
// bytes to read or to move at most.
func (m *Conn) PollStream(a Action) (s *Stream, size int) {
	defer m.refresh()
	all, c := &m.push().streams, m.config
	s, size = all.unsent[0], c.piece(c.Allowance)
	switch large := c.ChunkSize / 2; {
	case a == Transfer:
		m.turn.takes = maxTakes
		size, all.began = c.TransferSize, m.clocks.Now()
	// A reader may wait for long, and so gets a large piece only while it has much to give.
	case (s.filled || s.Left > int64(size)) && m.holding()+large < c.Output.Share():
		largePiece.Reach()
		size, all.reserved = c.piece(large), large
	}
	if s.Left != UnknownSize {
		size = int(min(int64(size), s.Left))
	}
	all.busy, all.direct, all.asked = s, a == Transfer, size
	m.clocks.Restart(clock.Active) // the source has a whole idle time to answer
	return s, size
}

// endWork takes the Stream back from the driver. It returns nil for one that was dropped.
func (m *Conn) endWork() *Stream {
	all := &m.push().streams
	s := all.busy
	all.busy, all.direct, all.reserved = nil, false, 0
	if len(all.unsent) == 0 || all.unsent[0] != s {
		streamDropped.Reach()
		return nil
	}
	return s
}

// Fetched is the result of the action Fetch.
type Fetched struct {
	Piece   *pool.Buffer // as it is to be queued; the queue may take its storage
	Size    int          // how many bytes of the Stream it has
	Last    bool
	Failure *Failure
}

// HandleFetched reports the result of the action Fetch. Follow it with Reconsider. After a
// failure the connection is reset, so that the peer cannot take what it has for the whole.
func (m *Conn) HandleFetched(f Fetched) {
	switch s := m.endWork(); {
	case s == nil:
	case f.Failure != nil:
		streamFailed.Reach()
		m.HandleAbort(f.Failure)
	default:
		s.begun, s.filled = true, f.Size == m.pushed().streams.asked
		m.out.FillGap(f.Piece)
		m.advanceStream(s, f.Size, f.Last)
	}
}

// HandleTransferred reports the result of the action Transfer: how many bytes were moved,
// whether the socket is then full, and whether it has failed. If none of these is so, the
// kernel cannot move this Stream.
func (m *Conn) HandleTransferred(n int, full bool, err error) {
	defer m.refresh()
	s, all := m.endWork(), &m.push().streams
	if s == nil {
		return
	}
	if a := m.account; a != nil {
		a.reading.Excuse(m.clocks.Now()-all.began, m.clocks.Now())
	}
	if n > 0 || !m.out.Blocked() {
		m.noteProgress(n)
	}
	m.out.NoteGapWritten(full)
	m.advanceStream(s, n, int64(n) == s.Left)
	switch {
	case err != nil:
		m.breakLink(&Failure{codec.ReasonNetwork, err})
	case full:
		transferBlocked.Reach()
		all.watchDue, all.retryAt = true, m.clocks.Now()+m.config.QuietTime
	case n == 0:
		transferRefused.Reach()
		s.Direct = false
	}
}

func (m *Conn) advanceStream(s *Stream, n int, last bool) {
	if s.Left != UnknownSize {
		s.Left -= int64(n)
	}
	if all := &m.push().streams; last {
		m.out.CloseGap()
		all.unsent, all.over = slices.Delete(all.unsent, 0, 1), append(all.over, s)
	}
}

// PollReleasable is for the action Release.
func (m *Conn) PollReleasable() *Stream {
	all := &m.push().streams
	i := all.releasable()
	s := all.over[i]
	all.over = slices.Delete(all.over, i, i+1)
	return s
}

// HandleReleased reports the result of the action Release. It needs no Tick.
func (m *Conn) HandleReleased() { m.push().streams.open-- }

// streaming reports whether the driver still has to do with a Stream.
func (m *Conn) streaming() bool {
	all := &m.pushed().streams
	return all.open > 0 || all.busy != nil
}

// transferring reports whether another goroutine may be writing to the socket.
func (m *Conn) transferring() bool { return m.pushed().streams.direct }

// betweenFragments reports whether housekeeping may overtake the first Stream.
func (m *Conn) betweenFragments() bool {
	all := &m.pushed().streams
	return m.out.Gaps() > 0 && all.unsent[0].Fragmented && all.unsent[0].begun
}

// extendClose lets a Stream that was sent before Close take as long as it needs, while the
// peer takes it.
func (m *Conn) extendClose() {
	if why := m.life.reason.Reason; m.out.Gaps() > 0 && (why == codec.ReasonClosed || why == codec.ReasonShutdown) {
		closeExtended.Reach()
		m.clocks.Restart(clock.Closing)
	}
}

// giveUpStreams is for a peer that has closed in a protocol without half-close. Between two
// fragments it can still be answered with a close frame.
func (m *Conn) giveUpStreams() {
	if m.betweenFragments() {
		streamGivenUp.Reach()
		m.out.Drop()
	} else {
		m.abort(&Failure{codec.ReasonNetwork, errLeftStream})
	}
}
