package enginetest

import (
	"bytes"
	"context"
	"net/netip"
	"syscall"
	"testing"

	"github.com/framewire-go/framewire/codec"
	"github.com/framewire-go/framewire/engine"
	"github.com/framewire-go/framewire/engine/internal/machine"
	"github.com/framewire-go/framewire/engine/internal/machine/input"
	"github.com/framewire-go/framewire/engine/internal/sim"
	"github.com/framewire-go/framewire/engine/internal/sock"
	"github.com/framewire-go/framewire/internal/stack"
	"github.com/framewire-go/framewire/pool"
)

// unreadDatagrams is how many a simulated socket holds before it drops them.
const unreadDatagrams = 256

// The addresses are from the block that RFC 5737 reserves for documentation.
var (
	engineAddr = netip.MustParseAddrPort("192.0.2.1:1000")
	peersAddr  = netip.MustParseAddr("192.0.2.2")
)

// DatagramHarness is a datagram server under test, with its network. That loses and reorders
// nothing by itself: a test does so by what it sends.
type DatagramHarness[M any] struct {
	tb       testing.TB
	world    *sim.World
	socket   *sim.PacketSocket
	protocol codec.Protocol[M]
	client   bool // the peers are clients
	peers    map[netip.AddrPort]*DatagramPeer[M]
}

// NewDatagramServer puts s, which must not have been started, on a simulated network. It shuts s
// down when the test ends.
func NewDatagramServer[M any](tb testing.TB, s *engine.DatagramServer[M]) *DatagramHarness[M] {
	tb.Helper()
	h := newDatagramHarness(tb, s.Protocol, netip.AddrPort{}, s.Shutdown)
	var err error
	h.world.Go(func() { err = s.Serve(context.Background(), h.socket.Conn()) })
	if h.world.Run(); err != nil {
		tb.Fatalf("enginetest: %v", err)
	}
	return h
}

// NewDatagramClient is like [NewDatagramServer], for a client. It returns a socket of c, and the
// server that it is connected to.
func NewDatagramClient[M any](tb testing.TB, c *engine.DatagramClient[M]) (*engine.DatagramSocket[M], *DatagramPeer[M]) {
	tb.Helper()
	h := newDatagramHarness(tb, c.Protocol, peerAddr(0), c.Shutdown)
	socket, err := c.Adopt(h.socket.Conn(), nil)
	if err != nil {
		tb.Fatalf("enginetest: %v", err)
	}
	return socket, h.Peer()
}

func peerAddr(n int) netip.AddrPort { return netip.AddrPortFrom(peersAddr, uint16(1001+n)) }

func newDatagramHarness[M any](tb testing.TB, p codec.Protocol[M], connectedTo netip.AddrPort, shutdown func(context.Context) error) *DatagramHarness[M] {
	h := &DatagramHarness[M]{
		tb: tb, world: sim.New(machine.DefaultTuning), protocol: p, client: !connectedTo.IsValid(), peers: map[netip.AddrPort]*DatagramPeer[M]{},
	}
	h.socket = h.world.NewPacketSocket(unreadDatagrams, engineAddr, connectedTo)
	h.socket.Sent = h.carry
	tb.Cleanup(func() {
		cutOff(h.world, shutdown)
		h.world.Close()
	})
	return h
}

// carry takes a datagram of the engine's to its peer.
func (h *DatagramHarness[M]) carry(to netip.AddrPort, data []byte) error {
	if p := h.peers[to]; p != nil && !p.closed {
		p.received = append(p.received, append([]byte{}, data...))
	} else {
		h.socket.Push(sock.Incoming{Route: sock.RouteToIP(to), Err: syscall.ECONNREFUSED})
	}
	return nil
}

// Peer returns a sender with an address of its own. Any other address answers with an ICMP error.
func (h *DatagramHarness[M]) Peer() *DatagramPeer[M] {
	p := &DatagramPeer[M]{harness: h, addr: peerAddr(len(h.peers))}
	h.peers[p.addr] = p
	return p
}

// Stall makes the server's socket take no output, so that its queue fills, or with false take it again.
func (h *DatagramHarness[M]) Stall(stalled bool) {
	h.socket.Stall(stalled)
	h.world.Run()
}

// DatagramPeer is the far end of datagrams, played by the test.
type DatagramPeer[M any] struct {
	harness  *DatagramHarness[M]
	addr     netip.AddrPort
	closed   bool
	received [][]byte
	messages []*M // that Receive has yet to return of one datagram
}

// Addr returns the peer's address, as the handler sees it.
func (p *DatagramPeer[M]) Addr() netip.AddrPort { return p.addr }

// Send sends the messages in one datagram. It fails the test if one cannot be encoded.
func (p *DatagramPeer[M]) Send(messages ...*M) {
	p.harness.tb.Helper()
	var encoded pool.Buffer
	defer encoded.Release()
	encoder := p.newCodec(new(bytes.Buffer))
	for _, m := range messages {
		if err := encoder.Encode(&encoded, *m); err != nil {
			p.harness.tb.Fatalf("enginetest: encoding a message: %v", err)
		}
	}
	p.Write(encoded.Bytes())
}

// Write sends b as one datagram, which need not be valid.
func (p *DatagramPeer[M]) Write(b []byte) {
	p.harness.socket.Push(sock.Incoming{Route: sock.RouteToIP(p.addr), Data: bytes.Clone(b)})
	p.harness.world.Run()
}

// Receive returns the next message that the engine has sent to the peer, which the test may keep,
// or nil if there is none. It fails the test if a datagram cannot be decoded.
func (p *DatagramPeer[M]) Receive() (m *M) {
	p.harness.tb.Helper()
	for len(p.messages) == 0 {
		data := p.Bytes()
		if data == nil {
			return nil
		}
		p.decode(data)
	}
	m, p.messages = p.messages[0], p.messages[1:]
	return m
}

// Bytes is Receive for the next datagram itself. That of an empty one is not nil.
func (p *DatagramPeer[M]) Bytes() (data []byte) {
	if p.harness.world.Run(); len(p.received) > 0 {
		data, p.received = p.received[0], p.received[1:]
	}
	return data
}

// Close makes the peer answer further datagrams with an ICMP error.
func (p *DatagramPeer[M]) Close() {
	p.harness.world.Run()
	p.closed = true
}

func (p *DatagramPeer[M]) newCodec(control *bytes.Buffer) stack.Codec[M] {
	env := codec.Env{Client: p.harness.client, MaxMessageSize: machine.Unlimited, MaxFrames: machine.Unlimited, Control: control}
	return stack.NewCodec(&p.harness.protocol, env, nil)
}

// decode also answers the datagram's pings.
func (p *DatagramPeer[M]) decode(data []byte) {
	p.harness.tb.Helper()
	var pongs bytes.Buffer
	for decoder := p.newCodec(&pongs); len(data) > 0; {
		m := new(M)
		n, ok, err := decoder.Decode(data, m)
		if finisher := decoder.Finisher(); n == 0 && err == nil && finisher != nil {
			n, ok, err = input.LastMessage[M]{Finisher: finisher}.Decode(data, m)
		}
		if n == 0 || err != nil {
			p.harness.tb.Fatalf("enginetest: the engine has sent a datagram that ends in %q, which is no whole message (error: %v)", data, err)
		}
		if data = data[n:]; ok {
			p.messages = append(p.messages, m)
		}
	}
	if pongs.Len() > 0 {
		p.Write(pongs.Bytes())
	}
}
