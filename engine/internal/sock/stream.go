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
	// A Stream's read buffer is held while the connection is idle, so it starts
	// small, and grows only while reads fill it.
	minStreamRead = 1 << 10
	maxStreamRead = 64 << 10

	// maxStreamWrite is the most bytes in one Write of the net.Conn.
	maxStreamWrite = 128 << 10

	// wrapperHolds is how much input a wrapper is assumed to hold, at most, in
	// buffers of its own. It is two TLS records.
	wrapperHolds = 32 << 10

	// closeWritePatience is how long Close lets an earlier CloseWrite go on.
	closeWritePatience = time.Second
)

// Stream is the Socket for any net.Conn. Every call that might wait is made on
// a goroutine: one reads, one buffer ahead of the loop, and one is started for
// each write.
type Stream struct {
	conn    net.Conn
	handler Handler
	secured securedConn   // if there is TLS among the wrappers
	socket  syscall.Conn  // under the wrappers, if it can be found
	taken   chan struct{} // tells the reader that the loop has taken its bytes
	write   func()
	busy    sync.WaitGroup // the goroutines

	mu       sync.Mutex
	arrived  []byte // lent by the reader
	readErr  error
	outgoing pool.Buffer // the writer's, while writing is true
	writing  bool
	written  int // by the last write, and not yet reported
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
	s := &Stream{conn: c, taken: make(chan struct{}, 1)}
	s.write = s.writeOutgoing
	return s
}

// Prepare does what may have to wait before the first read: a wrapper may need
// a header to know the addresses, or may have a TLS handshake to do. Call it once,
// off the loop. Close makes it return.
func (s *Stream) Prepare(ctx context.Context) (local, remote net.Addr, err error) {
	_ = s.conn.SetDeadline(time.Time{}) // the engine has timeouts of its own
	local, remote = s.conn.LocalAddr(), s.conn.RemoteAddr()
	socket, _ := underlying[syscall.Conn](s.conn)
	secured, isSecured := underlying[securedConn](s.conn)
	if isSecured {
		if err := secured.HandshakeContext(ctx); err != nil {
			return local, remote, err
		}
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.socket, s.secured = socket, secured; !s.closed {
		s.busy.Go(s.read)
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

// guarded calls a wrapper, whose panic must cost only its own connection.
func guarded(call func([]byte) (int, error), p []byte) (n int, err error) {
	defer func() {
		if recovered := recover(); recovered != nil {
			n, err = 0, fmt.Errorf("the net.Conn panicked: %v\n%s", recovered, debug.Stack())
		}
	}()
	return call(p)
}

func (s *Stream) read() {
	var buffer pool.Buffer
	defer buffer.Release()
	for size, read := minStreamRead, s.conn.Read; ; {
		if buffer.Reset(); buffer.Cap() != size {
			buffer.Trim()
		}
		p := buffer.Extend(size)
		n, err := guarded(read, p)
		if !s.lend(p[:n], err) || err != nil {
			return
		}
		if n == size {
			size = min(4*size, maxStreamRead)
		} else if n < size/4 {
			size = max(size/4, minStreamRead)
		}
	}
}

// lend gives the loop what was read, and waits until it has taken all of it. It
// reports false once the Stream is closed.
func (s *Stream) lend(p []byte, err error) bool {
	s.mu.Lock()
	closed := s.closed
	if !closed {
		s.arrived, s.readErr = p, err
	}
	s.mu.Unlock()
	switch {
	case closed:
		return false
	case err != nil && !errors.Is(err, io.EOF):
		s.handler.Notify(Readable | Failed)
	case err != nil || len(p) > 0:
		s.handler.Notify(Readable)
	}
	if len(p) == 0 {
		return true
	}
	_, open := <-s.taken
	return open
}

// Read implements Socket.
func (s *Stream) Read(p []byte) (n int, more bool, err error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	n = copy(p, s.arrived)
	if s.arrived = s.arrived[n:]; len(s.arrived) > 0 {
		return n, true, nil
	}
	if s.arrived = nil; n > 0 {
		s.taken <- struct{}{}
	}
	return n, false, s.readErr
}

// Write implements Socket. Bytes count as written only once the net.Conn has
// taken them, so the first call for any bytes returns zero.
func (s *Stream) Write(p []byte) (n int, err error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.writing || s.closed {
		return 0, nil
	}
	n, s.written = s.written, 0
	if rest := p[n:]; len(rest) > 0 && s.writeErr == nil {
		s.outgoing.Append(rest[:min(len(rest), maxStreamWrite)])
		s.writing = true
		s.busy.Add(1)
		go s.write()
	}
	return n, s.writeErr
}

func (s *Stream) writeOutgoing() {
	defer s.busy.Done()
	n, err := guarded(s.conn.Write, s.outgoing.Bytes())
	s.mu.Lock()
	s.outgoing.Release()
	s.writing, s.written, s.writeErr = false, n, err
	s.mu.Unlock()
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

// Queued implements Socket.
func (s *Stream) Queued() (unread, undelivered int) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.socket != nil {
		unread, undelivered = kernelQueues(s.socket)
	}
	if len(s.arrived) > 0 {
		unread += len(s.arrived) + wrapperHolds // the reader has not asked the wrapper for more
	}
	return unread, undelivered
}

// CloseWrite implements Socket, if a wrapper offers it. If none does, the peer
// sees the end of the stream only at Close.
func (s *Stream) CloseWrite() {
	shut := make(chan struct{})
	s.shut = shut
	s.busy.Go(func() {
		defer close(shut)
		if half, ok := exposed[interface{ CloseWrite() error }](s.conn); ok {
			_ = half.CloseWrite() // a failure shows in the next Read
		}
	})
}

// Close implements Socket. It can reset only a TCP socket that a wrapper offers.
func (s *Stream) Close(reset bool) {
	s.mu.Lock()
	s.closed, s.arrived = true, nil
	close(s.taken)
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
		s.busy.Wait()
		if s.handler != nil {
			s.handler.OnReleased()
		}
	}()
}
