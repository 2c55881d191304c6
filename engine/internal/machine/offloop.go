package machine

import (
	"math/bits"
	"sync/atomic"
	"time"

	"github.com/framewire-go/framewire/engine/internal/machine/input"
	"github.com/framewire-go/framewire/engine/internal/machine/output"
	"github.com/framewire-go/framewire/internal/mark"
)

// This file lets a worker, or the caller of Receive, work through a batch of messages
// without the lock. PollJob and PollMessage lend it a run of them, and a worker's replies
// go to a cork of its own. Any event that bears on either ends the run or shuts the cork.

// OffLoop is what that goroutine uses.
type OffLoop struct {
	Mail input.Mailbox
	Cork output.WorkerCork

	// The driver notes here which goroutine it is, and when a worker took the connection up.
	Goroutine atomic.Uintptr
	Began     time.Duration

	lastRead int // the length of the input after the last read
}

var readInPlace = mark.New("input for the mailbox is read straight into its batch")

// planInPlace saves the copy from the loop's buffer, for a read that is likely to be as large
// as the last one. The buffer that it reads into is of the size that the copy would be.
func (m *Conn) planInPlace(s *Scratch, most int) {
	last := m.OffLoop.lastRead
	if last < m.config.Allowance/4 || !m.Layers.Empty() || m.large() {
		return
	}
	if room := min(1<<bits.Len(uint(last)), most) - m.in.Length(); room > last/2 {
		readInPlace.Reach()
		s.In.PlanInPlace(room)
	}
}

// mayRun reports whether one message after another may be taken without asking.
func (m *Conn) mayRun() bool {
	return m.OffLoop != nil && m.life.steady() && !m.holds.has(stopHandling) && !m.closedForGood() &&
		m.calls.NextAlarm() > m.clocks.Now() && !m.outOfReach() && !m.spliced()
}

// HandleWorkerSend is HandleSend for the connection's worker, if it reports true. The
// message is then in the worker's cork, and the connection needs a turn even if it is
// having one.
func (m *Conn) HandleWorkerSend(message *output.Message) (corked bool) {
	if !m.mail.InRun() || m.config.Destination != OnWorkers || m.account != nil && m.account.senders > 0 {
		return false
	}
	if m.OffLoop.Cork.Open() {
		return false // it is full, and what it holds may have consequences
	}
	headroom, _ := m.Headroom()
	limit := min(headroom, m.config.Allowance)
	if size := message.Len(); size == 0 || 2*size > limit {
		return false
	}
	m.out.OpenCork(&m.OffLoop.Cork, limit, message)
	return true
}

func (m *Conn) workerCorked() bool { return m.OffLoop != nil && m.OffLoop.Cork.Open() }

// releaseWorkerCork is for the worker, at the end of a run.
func (m *Conn) releaseWorkerCork() {
	if k := &m.OffLoop.Cork; k.Used() {
		if k.Open() {
			m.sent += uint32(m.out.ShutWorkerCork(k, m.config.cutAt(), true))
		}
		k.Release()
	}
}

func (m *Conn) shutWorkerCork() {
	if m.OffLoop != nil {
		m.takeWorkerCork()
	}
}

func (m *Conn) takeWorkerCork() {
	if m.OffLoop.Cork.Open() {
		m.sent += uint32(m.out.ShutWorkerCork(&m.OffLoop.Cork, m.config.cutAt(), false))
	}
}
