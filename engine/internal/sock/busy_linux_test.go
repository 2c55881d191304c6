//go:build !framewire_gnet && !poll_opt && !framewire_portable

package sock

// A timer of the runtime or an ordinary system call would wake the runtime, and hide
// what these tests look for. So a kernel timer drives the loop, and while it runs
// every call is a raw one.

import (
	"os"
	"runtime"
	"sync/atomic"
	"syscall"
	"testing"
	"time"
	"unsafe"

	"golang.org/x/sys/unix"
)

const (
	// rest lets the program fall idle, and the runtime's monitor thread go to sleep.
	rest = 50 * time.Millisecond

	// warmUp is how many steps pass before anybody waits: enough to begin napping.
	warmUp = 100

	// maxSteps is how much work a loop may do while somebody waits for it.
	maxSteps = 5000
)

// step stands for a little work. It keeps Go's processor but not the machine's, so
// a crowded machine does not keep other threads from running meanwhile.
func step() {
	pause := unix.NsecToTimespec(int64(50 * time.Microsecond))
	_, _, _ = syscall.RawSyscall(unix.SYS_NANOSLEEP, uintptr(unsafe.Pointer(&pause)), 0, 0)
}

// bystander is an ordinary goroutine that waits in Go's poller.
type bystander struct {
	fd     int
	served atomic.Bool
}

// newBystander starts one that calls then once it has been served.
func newBystander(t *testing.T, then func()) *bystander {
	b := &bystander{fd: must(unix.Eventfd(0, unix.EFD_NONBLOCK|unix.EFD_CLOEXEC))}
	file, done := os.NewFile(uintptr(b.fd), "bystander"), make(chan struct{})
	raw := must(file.SyscallConn())
	go func() {
		defer close(done)
		var count uint64
		err := raw.Read(func(fd uintptr) bool {
			_, _, errno := syscall.RawSyscall(unix.SYS_READ, fd, uintptr(unsafe.Pointer(&count)), 8)
			return errno == 0
		})
		if err == nil {
			b.served.Store(true)
			then()
		}
	}()
	t.Cleanup(func() { _ = file.Close(); <-done })
	return b
}

// ask gives b something to read, and reports whether it has been served.
func (b *bystander) ask() bool {
	_, _, _ = syscall.RawSyscall(unix.SYS_WRITE, uintptr(b.fd), uintptr(unsafe.Pointer(&one[0])), 8)
	return b.served.Load()
}

// drivenLoop is a Poller that calls turn at each tick of a kernel timer, and after Wake.
type drivenLoop struct {
	Handler
	*Poller
	timer int
	turn  func()
}

func newDrivenLoop(t *testing.T) *drivenLoop {
	processors := runtime.GOMAXPROCS(4) // so that some are idle throughout
	t.Cleanup(func() { runtime.GOMAXPROCS(processors) })
	l := &drivenLoop{timer: must(unix.TimerfdCreate(unix.CLOCK_MONOTONIC, unix.TFD_CLOEXEC))}
	l.Poller = must(NewPoller(func() { l.OnEvent(Posted) }))
	s := &fdSocket{watch: watch{fd: l.timer}}
	t.Cleanup(func() { _ = unix.Close(l.timer); l.Close() })
	if err := s.Open(l.Poller, l); err != nil {
		t.Fatal(err)
	}
	return l
}

func (l *drivenLoop) OnEvent(Event) {
	if !l.stopped.Load() {
		l.turn()
	}
}

func (l *drivenLoop) tickIn(d time.Duration) {
	setting := unix.ItimerSpec{Value: unix.NsecToTimespec(int64(d))}
	_, _, _ = syscall.RawSyscall6(unix.SYS_TIMERFD_SETTIME, uintptr(l.timer), 0, uintptr(unsafe.Pointer(&setting)), 0, 0, 0)
}

// run takes ticks light turns, each after gap. It then repeats work until done.
func (l *drivenLoop) run(t *testing.T, ticks int, gap time.Duration, work load, done func() bool) {
	steps := 0
	l.turn = func() {
		if ticks--; ticks > 0 {
			l.tickIn(gap)
			return
		}
		for steps++; steps < warmUp || steps < maxSteps && !done(); steps++ {
			if endsTurn := work(l); endsTurn {
				return
			}
		}
		l.Stop()
	}
	l.tickIn(gap)
	if err := l.Run(); err != nil {
		t.Fatal(err)
	}
	if steps >= maxSteps {
		t.Errorf("a goroutine with input was still waiting after %d steps of the loop", steps)
	}
}

// A load does one step of work. If that ends the turn, it arranges for the next.
type load func(*drivenLoop) (endsTurn bool)

func oneLongTurn(*drivenLoop) bool { step(); return false }

var shortTurns = map[string]load{
	"busy handler": func(l *drivenLoop) bool { step(); l.tickIn(1); return true },
	"ping-pong":    func(l *drivenLoop) bool { l.tickIn(denseGap / 4); return true },
	"bulk sender":  func(l *drivenLoop) bool { step(); l.Wake(); return true },
}

func TestOneLongTurnAfterARestHoldsUpNobody(t *testing.T) {
	newDrivenLoop(t).run(t, 1, rest, oneLongTurn, newBystander(t, func() {}).ask)
}

func TestBusyLoopAfterShortRestsHoldsUpNobody(t *testing.T) {
	for name, work := range shortTurns {
		t.Run(name, func(t *testing.T) {
			newDrivenLoop(t).run(t, 100, rest/100, work, newBystander(t, func() {}).ask)
		})
	}
}

func TestBusyLoopReplacesAThreadThatLeavesGosPoller(t *testing.T) {
	for name, work := range shortTurns {
		t.Run(name, func(t *testing.T) {
			l := newDrivenLoop(t)
			var over atomic.Bool
			defer over.Store(true)
			first := newBystander(t, func() {
				if l.state.Load() == parked { // by chance, and now nobody watches its timer
					l.Wake()
				}
				for !over.Load() {
					step()
				}
			})
			second := newBystander(t, func() {})
			l.run(t, 1, rest, work, func() bool { return (first.served.Load() || first.ask()) && second.ask() })
		})
	}
}

// lastParkedAt returns a Poller that makes no offers, which would move that time.
func lastParkedAt(t *testing.T, at time.Duration) *Poller {
	p := must(NewPoller(nil))
	t.Cleanup(p.Close)
	p.offeredAt, p.parkedAt = time.Since(epoch)+time.Hour, at
	return p
}

func TestLoopThatIsAlwaysWokenStillParks(t *testing.T) {
	p := lastParkedAt(t, -time.Hour)
	p.busyRounds = 1
	p.Wake()
	must(p.wait())
	if p.parkedAt < 0 {
		t.Error("the loop owed a park, and went on without one")
	}
	if !p.takeWake() {
		t.Error("the park lost a Wake")
	}
}

func TestEventsAtTheLastLookAreNoPark(t *testing.T) {
	at := time.Since(epoch) + time.Hour
	p := lastParkedAt(t, at)
	p.bell.ring()
	if n := must(p.wait()); n != 1 || p.parkedAt != at {
		t.Errorf("got %d events and a park at %v, want 1 and no park", n, p.parkedAt)
	}
}
