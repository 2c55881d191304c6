package enginetest_test

import (
	"errors"
	"net/netip"
	"syscall"
	"testing"

	"github.com/framewire-go/framewire/codec"
	"github.com/framewire-go/framewire/engine"
	"github.com/framewire-go/framewire/engine/enginetest"
)

type (
	remote         = engine.Remote[frame]
	datagramServer = engine.DatagramServer[frame]
)

func wantDatagrams(t *testing.T, p *enginetest.DatagramPeer[frame], lines ...string) {
	t.Helper()
	for _, want := range lines {
		if got := p.Receive(); got == nil || string(got.Payload) != want {
			t.Fatalf("got %v, want %q", got, want)
		}
	}
	if extra := p.Receive(); extra != nil {
		t.Fatalf("also got %q", extra.Payload)
	}
}

// The server is a lobby: it tells everybody what one has said, and forgets whoever has gone.
func TestDatagramPeers(t *testing.T) {
	for _, workers := range []int{0, 1} {
		members := map[netip.AddrPort]remote{}
		s := &datagramServer{
			Protocol: codec.LineOrEOF(), Workers: workers,
			OnDrop: func(to remote, _ *engine.DropError) { delete(members, to.AddrPort()) },
			OnMessage: func(from remote, m *frame) (err error) {
				members[from.AddrPort()] = from
				for _, to := range members {
					err = errors.Join(err, to.SendAll(m, line("over")))
				}
				return err
			},
		}
		h := enginetest.NewDatagramServer(t, s)
		first, second := h.Peer(), h.Peer()
		first.Send(line("a"), line("b"))
		second.Write([]byte("c"))
		wantDatagrams(t, first, "a", "over", "b", "over", "c", "over")
		if got := second.Bytes(); string(got) != "c\nover\n" || second.Bytes() != nil || s.Stats().DatagramsIn != 2 {
			t.Errorf("the second peer got %q, after %d datagrams", got, s.Stats().DatagramsIn)
		}

		first.Close()
		second.Send(line("d"))
		if _, stays := members[second.Addr()]; len(members) != 1 || !stays {
			t.Errorf("the members are %v, want only %v", members, second.Addr())
		}
		wantDatagrams(t, first)
	}
}

func TestDatagramStall(t *testing.T) {
	s := &datagramServer{Protocol: codec.Raw(), OnMessage: remote.Send, Limits: engine.DatagramLimits{MaxQueuedOutput: 1}}
	h := enginetest.NewDatagramServer(t, s)
	p := h.Peer()
	h.Stall(true)
	p.Send(line("queued"))
	p.Send(line("refused"))
	wantDatagrams(t, p)
	h.Stall(false)
	if wantDatagrams(t, p, "queued"); s.Stats().DatagramsDropped[engine.DropQueueFull] != 1 {
		t.Errorf("dropped %v", s.Stats().DatagramsDropped)
	}
}

func TestDatagramClient(t *testing.T) {
	socket, server := enginetest.NewDatagramClient(t, &engine.DatagramClient[frame]{Protocol: codec.Line()})
	if err := socket.Send(line("question")); err != nil {
		t.Fatal(err)
	}
	wantDatagrams(t, server, "question")
	server.Send(line("answer"))
	if m, err := socket.Receive(t.Context()); err != nil || string(m.Payload) != "answer" {
		t.Fatalf("got %v, %v", m, err)
	}
	server.Close()
	if err := socket.Send(line("again")); err != nil {
		t.Fatal(err)
	}
	if _, err := socket.Receive(t.Context()); !errors.Is(err, syscall.ECONNREFUSED) {
		t.Errorf("with the server gone, Receive returned %v", err)
	}
}
