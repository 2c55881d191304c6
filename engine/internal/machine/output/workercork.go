package output

import (
	"sync/atomic"

	"github.com/framewire-go/framewire/internal/mark"
	"github.com/framewire-go/framewire/pool"
)

// WorkerCork is a worker's way round the connection's lock, while it handles a run of
// messages. It appends its replies here. Unlike the loop's [Cork], this one can be emptied
// by anybody who holds the lock, even while the worker is appending. So a reply does not
// wait for the next message's handler, however slow that is.
//
// Emptying the cork also shuts it. The worker's next message then takes the lock, and
// opens it again.
type WorkerCork struct {
	// state is zero while the cork is shut. Otherwise it has the number of messages in
	// its upper half, and their length in its lower half.
	state atomic.Uint64

	room    []byte // as much of storage as may be filled
	storage pool.Buffer
	draft   pool.Buffer
}

const oneMessage = 1 << 32

var workerCorked = mark.New("a worker's reply joins others without the lock")

// OpenCork puts a message into k, which is shut, and lets more follow it up to limit
// bytes in all. They will leave behind what q holds now. Only the worker may call it.
func (q *Queue) OpenCork(k *WorkerCork, limit int, m *Message) {
	q.Freeze()
	k.storage.Reset()
	k.storage.Grow(limit)
	m.CopyTo(&k.storage)
	k.room = k.storage.Bytes()[:limit]
	k.state.Store(oneMessage + uint64(m.Len()))
}

// Append adds a message and reports true, unless k is shut or too full. Only the worker
// may call it, and it needs no lock.
func (k *WorkerCork) Append(message []byte) bool {
	state := k.state.Load()
	length := int(uint32(state))
	if state == 0 || len(message) > len(k.room)-length {
		return false
	}
	copy(k.room[length:], message)
	return k.state.CompareAndSwap(state, state+oneMessage+uint64(len(message)))
}

// Open reports whether k holds messages.
func (k *WorkerCork) Open() bool { return k.state.Load() != 0 }

// Used reports whether k has anything to Release. Only the worker may ask.
func (k *WorkerCork) Used() bool { return k.room != nil || k.draft.Cap() > 0 }

// Draft returns an empty buffer for the worker to encode a message in.
func (k *WorkerCork) Draft() *pool.Buffer {
	k.draft.Reset()
	return &k.draft
}

// ShutWorkerCork moves what the open cork k holds to the end of q, and returns how many
// messages that was. If the caller is the worker, q may take the storage.
func (q *Queue) ShutWorkerCork(k *WorkerCork, cutAt int, byWorker bool) (messages int) {
	state := k.state.Swap(0)
	if state >= 2*oneMessage {
		workerCorked.Reach()
	}
	if length := int(uint32(state)); byWorker && q.tail.Cap() == 0 {
		k.storage.Extend(length - k.storage.Len())
		q.tail, k.storage, q.messages = k.storage, q.tail, true
	} else {
		q.Append(&Message{Rest: k.room[:length]}, cutAt)
	}
	return int(state / oneMessage)
}

// Release frees the storage of k, which is shut. Only the worker may call it.
func (k *WorkerCork) Release() {
	k.room = nil
	k.storage.Reset()
	k.storage.Trim()
	k.draft.Reset()
	k.draft.Trim()
}
