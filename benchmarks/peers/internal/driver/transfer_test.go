//go:build linux

package driver

import (
	"bufio"
	"errors"
	"io"
	"net"
	"testing"

	"github.com/framewire-go/framewire/benchmarks/peers/internal/wire"
)

// connectOnce has d make one connection to serve, and returns how its first request went.
func connectOnce(t *testing.T, d *Driver, protocol wire.Protocol, payload int, serve func(net.Conn)) error {
	t.Helper()
	ln, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	defer ln.Close()
	go func() {
		if c, err := ln.Accept(); err == nil {
			defer c.Close()
			serve(c)
		}
	}()
	if err := d.Aim(Target{Addr: ln.Addr().String(), Protocol: protocol, Traffic: Traffic{payload, 1, 1}}, nil); err != nil {
		t.Fatal(err)
	}
	return d.Connect(1, nil)
}

func TestWrongDownloadsAreCaught(t *testing.T) {
	for name, c := range map[string]struct {
		fault func([]byte) []byte
		want  error
	}{
		"size":      {func(b []byte) []byte { b[0]++; return b }, errWrongReply},
		"last byte": {func(b []byte) []byte { b[len(b)-1]++; return b }, errWrongReply},
		"short":     {func(b []byte) []byte { return b[:len(b)-1] }, io.EOF},
	} {
		err := connectOnce(t, new(Driver), wire.Download, wire.FileSize, func(conn net.Conn) {
			if line, _ := bufio.NewReader(conn).ReadString('\n'); line == "GET file\n" {
				_, _ = conn.Write(c.fault(append([]byte("1048576\n"), wire.File()...)))
			}
		})
		if !errors.Is(err, c.want) {
			t.Errorf("%s: got %v, want %v", name, err, c.want)
		}
	}
}

func TestUpstreamKeepsWhatDoesNotFitInItsSocket(t *testing.T) {
	const size = 16 << 20 // more than the kernel holds
	d := new(Driver)
	var addr string
	if err := d.Listen(struct{}{}, &addr); err != nil {
		t.Fatal(err)
	}
	err := connectOnce(t, d, wire.Relay, size, func(down net.Conn) {
		up, err := net.Dial("tcp", addr)
		if err != nil {
			return
		}
		t.Cleanup(func() { _ = up.Close() })
		// This relay reads no echo until it has passed on the whole request.
		if _, err := io.CopyN(up, down, size); err == nil {
			_, _ = io.CopyN(down, up, size)
		}
	})
	if err != nil {
		t.Error(err)
	}
}
