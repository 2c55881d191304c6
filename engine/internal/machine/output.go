package machine

import (
	"github.com/framewire-go/framewire/codec"
	"github.com/framewire-go/framewire/engine/internal/machine/clock"
	"github.com/framewire-go/framewire/engine/internal/machine/output"
	"github.com/framewire-go/framewire/internal/mark"
	"github.com/framewire-go/framewire/pool"
)

// This file is the way out of the output queue.

// cork lets the handlers of this turn send without the lock, if their first message
// is sure to be admitted and to leave at once.
func (m *Conn) cork(s *Scratch) {
	admitted := m.threshold > 0 && (!m.overShare || !m.config.Client)
	if admitted && m.mail == nil && m.out.Unsent() == 0 && m.life.sealable && !m.muted() {
		m.out.Cork(&s.Out, m.threshold)
	}
}

func (m *Conn) uncork(s *Scratch) {
	if m.out.Uncork(&s.Out) {
		m.clocks.Restart(clock.Wrote) // a large message may have gone straight to the socket
	}
}

// takeOutput gives the loop the oldest output, and reports whether it must be sealed.
func (m *Conn) takeOutput(s *Scratch) (seal bool) {
	how := output.WholeMessages
	if m.Layers.Empty() {
		how = output.Plaintext
	} else if m.out.SegmentMemory() > 0 && m.Layers.SealsAnyPiece() {
		how = output.AnyPiece
	}
	m.out.Take(&s.Out, how)
	if how != output.Plaintext && m.out.Queued() > 0 && m.out.Taken() <= m.config.Allowance {
		m.turn.takes++
	} else {
		m.turn.takes += piecesInChunk
	}
	return how != output.Plaintext
}

// Wire returns the buffer that the actions Seal and CloseFrame work on, and that a
// handshake's output is appended to.
func (m *Conn) Wire() *pool.Buffer { return m.out.Wire() }

// Parts returns what the action Write is to write.
func (m *Conn) Parts(s *Scratch) [][]byte { return m.out.Parts(&s.Out) }

// HandleSealed reports the result of the actions Seal and CloseFrame. After a failure,
// nothing more is written: the Wire may hold bytes that were to be encrypted.
func (m *Conn) HandleSealed(failure *Failure) {
	m.out.NoteWire()
	if failure != nil {
		m.close(failure)
		m.breakLink(failure)
	}
	m.refresh()
}

// HandleWritten reports the result of the action Write.
func (m *Conn) HandleWritten(s *Scratch, n int, err error) {
	if n > 0 || !m.out.Blocked() {
		m.noteProgress(n)
		if m.extras != nil {
			m.extras.wrapper.looked = false
		}
	}
	m.out.Wrote(&s.Out, n)
	if err != nil {
		m.breakLink(&Failure{codec.ReasonNetwork, err})
	}
	m.refresh()
}

// noteProgress records that the peer has taken n bytes, or has just been offered some.
func (m *Conn) noteProgress(n int) {
	m.clocks.Restart(clock.Wrote)
	if m.out.HasMessages() {
		m.clocks.Restart(clock.Active)
	}
	if m.life.closing() {
		m.turn.atRisk = true // whatever was measured before
		m.extendClose()
	}
	if a := m.account; a != nil {
		a.reading.Moved(n, m.config.MinProgress, m.clocks.Now())
	}
}

// wrapper watches a peer whose socket lies under a wrapper. The kernel keeps the
// wrapper's Write waiting until a third of its buffer is free, which takes a slow reader
// longer than any timeout. So progress is told from the length of the kernel's queue.
type wrapper struct {
	present bool
	looked  bool // untaken has been read since the last write
	untaken int
}

var progressSeen = mark.New("a peer behind a wrapper is seen to make progress")

// noteUntaken records how much output the kernel holds.
func (m *Conn) noteUntaken(untaken int) {
	if m.extras == nil || !m.extras.wrapper.present || !m.out.Blocked() {
		return
	}
	w := &m.extras.wrapper
	if w.looked && untaken != w.untaken {
		progressSeen.Reach()
		m.noteProgress(max(w.untaken-untaken, untaken-w.untaken))
	}
	w.looked, w.untaken = true, untaken
}
