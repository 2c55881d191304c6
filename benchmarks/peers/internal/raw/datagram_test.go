//go:build linux

package raw

import (
	"bytes"
	"encoding/binary"
	"net"
	"slices"
	"testing"
	"time"

	"golang.org/x/sys/unix"
)

func listenUDP(t *testing.T) (*net.UDPConn, *Peer) {
	t.Helper()
	c, err := net.ListenUDP("udp", &net.UDPAddr{IP: net.IPv4(127, 0, 0, 1)})
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = c.Close() })
	if err := c.SetDeadline(time.Now().Add(time.Minute)); err != nil {
		t.Fatal(err)
	}
	addr := c.LocalAddr().(*net.UDPAddr).AddrPort()
	port := binary.NativeEndian.Uint16(binary.BigEndian.AppendUint16(nil, addr.Port()))
	return c, &Peer{Family: unix.AF_INET, Port: port, Addr: addr.Addr().As4()}
}

func TestRunsAreSentTogetherAndArriveApart(t *testing.T) {
	type datagram struct{ peer, size int }
	for name, test := range map[string]struct {
		datagrams []datagram
		messages  int
	}{
		"one run":        {slices.Repeat([]datagram{{0, 40}}, 16), 1},
		"two peers":      {[]datagram{{0, 40}, {0, 40}, {1, 40}, {0, 40}}, 3},
		"two sizes":      {[]datagram{{0, 40}, {0, 40}, {0, 41}, {0, 41}}, 2},
		"too many":       {slices.Repeat([]datagram{{0, 40}}, maxRunDatagrams+1), 2},
		"too many bytes": {slices.Repeat([]datagram{{0, 1200}}, maxRunBytes/1200+1), 2},
	} {
		t.Run(name, func(t *testing.T) {
			c, _ := listenUDP(t)
			sender, err := Take(c)
			if err != nil {
				t.Fatal(err)
			}
			defer sender.Close()
			var receivers [2]*net.UDPConn
			var peers [2]*Peer
			for i := range peers {
				receivers[i], peers[i] = listenUDP(t)
			}
			content := func(i int) []byte { return bytes.Repeat([]byte{byte(i)}, test.datagrams[i].size) }

			out := NewOutbox(len(test.datagrams))
			for i, d := range test.datagrams {
				out.AddTo(content(i), peers[d.peer])
			}
			if len(out.messages) != test.messages {
				t.Errorf("got %d messages, want %d", len(out.messages), test.messages)
			}
			if err := out.Flush(sender); err != nil {
				t.Fatal(err)
			}
			buf := make([]byte, DatagramRoom)
			for i, d := range test.datagrams {
				if n, err := receivers[d.peer].Read(buf); err != nil || !bytes.Equal(buf[:n], content(i)) {
					t.Fatalf("datagram %d: got %x and %v", i, buf[:n], err)
				}
			}
		})
	}
}
