//go:build unix

package loadgen

import (
	"maps"
	"net"
	"net/netip"
	"slices"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/framewire-go/framewire/codec"
)

// lossTimeout is the timeout of the tests in which replies are lost on purpose. Those
// that are not must come within it, even on a busy machine.
const lossTimeout = 2 * time.Second

// rawEcho has a ReplySize, as the command's raw protocol does.
var rawEcho = Workload[codec.Frame]{
	Protocol: codec.Raw(), Build: lineEcho.Build, Check: lineEcho.Check, Text: lineEcho.Text,
	ReplySize: func(r Request) int { return len(r.Payload) },
}

// datagramAnswer returns the replies to the last of the datagrams that one socket has sent.
type datagramAnswer func(sent []string) []string

func echoDatagram(sent []string) []string { return sent[len(sent)-1:] }
func ignoreDatagram([]string) []string    { return nil }

// echoExcept echoes, but answers each datagram that it lists with the echoes of others.
func echoExcept(exceptions map[int][]int) datagramAnswer {
	return func(sent []string) (replies []string) {
		numbers, ok := exceptions[len(sent)-1]
		if !ok {
			return echoDatagram(sent)
		}
		for _, n := range numbers {
			replies = append(replies, sent[n])
		}
		return replies
	}
}

// udpServer is written on package net, so it shares nothing with the generator.
type udpServer struct {
	addr      string
	datagrams atomic.Int64
	sent      map[netip.AddrPort][]string // it may be read after stop

	conn    *net.UDPConn
	running sync.WaitGroup
}

func startUDPServer(t *testing.T, answer datagramAnswer) *udpServer {
	t.Helper()
	conn, err := net.ListenUDP("udp", &net.UDPAddr{IP: net.IPv4(127, 0, 0, 1)})
	if err != nil {
		t.Fatal(err)
	}
	s := &udpServer{addr: "udp:" + conn.LocalAddr().String(), conn: conn, sent: map[netip.AddrPort][]string{}}
	t.Cleanup(s.stop)
	s.running.Go(func() {
		for buffer := make([]byte, 1<<16); ; {
			n, from, err := conn.ReadFromUDPAddrPort(buffer)
			if err != nil {
				return
			}
			s.sent[from] = append(s.sent[from], string(buffer[:n]))
			for _, reply := range answer(s.sent[from]) {
				_, _ = conn.WriteToUDPAddrPort([]byte(reply), from)
			}
			s.datagrams.Add(1)
		}
	})
	return s
}

func (s *udpServer) stop() {
	s.conn.Close()
	s.running.Wait()
}

// closePort makes the port refuse datagrams, yet keeps another test from being given it.
// A socket that is connected takes them only from its peer, here another of the test's.
func (s *udpServer) closePort(t *testing.T) {
	t.Helper()
	peer := startUDPServer(t, ignoreDatagram).conn.LocalAddr().(*net.UDPAddr)
	s.stop()
	holder, err := net.DialUDP("udp", s.conn.LocalAddr().(*net.UDPAddr), peer)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { holder.Close() })
}

// all stops the server, and returns every datagram that it got.
func (s *udpServer) all() []string {
	s.stop()
	return slices.Concat(slices.Collect(maps.Values(s.sent))...)
}

// runRaw runs c on one socket, unless it asks for more, against a new server.
func runRaw(t *testing.T, c Config, answer datagramAnswer) *Result {
	t.Helper()
	c.Addr, c.Connections = startUDPServer(t, answer).addr, max(c.Connections, 1)
	r, err := Run(t.Context(), patient(c), rawEcho)
	return checked(t, r, err)
}

func wantCounts(t *testing.T, r *Result, succeeded int64, errs map[Cause]int64, figures Datagrams) {
	t.Helper()
	if r.Succeeded != succeeded || !maps.Equal(r.Errors, errs) || *r.Datagrams != figures {
		t.Errorf("got %d successes, %v and %+v;\nwant %d, %v and %+v\n%v", r.Succeeded, r.Errors, *r.Datagrams, succeeded, errs, figures, r.FirstErrors)
	}
}
