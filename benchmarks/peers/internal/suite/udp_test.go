//go:build linux

package suite

import (
	"net"
	"slices"
	"strings"
	"testing"

	"github.com/framewire-go/framewire/benchmarks/peers/internal/raw"
	"github.com/framewire-go/framewire/benchmarks/peers/internal/servers"
	"github.com/framewire-go/framewire/benchmarks/peers/internal/wire"
)

func TestEveryServerEchoesDatagrams(t *testing.T) {
	rows := []string{"server allocations per message, worst workload"}
	for _, name := range []string{"udp/pingpong", "udp/burst", "udp/large"} {
		rows = append(rows, name+" | floor", name+" | control")
		for _, server := range []string{"framewire", "gnet", "nbio", "net"} {
			rows = append(rows, name+" | "+server, name+"/ordinary | "+server)
		}
	}
	for _, server := range []string{"framewire", "net"} {
		rows = append(rows, "udp/workers | "+server, "udp/workers/ordinary | "+server, "udp/light | 2000 | "+server)
	}
	wantRows(t, options(t, "^udp/", "."), rows...)
}

func TestFloorOfUDPIsNoPeer(t *testing.T) {
	wantRows(t, options(t, "udp/burst$", "floor"), "udp/burst | – | –", "udp/burst | floor")
}

// corruptVariable makes a child serve [serveCorruption] in place of net.
const corruptVariable = "FRAMEWIRE_PEERS_TEST_CORRUPT"

func replaceNetWithCorruption() {
	servers.All = slices.Insert(servers.All, 0, servers.Server{Name: "net", Protocol: wire.UDP, Listen: servers.OnUDP(serveCorruption)})
}

// serveCorruption changes the last byte of each datagram that it sends back.
func serveCorruption(c *net.UDPConn) error {
	buf := make([]byte, raw.DatagramRoom)
	for {
		n, from, err := c.ReadFromUDPAddrPort(buf)
		if err != nil {
			return err
		}
		buf[n-1]++
		if _, err := c.WriteToUDPAddrPort(buf[:n], from); err != nil {
			return err
		}
	}
}

func TestWrongDatagramFailsTheRun(t *testing.T) {
	t.Setenv(corruptVariable, "1")
	for _, name := range []string{"udp/large", "udp/large/ordinary"} {
		markdown, _, err := Run(options(t, name+"$", "^net$"))
		if err == nil || !strings.HasPrefix(err.Error(), name+": net: ") || !strings.Contains(err.Error(), "differs") || !strings.Contains(markdown, "**failed**") {
			t.Errorf("%s gave %v and:\n%s", name, err, markdown)
		}
	}
}
