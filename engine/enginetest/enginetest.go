// Package enginetest tests handlers with no socket and no sleep, as
// net/http/httptest does for HTTP. The real engine runs on a simulated network
// with a simulated clock:
//
//	h := enginetest.NewServer(t, &engine.Server[codec.Frame]{Protocol: codec.Line(), OnMessage: echo})
//	p := h.Connect()
//	p.Write([]byte("hello\n"))
//	reply := p.Receive()
//	h.Advance(2 * time.Minute) // the idle timeout
//
// Every method returns only when the engine has done all that follows from the
// call, so a test never has to wait or poll. [NewDatagramServer] does the same for
// a handler of datagrams.
//
// Everything runs by turns with the test's own goroutine, including workers and
// the work of Conn.Go. So no other goroutine may call the connections, and a
// callback must not wait for the test. It may wait for the engine, as in
// SendContext. When the test itself waits for the engine, as in Shutdown, up to a
// second of simulated time passes, and the call then fails.
package enginetest

import (
	"context"
	"crypto/tls"
	"net"
	"testing"
	"time"

	"github.com/framewire-go/framewire/codec"
	"github.com/framewire-go/framewire/engine"
	"github.com/framewire-go/framewire/engine/internal/machine"
	"github.com/framewire-go/framewire/engine/internal/sim"
)

// socketCapacity is how many bytes a simulated socket holds in each direction.
const socketCapacity = 64 << 10

// Harness is a server or client under test, with its network and its clock.
type Harness[M any] struct {
	// Protocol is what the peers of later calls to Connect speak, in the opposite
	// role. At first it is the Protocol under test.
	Protocol codec.Protocol[M]

	// TLS is their TLS, or nil for none. For a server with TLS it is at first a
	// client that accepts any certificate.
	TLS *tls.Config

	tb         testing.TB
	world      *sim.World
	adopt      func(context.Context, net.Conn) (*engine.Conn[M], error)
	peerClient bool
	peers      []*Peer[M]
}

// NewServer puts s, which must not have been started, on a simulated network. It
// shuts s down when the test ends.
func NewServer[M any](tb testing.TB, s *engine.Server[M]) *Harness[M] {
	h := newHarness(tb, s.Protocol, s.Adopt, s.Shutdown)
	if h.peerClient = true; s.TLS != nil {
		h.TLS = &tls.Config{InsecureSkipVerify: true} //nolint:gosec // the peer is the test itself
	}
	return h
}

// NewClient is like [NewServer], for a client. Its peers play the server.
func NewClient[M any](tb testing.TB, c *engine.Client[M]) *Harness[M] {
	return newHarness(tb, c.Protocol, c.Adopt, c.Shutdown)
}

func newHarness[M any](tb testing.TB, p codec.Protocol[M], adopt func(context.Context, net.Conn) (*engine.Conn[M], error), shutdown func(context.Context) error) *Harness[M] {
	h := &Harness[M]{Protocol: p, tb: tb, world: sim.New(machine.DefaultTuning), adopt: adopt}
	tb.Cleanup(func() {
		cutOff(h.world, shutdown)
		for _, p := range h.peers {
			p.farewell()
		}
		h.world.Close()
	})
	return h
}

// cutOff shuts a server or client down without waiting for anybody.
func cutOff(world *sim.World, shutdown func(context.Context) error) {
	now, cancel := context.WithCancel(context.Background())
	cancel()
	_ = shutdown(now) // its error would only say that something was cut off
	world.Run()
}

// Connect makes a connection and runs its handshake as far as it goes. It does not
// fail the test if the engine refuses the connection; see [Peer.Err].
func (h *Harness[M]) Connect() *Peer[M] {
	h.tb.Helper()
	if err := h.Protocol.Err; err != nil {
		h.tb.Fatalf("enginetest: the peer's Protocol: %v", err)
	} else if h.Protocol.NewCodec == nil {
		h.tb.Fatal("enginetest: set Harness.Protocol to what the peer speaks")
	}
	// The addresses are from the block that RFC 5737 reserves for documentation.
	p := &Peer[M]{harness: h, protocol: h.Protocol}
	p.engineAddr = &net.TCPAddr{IP: net.IPv4(192, 0, 2, 1), Port: 1000}
	p.addr = &net.TCPAddr{IP: net.IPv4(192, 0, 2, 2), Port: 1001 + len(h.peers)}
	p.socket = h.world.NewSocket(socketCapacity, p.engineAddr, p.addr)
	h.peers = append(h.peers, p)
	p.start(h.TLS)
	h.world.Go(func() { p.conn, p.refusal = h.adopt(context.Background(), p.socket.Conn()) })
	h.world.Run()
	return p
}

// Advance lets d pass on the engine's clock. Timers and timeouts fire in order,
// each at its own time. The clock of package time is not affected.
func (h *Harness[M]) Advance(d time.Duration) { h.world.Advance(d) }
