//go:build (darwin || dragonfly || freebsd || (linux && (framewire_gnet || poll_opt))) && !framewire_portable

package sock

import (
	"errors"
	"fmt"
	"runtime"

	gneterrors "github.com/panjf2000/gnet/v2/pkg/errors"
	"github.com/panjf2000/gnet/v2/pkg/netpoll"
	"github.com/panjf2000/gnet/v2/pkg/queue"
)

const edgeTriggered = true

// Poller is one of gnet's event loops, edge-triggered. Wake, Asleep and Stop may
// be called from any goroutine until Close.
type Poller struct {
	poller   *netpoll.Poller
	onWake   func()
	callback netpoll.PollEventHandler
	sockets  map[int]*fdSocket
	bell     bell // gnet's own wake-up allocates
	bellInfo netpoll.PollAttachment
}

// watch is a socket's place in a Poller.
type watch struct {
	fd         int
	handler    Handler
	attachment netpoll.PollAttachment
}

// NewPoller returns a Poller that calls onWake after Wake.
func NewPoller(onWake func()) (*Poller, error) {
	poller, err := openPoller()
	if err != nil {
		return nil, err
	}
	p := &Poller{poller: poller, onWake: onWake, sockets: map[int]*fdSocket{}}
	p.callback = p.dispatch
	if p.bell, err = openBell(); err != nil {
		return nil, errors.Join(err, poller.Close())
	}
	p.bellInfo = netpoll.PollAttachment{FD: p.bell.fd, Callback: p.callback}
	if err := poller.AddRead(&p.bellInfo, edgeTriggered); err != nil {
		p.Close()
		return nil, err
	}
	return p, nil
}

// openPoller guards against gnet's poll_opt variant, which panics while it cleans
// up after running out of descriptors.
func openPoller() (p *netpoll.Poller, err error) {
	defer func() {
		if recovered := recover(); recovered != nil {
			err = fmt.Errorf("cannot open a poller, probably for lack of descriptors: %v", recovered)
		}
	}()
	return netpoll.OpenPoller()
}

func (p *Poller) add(s *fdSocket) error {
	s.attachment = netpoll.PollAttachment{FD: s.fd, Callback: p.callback}
	if err := p.poller.AddRead(&s.attachment, edgeTriggered); err != nil {
		return err
	}
	p.sockets[s.fd] = s
	return nil
}

func (p *Poller) wantWritable(s *fdSocket, was bool) error {
	switch {
	case !s.wantWritable:
		return p.poller.ModRead(&s.attachment, edgeTriggered)
	case was && runtime.GOOS != "linux":
		return nil // on kqueue, a write stops short only when the socket is full
	}
	return p.poller.ModReadWrite(&s.attachment, edgeTriggered)
}

func (p *Poller) remove(s *fdSocket) {
	_ = p.poller.Delete(s.fd) // the close that follows removes it in any case
	delete(p.sockets, s.fd)
	p.retire(s)
}

// Wake makes Run call onWake, after the events that are ready now.
func (p *Poller) Wake() { p.bell.ring() }

// Asleep reports whether Run is known to be waiting for events.
func (*Poller) Asleep() bool { return false }

// GiveWay does nothing: the runtime interrupts this loop like any goroutine.
func (*Poller) GiveWay() {}

// Readied does nothing, for the same reason.
func (*Poller) Readied() {}

// Run delivers events until Stop. If a handler ends its goroutine, Run may be
// called again on another.
func (p *Poller) Run() error {
	// The rest of the batch of events that was being delivered then is lost.
	for _, s := range p.sockets {
		s.thorough = true
		s.handler.Notify(Readable | Writable | Failed)
	}
	if err := p.poll(); !errors.Is(err, gneterrors.ErrEngineShutdown) {
		return err
	}
	return nil
}

// Stop makes Run return.
func (p *Poller) Stop() {
	_ = p.poller.Trigger(queue.HighPriority, func(any) error { return gneterrors.ErrEngineShutdown }, nil)
}

// Close frees the Poller's descriptors, once Run and Stop have returned.
func (p *Poller) Close() {
	p.bell.close()
	_ = p.poller.Close()
}

func (p *Poller) dispatch(fd int, ev netpoll.IOEvent, flags netpoll.IOFlags) error {
	if fd == p.bell.fd {
		p.bell.silence()
		p.onWake()
	} else if s := p.sockets[fd]; s != nil {
		s.report(gnetEvent(ev, flags))
	}
	return nil
}
