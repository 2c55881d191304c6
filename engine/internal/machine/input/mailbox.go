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
// With the first message, the borrower may be promised a run of those behind it, which it
// takes by itself without the connection's lock. A run stops short of the last message
// of its batch, so it changes nothing that the other methods report.
type Mailbox struct {
	oldest, newest *Batch // those with messages that have not been taken
	lent           *Batch // the one that holds the message on loan
	weight         int    // the memory of the batches from oldest to newest

	left atomic.Int32 // how many messages of the run have not been taken
	end  int32        // the index behind the last of them
}

var runCutShort = mark.New("a run of messages is cut short")

// Waiting reports whether there is a message to take.
func (m *Mailbox) Waiting() bool { return m.oldest != nil }

// Lending reports whether a message is on loan.
func (m *Mailbox) Lending() bool { return m.lent != nil }

// Weight returns the memory of the messages that have not been taken.
func (m *Mailbox) Weight() int { return m.weight }

// LentWeight returns the memory of a batch that is kept only for the message on
// loan.
func (m *Mailbox) LentWeight() int {
	if m.lent == nil || m.lent == m.oldest {
		return 0
	}
	return m.lent.weight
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
	m.lent, index = b, b.taken
	b.taken++
	if b.taken == b.count {
		m.pop()
	}
	return b, index
}

// BeginRun may follow Take, if the batch has more messages.
func (m *Mailbox) BeginRun() {
	if b := m.lent; b.count-b.taken > 1 {
		m.end = int32(b.count - 1)
		m.left.Store(m.end - int32(b.taken))
		b.taken = int(m.end)
	}
}

// InRun reports whether Next has a message to give.
func (m *Mailbox) InRun() bool { return m.left.Load() > 0 }

// Next lends the next message of the run in place of the last, or returns nil. Only the
// borrower may call it, and it needs no lock.
func (m *Mailbox) Next() (b *Batch, index int) {
	if m.left.Load() <= 0 {
		return nil, 0
	}
	left := m.left.Add(-1)
	if left < 0 {
		return nil, 0
	}
	index = int(m.end - 1 - left)
	if poison.Enabled {
		m.lent.Messages.Expire(index - 1)
	}
	return m.lent, index
}

// EndRun takes back the messages of the run that have not been taken.
func (m *Mailbox) EndRun() {
	if m.InRun() {
		runCutShort.Reach()
		m.lent.taken -= int(max(m.left.Swap(0), 0))
	}
}

// GiveBack ends the loan, if there is one.
func (m *Mailbox) GiveBack() {
	b := m.lent
	if b == nil {
		return
	}
	m.EndRun()
	m.lent = nil
	b.Messages.Expire(b.taken - 1)
	if b != m.oldest {
		b.recycle()
	}
}

// Drop throws away the messages that have not been taken.
func (m *Mailbox) Drop() {
	m.EndRun()
	for m.oldest != nil {
		if b := m.pop(); b != m.lent {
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
