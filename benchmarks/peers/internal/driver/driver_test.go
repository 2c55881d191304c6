//go:build linux

package driver

import (
	"io"
	"net"
	"strings"
	"testing"
	"time"

	"github.com/framewire-go/framewire/benchmarks/peers/internal/wire"
)

// serveFaulty answers ten requests of 43 bytes properly, and the next by fault.
func serveFaulty(ln net.Listener, fault func([]byte) []byte) {
	c, err := ln.Accept()
	if err != nil {
		return
	}
	defer c.Close()
	for i := range 11 {
		reply := make([]byte, 43)
		if _, err := io.ReadFull(c, reply); err != nil {
			return
		}
		if i == 10 {
			reply = fault(reply)
		}
		if _, err := c.Write(reply); err != nil {
			return
		}
	}
}

// client is what a Driver and an Ordinary have in common.
type client interface {
	Aim(Target, *struct{}) error
	Connect(int, *struct{}) error
	Echo(time.Duration, *int) error
}

func TestWrongRepliesAreCaught(t *testing.T) {
	altered := func(b []byte) []byte { b[42]++; return b }
	short := func(b []byte) []byte { return b[:42] }
	for _, c := range []struct {
		client client
		want   string
		fault  func([]byte) []byte
	}{
		{new(Driver), "differs", altered},
		{new(Driver), "without a request", func(b []byte) []byte { return append(b, b...) }},
		{new(Driver), "EOF", short},
		{new(Ordinary), "differs", altered},
		{new(Ordinary), "EOF", short},
	} {
		ln, err := net.Listen("tcp", "127.0.0.1:0")
		if err != nil {
			t.Fatal(err)
		}
		t.Cleanup(func() { _ = ln.Close() })
		go serveFaulty(ln, c.fault)

		if err := c.client.Aim(Target{Addr: ln.Addr().String(), Protocol: wire.Plain, Traffic: Traffic{40, 1, 1}}, nil); err != nil {
			t.Fatal(err)
		}
		if err := c.client.Connect(1, nil); err != nil {
			t.Fatal(err)
		}
		var messages int
		if err := c.client.Echo(time.Minute, &messages); err == nil || !strings.Contains(err.Error(), c.want) || messages != 9 {
			t.Errorf("%T: got %v after %d messages, want %q after 9", c.client, err, messages, c.want)
		}
	}
}
