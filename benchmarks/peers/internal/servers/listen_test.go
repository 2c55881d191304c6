//go:build linux

package servers

import (
	"net"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/framewire-go/framewire/benchmarks/peers/internal/raw"
)

func TestConnectionsInheritTheSendBuffer(t *testing.T) {
	const size = 12 << 10
	var ln *net.TCPListener
	keep := func(l *net.TCPListener, _ Config) error { ln = l; return nil }
	listening, err := OnTCP(keep)(Config{Addr: "127.0.0.1:0", SendBuffer: size})
	if err != nil {
		t.Fatal(err)
	}
	if err := listening.Serve(); err != nil {
		t.Fatal(err)
	}
	defer ln.Close()
	client, err := net.Dial("tcp", listening.Addr.String())
	if err != nil {
		t.Fatal(err)
	}
	defer client.Close()
	accepted, err := ln.AcceptTCP()
	if err != nil {
		t.Fatal(err)
	}
	socket, err := raw.Take(accepted)
	if err != nil {
		t.Fatal(err)
	}
	defer socket.Close()
	// Linux doubles the size, to allow for its own records.
	if got, err := unix.GetsockoptInt(int(socket), unix.SOL_SOCKET, unix.SO_SNDBUF); got != 2*size {
		t.Errorf("got %d and %v, want %d", got, err, 2*size)
	}
}
