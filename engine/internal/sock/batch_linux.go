//go:build !framewire_portable

package sock

import (
	"sync"
	"syscall"
	"unsafe"

	"golang.org/x/sys/unix"
)

const (
	// batchSize is the most messages in one call of recvmmsg or sendmmsg.
	batchSize = 32

	// slotSize holds any datagram. It is no power of two, or the start of every slot would
	// compete for the same lines of the cache.
	slotSize = MaxDatagram + 1 + 3*64
)

// Scratch is the memory that the PacketSockets of one loop share. It has none until its first use.
type Scratch struct{ memory *batches }

// batches is what a loop reads into and writes from.
type batches struct {
	in, out batch
	slots   []byte
	got     []Incoming
}

// spareBatches serve a program that dials, asks and closes, and so starts a loop each time.
var spareBatches = sync.Pool{New: func() any { return newBatches() }}

func newBatches() *batches {
	b := &batches{slots: make([]byte, batchSize*slotSize)}
	b.in.link()
	b.out.link()
	for i := range b.in.parts {
		b.in.parts[i].Base = &b.slots[i*slotSize]
		b.in.parts[i].SetLen(MaxDatagram + 1)
	}
	return b
}

func (s *Scratch) get() *batches {
	if s.memory == nil {
		s.memory = spareBatches.Get().(*batches)
	}
	return s.memory
}

// Release is for a loop that has stopped.
func (s *Scratch) Release() {
	if s.memory != nil {
		spareBatches.Put(s.memory)
		s.memory = nil
	}
}

// batch is the argument of recvmmsg or sendmmsg, with all that it points to but the data.
type batch struct {
	headers  [batchSize]mmsghdr
	parts    [batchSize]unix.Iovec
	runs     [batchSize]int // how many datagrams each message that is sent holds
	names    [batchSize]sockaddr
	controls [batchSize][controlRoom]byte
}

type mmsghdr struct {
	unix.Msghdr
	length uint32
}

// link points each header at its own address, data and control messages.
func (b *batch) link() {
	for i := range b.headers {
		h := &b.headers[i]
		h.Name, h.Iov, h.Control = &b.names[i][0], &b.parts[i], &b.controls[i][0]
		h.SetIovlen(1)
	}
}

// call makes one of the two system calls for the first n messages. Neither waits, so the
// scheduler is not told. The pointer is sound because it is converted inside the call
// expression, and all that it leads to is on the heap.
func (b *batch) call(trap uintptr, fd, n, flags int) (int, unix.Errno) {
	beforeWrite()
	done, _, errno := syscall.RawSyscall6(trap, uintptr(fd), uintptr(unsafe.Pointer(&b.headers)), uintptr(n), uintptr(flags|unix.MSG_DONTWAIT), 0, 0)
	afterRead()
	if errno != 0 {
		return 0, errno
	}
	return int(done), 0
}
