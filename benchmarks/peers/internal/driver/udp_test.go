//go:build linux

package driver

import (
	"errors"
	"fmt"
	"net"
	"net/netip"
	"slices"
	"testing"
	"time"

	"github.com/framewire-go/framewire/benchmarks/peers/internal/wire"
)

var fourDatagrams = Traffic{Payload: 40, Frames: 1, Depth: 4}

// datagramFault turns the datagrams of a request into its replies.
type datagramFault func(request [][]byte) [][]byte

// serveDatagrams answers one client's first request properly, and its second by fault.
func serveDatagrams(c *net.UDPConn, fault datagramFault) {
	for _, answer := range []datagramFault{slices.Clone[[][]byte], fault} {
		var request [][]byte
		var client netip.AddrPort
		for range fourDatagrams.Depth {
			buf := make([]byte, 100)
			n, from, err := c.ReadFromUDPAddrPort(buf)
			if err != nil {
				return
			}
			request, client = append(request, buf[:n]), from
		}
		for _, reply := range answer(request) {
			if _, err := c.WriteToUDPAddrPort(reply, client); err != nil {
				return
			}
		}
	}
}

// withFault runs check for each of the two clients, connected to a server whose next
// answer has the fault.
func withFault(t *testing.T, name string, fault datagramFault, check func(*testing.T, client, *site)) {
	saturating, ordinary := new(Driver), new(Ordinary)
	for c, s := range map[client]*site{saturating: &saturating.site, ordinary: &ordinary.site} {
		t.Run(fmt.Sprintf("%s/%T", name, c), func(t *testing.T) {
			server, err := net.ListenUDP("udp", &net.UDPAddr{IP: net.IPv4(127, 0, 0, 1)})
			if err != nil {
				t.Fatal(err)
			}
			defer server.Close()
			go serveDatagrams(server, fault)
			if err := c.Aim(Target{Addr: server.LocalAddr().String(), Protocol: wire.UDP, Traffic: fourDatagrams}, nil); err != nil {
				t.Fatal(err)
			}
			if err := c.Connect(1, nil); err != nil {
				t.Fatal(err)
			}
			check(t, c, s)
		})
	}
}

// wantEcho sends one request, which is all that a turn of no length has time for.
func wantEcho(t *testing.T, c client, wantMessages int, want error) {
	t.Helper()
	var messages int
	if err := c.Echo(0, &messages); !errors.Is(err, want) || messages != wantMessages {
		t.Errorf("got %v after %d messages, want %v after %d", err, messages, want, wantMessages)
	}
}

func TestDatagramsMayComeInAnyOrder(t *testing.T) {
	reversed := func(r [][]byte) [][]byte { slices.Reverse(r); return r }
	withFault(t, "reversed", reversed, func(t *testing.T, c client, _ *site) { wantEcho(t, c, fourDatagrams.Depth, nil) })
}

func TestWrongDatagramsAreCaught(t *testing.T) {
	for name, test := range map[string]struct {
		want  error
		fault datagramFault
	}{
		"altered":          {errWrongReply, func(r [][]byte) [][]byte { r[3][39]++; return r }},
		"short":            {errWrongReply, func(r [][]byte) [][]byte { r[3] = r[3][:39]; return r }},
		"long":             {errWrongReply, func(r [][]byte) [][]byte { r[3] = append(r[3], 0); return r }},
		"empty":            {errWrongReply, func(r [][]byte) [][]byte { r[3] = nil; return r }},
		"joined":           {errWrongReply, func(r [][]byte) [][]byte { return [][]byte{slices.Concat(r...)} }},
		"no such position": {errWrongReply, func(r [][]byte) [][]byte { r[3][1]++; return r }},
		"repeated":         {errUnaskedReply, func(r [][]byte) [][]byte { r[3] = r[0]; return r }},
	} {
		withFault(t, name, test.fault, func(t *testing.T, c client, _ *site) { wantEcho(t, c, 0, test.want) })
	}
}

func TestLostDatagramIsCaught(t *testing.T) {
	lost := func(r [][]byte) [][]byte { return r[1:] }
	withFault(t, "lost", lost, func(t *testing.T, c client, s *site) {
		s.lostAfter = 10 * time.Millisecond
		wantEcho(t, c, 0, errLostReply)
	})
}
