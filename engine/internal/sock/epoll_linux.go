//go:build !framewire_gnet && !poll_opt && !framewire_portable

package sock

import (
	"os"
	"sync/atomic"

	"golang.org/x/sys/unix"
)

// Poller is an edge-triggered epoll loop. Wake, Asleep and Stop may be called
// from any goroutine until Close. How it waits is in sleep_linux.go.
type Poller struct {
	fd      int
	bell    bell
	onWake  func()
	stopped atomic.Bool
	sleeper

	// An event names its socket by an index into sockets. That needs no map,
	// and puts no pointer where the garbage collector cannot see it.
	sockets []*fdSocket
	free    []int32

	events  [maxEvents]unix.EpollEvent
	pending []unix.EpollEvent // collected, and not yet reported
}

const (
	maxEvents = 256
	bellSlot  = -1
	timerSlot = -2

	readEvents = unix.EPOLLIN | unix.EPOLLPRI | unix.EPOLLRDHUP | unix.EPOLLET
)

// watch is a socket's place in a Poller.
type watch struct {
	fd      int
	handler Handler
	slot    int32
}

// NewPoller returns a Poller that calls onWake after Wake.
func NewPoller(onWake func()) (*Poller, error) {
	fd, err := unix.EpollCreate1(unix.EPOLL_CLOEXEC)
	if err != nil {
		return nil, os.NewSyscallError("epoll_create1", err)
	}
	p := &Poller{fd: fd, onWake: onWake}
	if p.bell, err = openBell(); err != nil {
		_ = unix.Close(fd)
		return nil, err
	}
	if err = epollControl(fd, unix.EPOLL_CTL_ADD, p.bell.fd, readEvents, bellSlot); err == nil {
		err = p.openSleeper()
	}
	if err != nil {
		p.Close()
		return nil, err
	}
	return p, nil
}

func (p *Poller) add(s *fdSocket) error {
	if len(p.free) == 0 {
		p.free = append(p.free, int32(len(p.sockets)))
		p.sockets = append(p.sockets, nil)
	}
	s.slot = p.free[len(p.free)-1]
	if err := epollControl(p.fd, unix.EPOLL_CTL_ADD, s.fd, readEvents, s.slot); err != nil {
		return err
	}
	p.free, p.sockets[s.slot] = p.free[:len(p.free)-1], s
	return nil
}

func (p *Poller) wantWritable(s *fdSocket, _ bool) error {
	events := uint32(readEvents)
	if s.wantWritable {
		events |= unix.EPOLLOUT
	}
	return epollControl(p.fd, unix.EPOLL_CTL_MOD, s.fd, events, s.slot)
}

// remove comes before the close, which would leave the socket in the epoll set
// if another descriptor still referred to it. An event that was already
// collected may reach the slot's next socket, which does it no harm.
func (p *Poller) remove(s *fdSocket) {
	_ = epollControl(p.fd, unix.EPOLL_CTL_DEL, s.fd, 0, 0) // it fails only if the socket is not there
	p.sockets[s.slot] = nil
	p.free = append(p.free, s.slot)
}

// Run delivers events until Stop. If a handler ends its goroutine, Run may be
// called again on another, and goes on where it left off.
func (p *Poller) Run() error {
	for {
		for len(p.pending) > 0 {
			e := p.pending[0]
			p.pending = p.pending[1:]
			if e.Fd >= 0 && p.sockets[e.Fd] != nil {
				p.GiveWay()
				p.sockets[e.Fd].report(epollEvent(e.Events))
			}
			if p.readied >= manyReadied {
				p.serveWake()
			}
		}
		p.serveWake()
		if p.stopped.Load() {
			return nil
		}
		n, err := p.wait()
		if err != nil {
			return err
		}
		p.pending = p.events[:n]
	}
}

// serveWake lets the goroutines that the loop has readied run first, since they are about
// to call Wake.
func (p *Poller) serveWake() {
	p.handOver()
	if p.takeWake() {
		p.onWake()
		p.handOver()
	}
}

// Stop makes Run return.
func (p *Poller) Stop() {
	p.stopped.Store(true)
	p.Wake()
}

// Close frees the Poller's descriptors, once Run and Stop have returned.
func (p *Poller) Close() {
	p.closeSleeper()
	p.bell.close()
	_ = unix.Close(p.fd)
}
