package input

import (
	"sync/atomic"

	"github.com/framewire-go/framewire/internal/mark"
	"github.com/framewire-go/framewire/internal/poison"
	"github.com/framewire-go/framewire/pool"
)

// messageWeight is what a decoded message is taken to cost, beside its bytes.
const messageWeight = 64

// Batch is the messages of one run of the decoding loop, with the storage that
// they point into.
type Batch struct {
	// Messages holds them in their own type.
	Messages interface {
		// Expire ends the loan of message i.
		Expire(i int)

		// Recycle is called when no message is needed any more.
		Recycle()
	}

	// Expanded is the size of any storage that Messages holds itself.
	Expanded int

	storage      pool.Buffer
	count, taken int
	weight       int
	next         *Batch
}

// Mailbox holds decoded messages until a worker or Receive takes them. One
// message at a time is on loan to the application.
//
// With the first message, the borrower may be offered a Run of those behind it.
type Mailbox struct {
	oldest, newest *Batch // those with messages that have not been taken
	weight         int    // the memory of the batches from oldest to newest

	// Run is the only part that the borrower uses without the lock.
	Run Run
}

// Run is messages that the borrower of a Mailbox takes one after another, without the
// connection's lock. It stops short of the last message of its Batch, so it changes nothing
// that the Mailbox reports.
type Run struct {
	// Index is the message that is on loan. The borrower moves it on, as long as it stays
	// below End. Anybody who holds the lock may lower End.
	Index int32
	End   atomic.Int32
	Batch *Batch
}

var runCutShort = mark.New("a run of messages is cut short")

// Next lends the next message of the run in place of the last, or returns nil. Only the
// borrower may call it.
func (m *Mailbox) Next() (b *Batch, index int) {
	r := &m.Run
	if r.Index+1 >= r.End.Load() {
		return nil, 0
	}
	if poison.Enabled {
		r.Batch.Messages.Expire(int(r.Index))
	}
	r.Index++
	return r.Batch, int(r.Index)
}

// Waiting reports whether there is a message to take.
func (m *Mailbox) Waiting() bool { return m.oldest != nil }

// Lending reports whether a message is on loan.
func (m *Mailbox) Lending() bool { return m.Run.Batch != nil }

// Weight returns the memory of the messages that have not been taken.
func (m *Mailbox) Weight() int { return m.weight }

// LentWeight returns the memory of a batch that is kept only for the message on
// loan.
func (m *Mailbox) LentWeight() int {
	if m.Run.Batch == nil || m.Run.Batch == m.oldest {
		return 0
	}
	return m.Run.Batch.weight
}

// Add puts a batch of count messages behind the others.
func (m *Mailbox) Add(b *Batch, count int) {
	b.count, b.weight = count, b.storage.Cap()+b.Expanded+count*messageWeight
	if m.newest == nil {
		m.oldest = b
	} else {
		m.newest.next = b
	}
	m.newest = b
	m.weight += b.weight
}

// Take lends the oldest message. There must be one, and none may be on loan.
func (m *Mailbox) Take() (b *Batch, index int) {
	b = m.oldest
	m.Run.Batch, m.Run.Index = b, int32(b.taken)
	if b.taken == b.count-1 {
		m.pop()
	}
	return b, b.taken
}

// BeginRun may follow Take. It does nothing unless the batch has several more messages.
func (m *Mailbox) BeginRun() {
	if b := m.Run.Batch; b.count-b.taken > 2 {
		m.Run.End.Store(int32(b.count - 1))
	}
}

// InRun reports whether a run has begun and has not ended.
func (m *Mailbox) InRun() bool { return m.Run.End.Load() > 0 }

// EndRun makes the message that is on loan the last of the run.
func (m *Mailbox) EndRun() {
	if m.InRun() {
		m.Run.End.Store(0)
	}
}

// GiveBack ends the loan, if there is one. Only the borrower may call it.
func (m *Mailbox) GiveBack() {
	b, index := m.Run.Batch, int(m.Run.Index)
	if b == nil {
		return
	}
	if index > b.taken && index < b.count-2 {
		runCutShort.Reach()
	}
	m.EndRun()
	m.Run.Batch, b.taken = nil, index+1
	b.Messages.Expire(index)
	if b != m.oldest {
		b.recycle()
	}
}

// Drop throws away the messages that have not been taken.
func (m *Mailbox) Drop() {
	m.EndRun()
	for m.oldest != nil {
		if b := m.pop(); b != m.Run.Batch {
			b.recycle()
		}
	}
}

func (m *Mailbox) pop() *Batch {
	b := m.oldest
	m.oldest, b.next = b.next, nil
	if m.oldest == nil {
		m.newest = nil
	}
	m.weight -= b.weight
	return b
}

func (b *Batch) recycle() {
	b.storage.Release()
	*b = Batch{Messages: b.Messages}
	b.Messages.Recycle()
}
