package engine_test

// These tests need addresses, a link and wildcard listeners of their own, so each runs in a new
// process with a network namespace, from which nothing can leave.

import (
	"errors"
	"fmt"
	"net"
	"net/netip"
	"os"
	"os/exec"
	"strings"
	"syscall"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/framewire-go/framewire/codec"
	"github.com/framewire-go/framewire/engine"
	"github.com/framewire-go/framewire/internal/testkit/testenv"
)

// privateNetwork has three addresses of each family on the link "here".
const privateNetwork = `link set lo up mtu 1280
link add here type veth peer name there
link set here up
link set there up
address add 192.0.2.1/24 broadcast + dev here
address add 192.0.2.2/24 dev here
address add 192.0.2.3/24 dev here
address add 2001:db8::1/64 dev here nodad
address add 2001:db8::2/64 dev here nodad
address add 2001:db8::3/64 dev here nodad
address add fe80::1/64 dev here nodad
address add fe80::2/64 dev here nodad
route add 224.0.0.0/4 dev here
`

func inOwnNetwork(t *testing.T, test func()) {
	ip := testenv.Program(t, "ip")
	if os.Getenv(childEnv) != "" {
		setup := exec.CommandContext(t.Context(), ip, "-batch", "-")
		setup.Stdin = strings.NewReader(privateNetwork)
		if out, err := setup.CombinedOutput(); err != nil {
			t.Fatalf("%v\n%s", err, out)
		}
		// The kernel adds the routes of IPv6 addresses a moment later.
		testenv.Eventually(t, "the routes", func() bool {
			out, _ := exec.CommandContext(t.Context(), ip, "-6", "route", "show", "table", "local").Output()
			routes := string(out)
			return strings.Count(routes, "local 2001:db8::") == 3 && strings.Contains(routes, "local fe80::1 ") &&
				strings.Contains(routes, "local fe80::2 ") && strings.Contains(routes, "ff00::/8 dev here")
		})
		test()
		return
	}
	cmd := childCommand(t)
	cmd.SysProcAttr = &syscall.SysProcAttr{
		Cloneflags:  syscall.CLONE_NEWUSER | syscall.CLONE_NEWNET,
		UidMappings: []syscall.SysProcIDMap{{HostID: os.Getuid(), Size: 1}},
		GidMappings: []syscall.SysProcIDMap{{HostID: os.Getgid(), Size: 1}},
	}
	probe := exec.CommandContext(t.Context(), ip, "link", "set", "lo", "up")
	if probe.SysProcAttr = cmd.SysProcAttr; probe.Run() != nil && os.Getenv("CI") != "true" {
		t.Skip("this user may not make a network namespace")
	}
	if out, err := cmd.CombinedOutput(); err != nil {
		t.Fatalf("%v\n%s", err, out)
	}
}

func udpAddr(ip string, port uint16) *net.UDPAddr {
	return net.UDPAddrFromAddrPort(netip.AddrPortFrom(netip.MustParseAddr(ip), port))
}

// By the routing table, a reply would leave from the client's own address, and its connected
// socket would ignore that.
func TestReplyLeavesFromTheAddressThatWasAsked(t *testing.T) {
	inOwnNetwork(t, func() {
		v4, v6 := [][]string{{"192.0.2.1", "192.0.2.2", "192.0.2.3"}}, [][]string{{"2001:db8::1", "2001:db8::2", "2001:db8::3"}, {"fe80::1%here", "fe80::2%here"}}
		for network, families := range map[string][][]string{"udp4": v4, "udp6": v6, "udp": append(v4, v6...), "own": append(v4, v6...)} {
			t.Run(network, func(t *testing.T) {
				bothModes(t, func(t *testing.T, workers int) {
					conn, err := engine.ListenPacket("udp::0")
					if network != "own" {
						check(t, conn.Close())
						conn, err = net.ListenPacket(network, ":0")
					}
					check(t, err)
					kept := make(chan frameRemote, 1)
					s := serveRaw(t, &datagramServer{Workers: workers, OnMessage: func(from frameRemote, m *frame) error {
						kept <- from
						return sendRun(from, m)
					}}, conn)
					for _, addrs := range families {
						for _, asked := range addrs[1:] {
							p := dialSender(t, udpAddr(addrs[0], 0), udpAddr(asked, s.port()))
							p.wantRun(40)
							from := await(t, "the sender", kept)
							if check(t, from.Send(frameOf("later"))); from.AddrPort().Addr().String() != addrs[0] {
								t.Errorf("the sender is %v, want %v", from, addrs[0])
							}
							p.want("later")
						}
					}
				})
			})
		}
	})
}

// One socket asks two addresses, so the replies are a run but for their sources.
func TestRepliesOfOneBatchKeepTheirSources(t *testing.T) {
	inOwnNetwork(t, func() {
		conn, asker := listenUDP(t, ":0"), listenUDP(t, "192.0.2.1:0")
		p, port := newSender(t, asker), uint16(conn.LocalAddr().(*net.UDPAddr).Port)
		asked := []string{"192.0.2.2", "192.0.2.2", "192.0.2.3", "192.0.2.2"}
		var kept []frameRemote
		serveRaw(t, &datagramServer{OnMessage: func(from frameRemote, m *frame) (err error) {
			if kept = append(kept, from); len(kept) == len(asked) {
				for _, to := range kept {
					err = errors.Join(err, to.Send(m))
				}
			}
			return err
		}}, conn)
		for _, ip := range asked {
			_, err := asker.WriteTo([]byte("same"), udpAddr(ip, port))
			check(t, err)
		}
		for _, want := range asked {
			_, from, err := asker.ReadFromUDPAddrPort(p.buffer)
			if check(t, err); from.Addr().String() != want {
				t.Errorf("a reply is from %v, want %v", from, want)
			}
		}
	})
}

// Each socket on a port gets a copy of a broadcast.
func TestBroadcastIsHandledOnce(t *testing.T) {
	inOwnNetwork(t, func() {
		for _, c := range []struct{ listen, from, to string }{
			{":0", "192.0.2.2", "192.0.2.255"},
			{":0", "192.0.2.2", "255.255.255.255"},
			{":0", "fe80::2%here", "ff02::1%here"},
			{"192.0.2.255:0", "192.0.2.2", "192.0.2.255"},
		} {
			s := serveRaw(t, &datagramServer{Loops: 4}, listenOwn(t, c.listen))
			asker := listenUDP(t, udpAddr(c.from, 0).String())
			p := newSender(t, asker)
			// The other end of the link hears it too, unless it stays on this machine.
			setOption(t, asker, func(fd int) error {
				_ = unix.SetsockoptInt(fd, unix.IPPROTO_IPV6, unix.IPV6_MULTICAST_HOPS, 0)
				return nil
			})
			for i := range 20 {
				_, err := asker.WriteTo([]byte(fmt.Sprint(c.to, i)), udpAddr(c.to, s.port()))
				check(t, err)
				p.want(fmt.Sprint(c.to, i))
			}
			if check(t, s.Shutdown(testCtx(t))); s.Stats().MessagesIn != 20 {
				t.Errorf("%v: %d messages were handled, want 20", c, s.Stats().MessagesIn)
			}
		}
	})
}

func TestMulticast(t *testing.T) {
	inOwnNetwork(t, func() {
		link, err := net.InterfaceByName("here")
		check(t, err)
		group := udpAddr("239.1.2.3", 5353)
		for range 2 {
			conn, err := net.ListenMulticastUDP("udp4", link, group)
			check(t, err)
			serveRaw(t, &datagramServer{}, conn)
		}
		client := &datagramClient{Protocol: codec.Raw()}
		defer cutOff(client.Shutdown)
		socket, err := client.Adopt(listenUDP(t, "192.0.2.2:0"), group)
		check(t, err)
		check(t, socket.Send(frameOf("who is there?")))
		for range 2 {
			m, from, err := socket.ReceiveFrom(testCtx(t))
			if wantPayload(t, m, err, "who is there?"); !from.AddrPort().Addr().IsGlobalUnicast() {
				t.Errorf("an answer is from %v", from)
			}
		}
	})
}

func TestRunsThatMustBeFragmentedLeaveOneByOne(t *testing.T) {
	inOwnNetwork(t, func() {
		for _, addr := range []string{"127.0.0.1:0", "[::1]:0"} {
			s := serveRaw(t, &datagramServer{Loops: 1, OnMessage: sendRun}, listenOwn(t, addr))
			p := s.sender()
			p.wantRun(2000)
			p.wantRun(1400)
			p.wantRunInOnePiece(1200)
			wantDrops(t, s.Stats, drops{})
		}
	})
}

func TestICMPErrorsOnAWildcardAddress(t *testing.T) {
	inOwnNetwork(t, func() {
		for _, ip := range []string{"192.0.2.2", "2001:db8::2"} {
			checkICMPErrors(t, listenOwn(t, ":0"), udpAddr(ip, 9))
		}
	})
}

func TestDatagramWithoutARoute(t *testing.T) {
	inOwnNetwork(t, func() {
		s := serveRaw(t, &datagramServer{}, listenOwn(t, ":0"))
		p := newSender(t, listenUDP(t, "192.0.2.2:0"))
		for _, to := range []string{"198.51.100.1:9", "[2001:db8:1::1]:9", p.addrPort().String()} {
			check(t, s.To(netip.MustParseAddrPort(to)).Send(frameOf("hello")))
		}
		p.want("hello")
		wantDrops(t, s.Stats, drops{engine.DropUnreachable: 2})
	})
}

func TestServerChoosesASocketOfTheRightFamily(t *testing.T) {
	inOwnNetwork(t, func() {
		only6, err := net.ListenPacket("udp6", ":0")
		check(t, err)
		s, only4 := serveRaw(t, &datagramServer{}, only6), listenUDP(t, "192.0.2.2:0")
		go func() { _ = s.Serve(t.Context(), only4) }()
		for _, server := range []net.Addr{only4.LocalAddr(), udpAddr("2001:db8::2", s.port())} {
			p := dialSender(t, nil, server)
			p.roundTrip()
			check(t, s.To(p.addrPort()).Send(frameOf("pushed")))
			p.want("pushed")
		}
	})
}
