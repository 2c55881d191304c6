package sock

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"io"
	"net"
	"runtime/debug"
	"sync"
	"syscall"
	"time"

	"github.com/framewire-go/framewire/pool"
)

const (
	// A read that waits holds its buffer, so the large one is used only after a
	// read that has filled the last.
	minStreamRead = 1 << 10
	maxStreamRead = 64 << 10

	// readAhead is how many bytes may wait for the loop before the reader stops.
	// Only a read shows a reset, so it must not stop at the first message.
	readAhead = 32 << 10

	// One Write of the net.Conn is given at most a piece, whose size lies between these.
	minStreamWrite = 16 << 10
	maxStreamWrite = 128 << 10

	// wrapperHolds is how much input a wrapper is assumed to hold, at most, in
	// buffers of its own. It is two TLS records.
	wrapperHolds = 32 << 10

	// kernelHolds is the same for a socket that cannot be asked.
	kernelHolds = 6 << 20

	// closeWritePatience is how long Close lets an earlier CloseWrite go on.
	closeWritePatience = time.Second
)

// Stream is the Socket for any net.Conn. Every call that might wait is made on
// a goroutine: one reads, a little ahead of the loop, and one is started for
// each write.
type Stream struct {
	conn      net.Conn
	handler   Handler
	secured   securedConn  // if there is TLS among the wrappers
	socket    syscall.Conn // under the wrappers, if it can be found
	maxUnsent int          // zero if the kernel's output has no limit
	write     func()
	busy      sync.WaitGroup // the goroutines

	mu       sync.Mutex
	taken    sync.Cond   // the loop has taken from arrived, or closed the Stream
	arrived  pool.Buffer // read, and not yet taken
	behind   bool        // the last read filled its buffer, so more has probably come
	readErr  error
	outgoing pool.Buffer // the writer's, while writing is true
	writing  bool
	written  int // and not yet reported
	writeErr error
	shut     chan struct{} // not nil after CloseWrite, and closed when that is done
	closed   bool
}

type securedConn interface {
	HandshakeContext(context.Context) error
	ConnectionState() tls.ConnectionState
}

// NewStream returns the Stream for c, and calls nothing of c yet.
func NewStream(c net.Conn) *Stream {
	s := &Stream{conn: c}
	s.write, s.taken.L = func() { defer s.busy.Done(); s.guard(s.writeOutgoing) }, &s.mu
	return s
}

// Prepare implements Wrapped.
func (s *Stream) Prepare(ctx context.Context) (local, remote net.Addr, err error) {
	_ = s.conn.SetDeadline(time.Time{}) // the engine has timeouts of its own
	local, remote = s.conn.LocalAddr(), s.conn.RemoteAddr()
	if err := CheckNetwork(local); err != nil {
		return local, remote, err
	}
	socket, _ := underlying[syscall.Conn](s.conn)
	if s.maxUnsent > 0 {
		limitUnsentUnder(socket, s.maxUnsent)
	}
	secured, isSecured := underlying[securedConn](s.conn)
	if isSecured {
		if err := secured.HandshakeContext(ctx); err != nil {
			return local, remote, err
		}
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.socket, s.secured = socket, secured; !s.closed {
		s.busy.Go(func() { s.guard(s.read) })
	}
	return local, remote, nil
}

// TLS returns the state of a wrapper's TLS, if there is any. Any goroutine may
// call it after Prepare.
func (s *Stream) TLS() (tls.ConnectionState, bool) {
	if s.secured == nil {
		return tls.ConnectionState{}, false
	}
	return s.secured.ConnectionState(), true
}

// Open implements Socket. It comes before Prepare.
func (s *Stream) Open(_ *Poller, h Handler) error {
	s.handler = h
	return nil
}

// guard calls f, which calls a wrapper. If f panics or ends its goroutine, that
// costs only this connection, which fails as though its link had.
func (s *Stream) guard(f func()) {
	returned := false
	defer func() {
		if returned {
			return
		}
		err := fmt.Errorf("a method of the net.Conn did not return: %v\n%s", recover(), debug.Stack())
		s.mu.Lock()
		s.readErr = err
		s.mu.Unlock()
		s.handler.Notify(Readable | Failed)
	}()
	f()
	returned = true
}

func (s *Stream) read() {
	var buffer pool.Buffer
	defer buffer.Release()
	for size := minStreamRead; ; {
		if buffer.Reset(); buffer.Cap() != size {
			buffer.Trim()
		}
		p := buffer.Extend(size)
		n, err := s.conn.Read(p)
		filled := n == size
		if !s.pass(p[:n], filled, err) {
			return
		}
		if size = minStreamRead; filled {
			size = maxStreamRead
		}
	}
}

// pass gives the loop the result of a read, and waits while the loop is too far
// behind. It reports whether to read again.
func (s *Stream) pass(p []byte, filled bool, err error) bool {
	s.mu.Lock()
	over := s.closed || s.readErr != nil
	if !over {
		s.arrived.Append(p)
		s.behind, s.readErr = filled, err
	}
	s.mu.Unlock()
	switch {
	case over:
		return false
	case err != nil && !errors.Is(err, io.EOF):
		s.handler.Notify(Readable | Failed)
	case err != nil:
		s.handler.Notify(Readable | HungUp)
	case len(p) > 0:
		s.handler.Notify(Readable)
	}

	s.mu.Lock()
	defer s.mu.Unlock()
	for s.arrived.Len() >= readAhead {
		s.taken.Wait()
	}
	return err == nil && !s.closed
}

// Read implements Socket.
func (s *Stream) Read(p []byte) (n int, more bool, err error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	n = copy(p, s.arrived.Bytes())
	s.arrived.Discard(n)
	s.taken.Signal()
	if s.arrived.Len() > 0 {
		return n, true, nil
	}
	s.arrived.Trim()
	return n, false, s.readErr
}

// Write implements Socket. Bytes count as written only once the net.Conn has
// taken them, so the first call for any bytes returns zero.
func (s *Stream) Write(parts [][]byte) (n int, err error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.closed {
		return 0, nil
	}
	n, s.written = s.written, 0
	if s.writing || s.writeErr != nil {
		return n, s.writeErr
	}
	skip := n
	for _, p := range parts {
		rest := p[min(skip, len(p)):]
		skip -= len(p) - len(rest)
		s.outgoing.Append(rest[:min(len(rest), maxStreamWrite-s.outgoing.Len())])
	}
	if s.outgoing.Len() > 0 {
		s.writing = true
		s.busy.Add(1)
		go s.write()
	}
	return n, nil
}

// writeOutgoing writes in pieces. The loop can tell that a slow peer is still reading when
// a piece has ended, or the kernel's queue has changed. So a piece must be too small to
// refill that queue and go on waiting.
func (s *Stream) writeOutgoing() {
	piece := minStreamWrite
	if s.outgoing.Len() > piece {
		piece = max(piece, sendBuffer(s.socket)/8)
	}
	for done := false; !done; {
		n, err := s.conn.Write(s.outgoing.Bytes()[:min(s.outgoing.Len(), piece)])
		s.outgoing.Discard(n)
		done = err != nil || s.outgoing.Len() == 0
		s.mu.Lock()
		s.writing, s.written, s.writeErr = !done, s.written+n, err
		if done {
			s.outgoing.Release()
		}
		s.mu.Unlock()
	}
	s.handler.Notify(Writable)
}

// Err implements Socket.
func (s *Stream) Err() error {
	s.mu.Lock()
	defer s.mu.Unlock()
	if errors.Is(s.readErr, io.EOF) {
		return nil
	}
	return s.readErr
}

// Queued implements Socket. What a wrapper holds cannot be seen, so unread is an
// estimate from above where there is a sign of a backlog. It is never zero,
// because the reader may have a message in its hands.
func (s *Stream) Queued() (unread, untaken int, atRisk bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	unread, untaken, atRisk, known := kernelQueues(s.socket)
	if unread > 0 || s.behind || s.arrived.Len() >= readAhead {
		unread += wrapperHolds + maxStreamRead
		if !known {
			unread += kernelHolds
		}
	}
	return unread + s.arrived.Len() + 1, untaken, atRisk
}

// LimitUnsent implements Socket.
func (s *Stream) LimitUnsent(bytes int) { s.maxUnsent = bytes }

// CloseWrite implements Socket, if a wrapper offers it. If none does, the peer
// sees the end of the stream only at Close.
func (s *Stream) CloseWrite() {
	shut := make(chan struct{})
	s.shut = shut
	s.busy.Go(func() {
		defer close(shut)
		s.guard(func() {
			if half, ok := exposed[interface{ CloseWrite() error }](s.conn); ok {
				_ = half.CloseWrite() // a failure shows in the next Read
			}
		})
	})
}

// Close implements Socket. It can reset only a TCP socket that a wrapper offers.
func (s *Stream) Close(reset bool) {
	s.mu.Lock()
	s.closed = true
	s.arrived.Release()
	s.taken.Signal()
	s.mu.Unlock()
	go func() {
		type lingerer interface {
			net.Conn
			SetLinger(seconds int) error
		}
		if tcp, ok := exposed[lingerer](s.conn); ok && reset {
			_ = tcp.SetLinger(0)
			if _, outermost := s.conn.(lingerer); !outermost {
				_ = tcp.Close() // first, or a TLS wrapper would say that all is well
			}
		} else if s.shut != nil {
			select {
			case <-s.shut:
			case <-time.After(closeWritePatience):
			}
		}
		_ = s.conn.Close()
		if s.busy.Wait(); s.handler != nil {
			s.handler.OnReleased()
		}
	}()
}
