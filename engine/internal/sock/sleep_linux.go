//go:build !framewire_gnet && !poll_opt && !framewire_portable

package sock

// How a loop waits decides what it costs at partial load, where it sleeps for
// almost every message.
//
// An ordinary blocking system call is the dearest way: the runtime's monitor
// thread wakes up to watch it, and the goroutine often comes back on another
// thread. So the loop never makes one. It has two other ways:
//
//   - It parks in Go's own poller, as a goroutine that reads from a socket does.
//     That frees its processor, and costs several system calls for each sleep.
//   - While traffic is dense it naps: it waits in a raw system call that the
//     runtime is not told of. That is one call, but it keeps other goroutines
//     off the processor.
//
// The loop therefore gives the processor up at least once in each timeSlice, by
// parking or, if it never runs out of work, by yielding.

import (
	"errors"
	"os"
	"runtime"
	"sync/atomic"
	"syscall"
	"time"
	"unsafe"

	"golang.org/x/sys/unix"
)

var (
	// timeSlice is how long the loop may keep its processor.
	timeSlice = tune("SLICE", 100) * time.Microsecond

	// denseGap is the longest usual sleep at which traffic counts as dense.
	denseGap = tune("DENSE", 50) * time.Microsecond

	yieldSlice = tune("YIELD", 100) * time.Microsecond
	napTime    = tune("NAP", 50) * time.Microsecond
)

func tune(name string, v time.Duration) time.Duration {
	if d, err := time.ParseDuration(os.Getenv("FW_"+name) + "ns"); err == nil {
		return d
	}
	return v
}

// The states of a loop, as Wake sees it.
const (
	awake   uint32 = iota
	woken          // Wake has been called since the last onWake
	napping        // the bell wakes it
	parked         // a read deadline wakes it, without the kernel's help
)

// sleeper is the part of a Poller that waits.
type sleeper struct {
	state atomic.Uint32

	// Go's poller does not watch the epoll descriptor itself, but a second one
	// that holds only the first. That link is cut while the loop is busy, when
	// each event would otherwise wake an idle thread of the runtime for nothing.
	outerFD int
	outer   *os.File
	raw     syscall.RawConn
	linked  bool

	check   func(uintptr) bool // for raw.Read
	found   int                // by check
	failure error

	sliceStart time.Duration // when the loop last got its processor
	usualSleep time.Duration // a moving average
	busyRounds int           // since the loop last parked
	parksOwed  int           // before the next nap
	napPenalty int           // the parks that the last wasted nap cost
	cannotNap  bool
}

var epoch = time.Now()

func (p *Poller) openSleeper() (err error) {
	if p.outerFD, err = unix.EpollCreate1(unix.EPOLL_CLOEXEC); err != nil {
		return os.NewSyscallError("epoll_create1", err)
	}
	_ = unix.SetNonblock(p.outerFD, true) // so that os.NewFile gives it to Go's poller; checked below
	p.outer = os.NewFile(uintptr(p.outerFD), "epoll")
	if err := p.outer.SetReadDeadline(time.Time{}); err != nil {
		return err
	}
	if p.raw, err = p.outer.SyscallConn(); err != nil {
		return err
	}
	p.check = func(uintptr) bool {
		p.found, p.failure = p.collect()
		return p.found > 0 || p.failure != nil
	}
	p.usualSleep = time.Second
	return epollControl(p.outerFD, unix.EPOLL_CTL_ADD, p.fd, 0, 0)
}

func (p *Poller) closeSleeper() {
	if p.outer != nil {
		_ = p.outer.Close()
	}
}

// Wake makes Run call onWake, after the events that are ready now. It makes no
// system call unless the loop is napping.
func (p *Poller) Wake() {
	switch p.state.Swap(woken) {
	case napping:
		p.bell.ring()
	case parked:
		_ = p.outer.SetReadDeadline(epoch) // it fails only after Close
	}
}

// Asleep reports whether Run is known to be waiting for events.
func (p *Poller) Asleep() bool { return p.state.Load() >= napping }

func (p *Poller) takeWake() bool {
	return p.state.Load() == woken && p.state.CompareAndSwap(woken, awake)
}

// wait collects events, and sleeps while there are none and nobody has called
// Wake. It may return none.
func (p *Poller) wait() (n int, err error) {
	now := time.Since(epoch)
	dense, used := p.usualSleep <= denseGap, now-p.sliceStart
	if dense && used < timeSlice && p.parksOwed == 0 && !p.cannotNap && p.state.CompareAndSwap(awake, napping) {
		n, err = p.nap(napTime)
		p.judgeNap(p.state.CompareAndSwap(napping, awake) && n == 0)
	} else if p.busyRounds > 0 || dense || p.state.Load() == woken {
		n, err = p.collect()
	}
	if n == 0 && err == nil && p.state.CompareAndSwap(awake, parked) {
		n, err = p.park()
		p.state.CompareAndSwap(parked, awake)
		p.sliceStart, p.busyRounds, p.parksOwed = time.Since(epoch), 0, max(p.parksOwed-1, 0)
		p.usualSleep += (min(p.sliceStart-now, 4*denseGap) - p.usualSleep) / 4
		return n, err
	}
	if p.busyRounds++; p.busyRounds > maxLinkedRounds && err == nil {
		err = p.link(false)
	}
	if used >= yieldSlice {
		runtime.Gosched()
		p.sliceStart = time.Since(epoch)
	}
	return n, err
}

// judgeNap makes naps rare while they end with nothing. Traffic then looks dense
// only because its source is a goroutine that needs this very processor.
func (p *Poller) judgeNap(wasted bool) {
	if wasted {
		p.napPenalty = min(4*p.napPenalty+1, maxNapPenalty)
		p.parksOwed = p.napPenalty
	} else {
		p.napPenalty /= 2
	}
}

const maxNapPenalty = 1024

var maxLinkedRounds = int(tune("LINK", 2))

func (p *Poller) link(on bool) error {
	if on == p.linked {
		return nil
	}
	var events uint32
	if p.linked = on; on {
		events = unix.EPOLLIN
	}
	return epollControl(p.outerFD, unix.EPOLL_CTL_MOD, p.fd, events, 0)
}

func (p *Poller) park() (int, error) {
	if err := p.link(true); err != nil {
		return 0, err
	}
	p.found, p.failure = 0, nil
	switch err := p.raw.Read(p.check); {
	case err == nil:
		return p.found, p.failure
	case errors.Is(err, os.ErrDeadlineExceeded):
		return 0, p.outer.SetReadDeadline(time.Time{})
	default:
		return 0, err
	}
}

// The pointers in the raw calls below are sound because each is converted inside
// the call expression, which keeps it alive and in place until the call returns.

// collect returns the events that are ready now.
func (p *Poller) collect() (int, error) {
	n, _, errno := unix.RawSyscall6(unix.SYS_EPOLL_PWAIT, uintptr(p.fd), uintptr(unsafe.Pointer(&p.events)), maxEvents, 0, 0, 0)
	if errno != 0 {
		return 0, os.NewSyscallError("epoll_pwait", errno)
	}
	return int(n), nil
}

// nap waits for events for less than a millisecond, which needs Linux 5.11.
func (p *Poller) nap(d time.Duration) (int, error) {
	timeout := struct{ seconds, nanoseconds int64 }{0, int64(d)}
	n, _, errno := unix.RawSyscall6(unix.SYS_EPOLL_PWAIT2, uintptr(p.fd), uintptr(unsafe.Pointer(&p.events)), maxEvents, uintptr(unsafe.Pointer(&timeout)), 0, 0)
	if errno != 0 {
		p.cannotNap = errno != unix.EINTR // the call is missing, or a sandbox forbids it
		return p.collect()
	}
	return int(n), nil
}

func epollControl(epoll, op, fd int, events uint32, slot int32) error {
	event := unix.EpollEvent{Events: events, Fd: slot}
	if _, _, errno := unix.RawSyscall6(unix.SYS_EPOLL_CTL, uintptr(epoll), uintptr(op), uintptr(fd), uintptr(unsafe.Pointer(&event)), 0, 0); errno != 0 {
		return os.NewSyscallError("epoll_ctl", errno)
	}
	return nil
}
