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
//     runtime is not told of. That is one call, but the loop keeps its processor.
//     A timer ends a nap after maxNap. It is set only now and then, because a
//     timeout on each call costs more than parking does in a virtual machine.
//
// How a loop that does not park shares its processor is in share_linux.go.

import (
	"errors"
	"os"
	"sync/atomic"
	"syscall"
	"time"
	"unsafe"

	"golang.org/x/sys/unix"
)

const (
	// denseGap is the longest usual time between rounds at which traffic is dense.
	denseGap = 125 * time.Microsecond

	// minNap and maxNap are how far away the timer is when a nap begins.
	minNap, maxNap = 200 * time.Microsecond, time.Millisecond

	// maxLinkedRounds is how many rounds without parking make a loop busy.
	maxLinkedRounds = 2
)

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

	check    func(uintptr) bool // for raw.Read
	mustPark bool               // even if there are events
	didPark  bool               // in this wait; a last look that finds events prevents it
	found    int                // by check
	failure  error

	timerFD int
	timerAt time.Duration

	lastRound  time.Duration
	usualGap   time.Duration // a moving average
	busyRounds int           // since the loop last parked
	sharing
}

var epoch = time.Now()

func (p *Poller) openSleeper() (err error) {
	if p.timerFD, err = unix.TimerfdCreate(unix.CLOCK_MONOTONIC, unix.TFD_CLOEXEC); err != nil {
		return os.NewSyscallError("timerfd_create", err)
	}
	if err := epollControl(p.fd, unix.EPOLL_CTL_ADD, p.timerFD, readEvents, timerSlot); err != nil {
		return err
	}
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
	p.check, p.usualGap = p.checkEvents, 4*denseGap
	return epollControl(p.outerFD, unix.EPOLL_CTL_ADD, p.fd, 0, 0)
}

func (p *Poller) closeSleeper() {
	if p.outer != nil {
		_ = p.outer.Close()
	}
	if p.timerFD > 0 {
		_ = unix.Close(p.timerFD)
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
	p.usualGap += (min(now-p.lastRound, 4*denseGap) - p.usualGap) / 8
	p.lastRound = now
	p.offer(now)
	p.mustPark, p.didPark = p.owesPark(now), false
	switch {
	case p.mustPark:
		n, err = p.park() // it ends by itself, so Wake need not know
	case p.usualGap <= denseGap && p.mayNap(now) && p.state.CompareAndSwap(awake, napping):
		n, err = p.nap(now)
		p.state.CompareAndSwap(napping, awake)
	case p.busyRounds > 0 || p.state.Load() == woken:
		n, err = p.collect(0)
	}
	p.handedOver = false
	if n == 0 && err == nil && p.state.CompareAndSwap(awake, parked) {
		n, err = p.park()
		p.state.CompareAndSwap(parked, awake)
	}
	if p.didPark {
		p.regained(now, time.Since(epoch))
		if p.busyRounds = 0; n > 1 {
			p.busyRounds = 1 // more has probably come by the time that these are served
		}
		return n, err
	}
	if p.busyRounds++; p.busyRounds > maxLinkedRounds && p.linked && err == nil {
		err = p.link(0)
	}
	return n, err
}

func (p *Poller) link(events uint32) error {
	p.linked = events != 0
	return epollControl(p.outerFD, unix.EPOLL_CTL_MOD, p.fd, events, 0)
}

func (p *Poller) park() (int, error) {
	if !p.linked {
		// This comes before the last look, because only later events are sure to
		// pass through the link.
		if err := p.link(unix.EPOLLIN); err != nil {
			return 0, err
		}
	}
	switch err := p.raw.Read(p.check); {
	case err == nil:
		return p.found, p.failure
	case errors.Is(err, os.ErrDeadlineExceeded):
		return 0, p.outer.SetReadDeadline(time.Time{})
	default:
		return 0, err
	}
}

// checkEvents runs before the loop parks, and each time that it is woken.
func (p *Poller) checkEvents(uintptr) (done bool) {
	if p.mustPark {
		p.mustPark = false
		p.bell.ring() // events that are ready already would not wake the loop
	} else if p.found, p.failure = p.collect(0); p.found > 0 || p.failure != nil {
		return true
	}
	p.didPark = true
	return false
}

// The pointers in the raw calls below are sound because each is converted inside
// the call expression, which keeps it alive and in place until the call returns.

// collect returns the events that are ready, after waiting for one if timeout is -1.
func (p *Poller) collect(timeout int) (int, error) {
	n, _, errno := syscall.RawSyscall6(unix.SYS_EPOLL_PWAIT, uintptr(p.fd), uintptr(unsafe.Pointer(&p.events)), maxEvents, uintptr(timeout), 0, 0)
	switch errno {
	case 0:
		return int(n), nil
	case unix.EINTR: // the runtime wants the processor back, as for a collection
		return 0, nil
	}
	return 0, os.NewSyscallError("epoll_pwait", errno)
}

func (p *Poller) nap(now time.Duration) (int, error) {
	if left := p.timerAt - now; left < minNap {
		if left > 0 {
			p.nappedWell()
		}
		setting := unix.ItimerSpec{Value: unix.NsecToTimespec(int64(maxNap))}
		if _, _, errno := syscall.RawSyscall6(unix.SYS_TIMERFD_SETTIME, uintptr(p.timerFD), 0, uintptr(unsafe.Pointer(&setting)), 0, 0, 0); errno != 0 {
			return 0, os.NewSyscallError("timerfd_settime", errno)
		}
		p.timerAt = now + maxNap
	}
	n, err := p.collect(-1)
	if n == 1 && p.events[0].Fd == timerSlot {
		// The traffic has stopped, or its source needs this very processor.
		p.stopNapping(p.timerAt)
		return 0, nil
	}
	return n, err
}
