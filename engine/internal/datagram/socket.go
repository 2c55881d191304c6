package datagram

import (
	"context"
	"errors"
	"fmt"
	"net"
	"sync"
	"sync/atomic"
	"time"

	"github.com/framewire-go/framewire/engine/internal/driver"
	"github.com/framewire-go/framewire/engine/internal/sock"
)

// App is the application's side of a Socket.
type App interface {
	// Handle gives the messages of one datagram to the handler, and returns its error.
	Handle(from sock.Route, data []byte) error

	// Dropped tells of a datagram that was dropped, unless a call of Send has returned that.
	Dropped(route sock.Route, cause Cause, err error)
}

// phase is how far a Socket is on its way to the close. It only ever grows.
type phase uint32

const (
	open     phase = iota
	draining       // nothing more is read, and what was read is being handled
	flushing       // nothing more is handled or queued, and what was queued has CloseTimeout to be written
	closing        // nothing more is written
	closed
)

var (
	errClosed = fmt.Errorf("engine: the datagram socket is closed: %w", net.ErrClosed)
	errCutOff = errors.New("engine: the datagram socket was cut off before its output was written")
)

// Socket is one datagram socket on its loop.
type Socket struct {
	driver.Guest
	Local, Peer net.Addr // Peer is nil unless the socket is connected

	host    *Host
	app     App
	socket  sock.PacketSocket
	peer    sock.Route
	traffic *traffic
	phase   atomic.Uint32 // changes under mu
	done    chan struct{}
	end     sync.Once // closes done

	// Only the loop uses these.
	watched  bool // the socket has been opened
	readable bool
	readEnd  bool // Read will return no more
	lookedAt time.Duration

	mu          sync.Mutex
	in          backlog
	out         output
	kernelDrops uint32 // the kernel's count when it was last asked
	failure     error
	giveUp      *time.Timer // ends the flushing
	lostOutput  bool
}

func newSocket(h *Host, k sock.PacketSocket, local, peer net.Addr) *Socket {
	s := &Socket{host: h, socket: k, Local: local, Peer: peer, peer: sock.RouteTo(peer), done: make(chan struct{})}
	s.in.arrived, s.out.room = make(chan struct{}, 1), make(chan struct{}, 1)
	return s
}

// App returns what Attach was given for s.
func (s *Socket) App() App { return s.app }

func (s *Socket) is() phase { return phase(s.phase.Load()) }

// turn does a bounded amount of work, and asks for another turn if more is left.
func (s *Socket) turn(news sock.Event) {
	if s.is() == closed {
		return
	}
	again := true // stays so if a callback ends the goroutine
	defer func() {
		if again {
			s.Wake()
		}
	}()
	if !s.watched {
		s.watched = true
		if err := s.socket.Open(s.Poller(), s); err != nil {
			s.fail(err, closing)
		}
	}
	s.readable = s.readable || news&sock.Readable != 0

	before := s.traffic.messagesOut.Load()
	moreToRead := s.read()
	replies := s.traffic.messagesOut.Load() - before
	moreToWrite := s.write(writesPerTurn + int(replies))

	again = moreToRead || moreToWrite
	if s.is() > open {
		s.moveTowardClose()
	}
}

// moveTowardClose takes the steps for which nothing more is awaited.
func (s *Socket) moveTowardClose() {
	s.mu.Lock()
	if s.is() == draining && s.readEnd && (s.in.held == 0 || s.host.Receives) {
		s.enter(flushing)
	}
	if s.is() == flushing && s.out.held == 0 {
		s.enter(closing)
	}
	s.mu.Unlock()
	if s.is() != closing {
		return
	}
	s.countKernelDrops()
	s.mu.Lock()
	s.enter(closed)
	unsent := s.out.abandon()
	s.mu.Unlock()
	if unsent > 0 {
		s.host.drops[Shutdown].Add(uint64(unsent))
		s.host.logMany(Shutdown, uint64(unsent), s.Local)
	}
	s.socket.Close()
}

// enter needs the lock. It wakes those who wait, to look at the new phase.
func (s *Socket) enter(p phase) {
	if p <= s.is() {
		return
	}
	s.phase.Store(uint32(p))
	signal(s.in.arrived)
	signal(s.out.room)
	if p == flushing {
		s.giveUp = time.AfterFunc(s.host.CloseTimeout, s.cutOff)
	} else if p == closed && s.giveUp != nil {
		s.giveUp.Stop()
	}
}

// signal lets one goroutine that waits on c go on, now or when it next waits.
func signal(c chan<- struct{}) {
	select {
	case c <- struct{}{}:
	default:
	}
}

// advance moves s on to p from any goroutine.
func (s *Socket) advance(p phase) { s.fail(nil, p) }

// fail is advance with the failure that Await returns, unless it has one already.
func (s *Socket) fail(why error, p phase) {
	s.mu.Lock()
	if s.failure == nil && s.is() < closed {
		s.failure = why
	}
	s.enter(p)
	s.mu.Unlock()
	s.Wake()
}

// cutOff gives up what is unsent. Those who wait for s go on even if a handler has blocked its loop.
func (s *Socket) cutOff() {
	s.mu.Lock()
	s.lostOutput = s.lostOutput || s.out.held > 0
	s.enter(closing)
	s.mu.Unlock()
	s.Wake()
	s.end.Do(func() { close(s.done) })
}

// Close stops handling datagrams, and closes s once its output is written. It waits for
// that, unless it is called on a loop.
func (s *Socket) Close() error {
	if s.advance(flushing); driver.OnLoop() {
		return nil
	}
	err := s.Await(context.Background())
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.lostOutput {
		return errCutOff
	}
	return err
}

// Await waits for the end of s, and returns the failure that caused it, if one did.
func (s *Socket) Await(ctx context.Context) error {
	if err := s.host.System.Wait(ctx, s.done); err != nil {
		return err
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.failure
}

// OnReleased implements sock.Handler.
func (s *Socket) OnReleased() {
	s.host.forget(s)
	s.end.Do(func() { close(s.done) })
}
