package pace

import (
	"encoding/binary"
	"os"
	"runtime"
	"syscall"
	"time"

	"golang.org/x/sys/unix"
)

const (
	// maxLinger is how long the pacer keeps its processor awake for a reply.
	maxLinger = 100 * time.Microsecond

	// maxSkips is the most requests that go without a linger, once replies have
	// proved slower than that.
	maxSkips = 256
)

// lingerer keeps the pacer's processor awake while a quick reply is awaited. Waking
// an idle processor takes tens of microseconds in a virtual machine, which would
// count as the server's latency.
//
// A plain spin would not do: the runtime looks at sockets only when it has nothing
// to run. So the lingerer waits on an eventfd that it has just signalled, and the
// runtime finds that and any reply in the same look.
type lingerer struct {
	file      *os.File // nil if lingering is off
	raw       syscall.RawConn
	signal    func(fd uintptr) bool
	signalled bool

	skips, skipped int
}

func newLingerer() *lingerer {
	l := new(lingerer)
	if runtime.GOMAXPROCS(0) > 1 {
		return l // another thread would wait for the reply, and sleep all the same
	}
	fd, err := unix.Eventfd(0, unix.EFD_NONBLOCK|unix.EFD_CLOEXEC)
	if err != nil {
		return l
	}
	l.file = os.NewFile(uintptr(fd), "eventfd")
	l.raw, _ = l.file.SyscallConn() // it fails only for a nil file
	one := binary.NativeEndian.AppendUint64(nil, 1)
	l.signal = func(fd uintptr) (done bool) {
		if l.signalled = !l.signalled; l.signalled {
			_, err := unix.Write(int(fd), one)
			l.signalled = err == nil
		}
		return !l.signalled
	}
	return l
}

// linger returns once answered holds, or after at most the given time.
// It returns how long it took.
func (l *lingerer) linger(answered func() bool, most time.Duration) time.Duration {
	if l.skipped++; l.file == nil || l.skipped <= l.skips {
		return 0
	}
	l.skipped = 0
	start := time.Now()
	for !answered() {
		if spent := time.Since(start); spent >= min(most, maxLinger) || l.raw.Read(l.signal) != nil {
			l.skips = min(2*l.skips+1, maxSkips)
			return spent
		}
	}
	l.skips = 0
	return time.Since(start)
}

func (l *lingerer) close() {
	if l.file != nil {
		_ = l.file.Close()
	}
}
