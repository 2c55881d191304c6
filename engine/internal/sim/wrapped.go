package sim

import (
	"context"
	"net"
	"slices"
	"time"

	"github.com/framewire-go/framewire/engine/internal/sock"
)

// Wrapper describes a net.Conn that lies around a Socket, such as that of a TLS
// listener.
type Wrapper struct {
	// Delay is how long its own handshake takes, and Err is how that ends.
	Delay time.Duration
	Err   error

	// MaxWrite is the most bytes in one Write of the net.Conn.
	MaxWrite int
}

// Wrap is like Conn, but the engine gets a sock.Wrapped that behaves as a
// sock.Stream does.
func (s *Socket) Wrap(w Wrapper) net.Conn {
	return conn{socket: s, transport: &wrapped{Socket: s, Wrapper: w}}
}

// wrapped leaves each write to a goroutine, which waits until the Socket has taken
// all of it.
type wrapped struct {
	*Socket
	Wrapper Wrapper

	writing  bool
	written  int // by the last write, and not yet reported
	writeErr error
}

var _ sock.Wrapped = (*wrapped)(nil)

// Prepare implements sock.Wrapped.
func (w *wrapped) Prepare(ctx context.Context) (local, remote net.Addr, err error) {
	interrupted := func() bool { return w.end >= Closed || ctx.Err() != nil }
	if w.world.SleepUnless(w.Wrapper.Delay, interrupted); interrupted() {
		return w.local, w.remote, net.ErrClosed
	}
	return w.local, w.remote, w.Wrapper.Err
}

// Write implements sock.Socket. Bytes count as written only once the net.Conn has
// taken all of them, so the first call for any bytes returns zero.
func (w *wrapped) Write(parts [][]byte) (n int, err error) {
	w.world.Yield()
	if w.writing || w.end >= Closed {
		return 0, nil
	}
	n, w.written = w.written, 0
	if rest := slices.Concat(parts...)[n:]; len(rest) > 0 && w.writeErr == nil {
		outgoing := rest[:min(len(rest), w.Wrapper.MaxWrite)]
		w.writing = true
		w.world.Go(func() { w.writeAll(outgoing) })
	}
	return n, w.writeErr
}

func (w *wrapped) writeAll(p []byte) {
	mayWrite := func() bool { return !w.full || w.peerReset || w.end >= Closed }
	for w.written < len(p) && w.writeErr == nil {
		if !mayWrite() {
			w.world.block(mayWrite)
		}
		if w.end >= Closed {
			return
		}
		var n int
		n, w.writeErr = w.put(p[w.written:])
		w.written += n
	}
	w.writing = false
	w.raise(sock.Writable)
}
