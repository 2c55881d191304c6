//go:build !(linux || darwin || dragonfly || freebsd) || framewire_portable

package sock

import (
	"net"
	"sync/atomic"
	"syscall"
)

// This file serves systems on which every connection is a Stream. NetBSD and
// OpenBSD are among them, because gnet's loop cannot be stopped there.

// Take returns the Socket for c, and takes c over unless it returns an error.
func Take(c net.Conn) (Socket, error) {
	if err := checkConn(c); err != nil {
		return nil, err
	}
	return NewStream(c), nil
}

func sendBuffer(syscall.Conn) int { return 0 }

func limitUnsentUnder(syscall.Conn, int) {}

func kernelQueues(syscall.Conn) (unread, untaken int, atRisk, known bool) {
	return 0, 0, false, false
}

// Poller has no sockets to watch, so it only waits to be woken.
type Poller struct {
	onWake  func()
	wake    chan struct{}
	stopped atomic.Bool
}

// NewPoller returns a Poller that calls onWake after Wake.
func NewPoller(onWake func()) (*Poller, error) {
	return &Poller{onWake: onWake, wake: make(chan struct{}, 1)}, nil
}

// Wake makes Run call onWake.
func (p *Poller) Wake() {
	select {
	case p.wake <- struct{}{}:
	default:
	}
}

// Asleep reports whether Run is known to be waiting.
func (*Poller) Asleep() bool { return false }

// GiveWay does nothing: the runtime interrupts this loop like any goroutine.
func (*Poller) GiveWay() {}

// Readied does nothing, for the same reason.
func (*Poller) Readied() {}

// Run serves calls to Wake until Stop. If onWake ends its goroutine, Run may be
// called again on another.
func (p *Poller) Run() error {
	for !p.stopped.Load() {
		<-p.wake
		p.onWake()
	}
	return nil
}

// Stop makes Run return.
func (p *Poller) Stop() {
	p.stopped.Store(true)
	p.Wake()
}

// Close has nothing to free.
func (*Poller) Close() {}
