package main

// These tests use more of 127.0.0.0/8 than 127.0.0.1, which only Linux offers.

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"os"
	"os/exec"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"github.com/framewire-go/framewire/codec"
	"github.com/framewire-go/framewire/codec/dtronix"
	"github.com/framewire-go/framewire/engine"
	"github.com/framewire-go/framewire/internal/testkit/testcert"
	"github.com/framewire-go/framewire/internal/testkit/testenv"
)

// startHAProxy returns the address of a proxy with the given backend lines.
func startHAProxy(t *testing.T, backend ...string) (*cliProcess, string) {
	t.Helper()
	program := testenv.Program(t, "haproxy")
	listener, err := net.ListenTCP("tcp", &net.TCPAddr{IP: net.IPv4(127, 0, 0, 1)})
	if err != nil {
		t.Fatal(err)
	}
	defer listener.Close()
	socket, err := listener.File()
	if err != nil {
		t.Fatal(err)
	}
	defer socket.Close()
	config := `
global
	maxconn 200
	nbthread 1
defaults
	mode tcp
	timeout connect 60s
	timeout client 60s
	timeout server 60s
	timeout check 60s
listen echo
	bind fd@3
	` + strings.Join(backend, "\n\t") + "\n"
	cmd := exec.CommandContext(t.Context(), program, "-db", "-f", writeTemp(t, "haproxy.cfg", []byte(config)))
	cmd.ExtraFiles = []*os.File{socket}
	proxy := startProcess(t, cmd)
	t.Cleanup(func() {
		if t.Failed() {
			t.Log(proxy.stderr.String())
		}
	})
	return proxy, listener.Addr().String()
}

func TestHAProxyPassesTheClientsAddress(t *testing.T) {
	ca := testcert.New()
	for _, header := range []string{"send-proxy", "send-proxy-v2", "send-proxy-v2 proxy-v2-options crc32c,unique-id"} {
		for _, c := range []struct {
			name     string
			args     []string
			protocol codec.Protocol[dtronix.Message]
			security *tls.Config
		}{
			{"in clear", []string{"--proto", "mq"}, dtronix.Plain(), nil},
			{"before TLS", append(serverTLSArgs(t, ca), "--proto", "mq"), dtronix.Plain(), &tls.Config{RootCAs: ca.Pool}},
			{"before a handshake", []string{"--proto", "dtronix"}, dtronix.Secure(), nil},
		} {
			t.Run(header+" "+c.name, func(t *testing.T) {
				t.Parallel()
				server, addr := startServe(t, append(c.args, "--proxy-protocol", "--log-level", "debug")...)
				_, front := startHAProxy(t, "unique-id-format %ci-%cp", "server a "+addr+" source 127.0.0.2 "+header)
				client := checkEcho(t, front, c.protocol, c.security, dtronix.NewMessage([]byte("hello")), showFrames)
				if remote := server.logged(t, "connection closed", "remote"); remote != client.String() {
					t.Errorf("the server saw %s, and the client is %s", remote, client)
				}
			})
		}
	}
}

// The command always trusts loopback, so this one embeds the server.
func TestHAProxyFromAnUntrustedSource(t *testing.T) {
	t.Parallel()
	listener, err := engine.Listen("127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	rejected := make(chan string, 2)
	server := &engine.Server[dtronix.Message]{
		Protocol:       dtronix.Secure(),
		TrustedProxies: []netip.Prefix{netip.MustParsePrefix("127.0.0.2/32")},
		OnMessage:      (*engine.Conn[dtronix.Message]).Send,
		OnReject:       func(remote net.Addr, _ *engine.CloseError) { rejected <- remote.String() },
	}
	var serving sync.WaitGroup
	serving.Go(func() { _ = server.Serve(t.Context(), listener) })
	t.Cleanup(serving.Wait)

	hello, addr := dtronix.NewMessage([]byte("hello")), listener.Addr().String()
	checkEcho(t, addr, dtronix.Secure(), nil, hello, showFrames) // a direct client needs no header
	for _, header := range []string{"send-proxy", "send-proxy-v2"} {
		_, front := startHAProxy(t, "server a "+addr+" source 127.0.0.2 "+header)
		checkEcho(t, front, dtronix.Secure(), nil, hello, showFrames)

		_, front = startHAProxy(t, "server a "+addr+" source 127.0.0.3 "+header)
		if _, _, err := roundTrip(t, front, dtronix.Secure(), nil, hello, showFrames); err == nil {
			t.Fatalf("%s from an untrusted source was served", header)
		}
		if remote := <-rejected; !strings.HasPrefix(remote, "127.0.0.3:") {
			t.Errorf("%s from an untrusted source passed for %s", header, remote)
		}
	}
}

// replica is a server whose addresses survive a restart.
type replica struct {
	*cliProcess
	addr, admin string
}

const replicaDrainDelay = time.Second

func startReplica(t *testing.T, addr, admin string) replica {
	p, addr := startServe(t, "--proto", "dtronix", "--proxy-protocol", "--listen", addr, "--admin", admin, "--drain-delay", replicaDrainDelay.String())
	return replica{p, addr, p.logged(t, "admin listening", "addr")}
}

func (r replica) serverLine(name string) string {
	_, port, _ := net.SplitHostPort(r.admin)
	return fmt.Sprintf("server %s %s send-proxy-v2 check port %s inter 50ms fall 1 rise 1", name, r.addr, port)
}

// awaitTraffic waits until r has received at least a thousand messages.
func (r replica) awaitTraffic(t *testing.T) {
	testenv.Eventually(t, "traffic", func() bool {
		_, page := fetchPage(t, r.admin, "/metrics")
		_, rest, _ := strings.Cut(page, "\nframewire_messages_received_total{server=\"dtronix\"} ")
		var count float64
		_, _ = fmt.Sscan(rest, &count)
		return count >= 1000
	})
}

// received waits for a clean exit and returns how many messages r took.
func (r replica) received(t *testing.T) int64 {
	if code := r.wait(t); code != 0 {
		t.Fatalf("exit %d:\n%s", code, r.stderr.String())
	}
	n, _ := strconv.ParseInt(r.logged(t, "drained", "received"), 10, 64)
	return n
}

// numberedTraffic sends numbered requests, several at a time, and counts replies.
type numberedTraffic struct {
	t        *testing.T
	ctx      context.Context
	client   engine.Client[dtronix.Message]
	addr     string
	stopping atomic.Bool
	answered atomic.Int64
}

// session returns nil once a new connection has had all its requests answered.
func (n *numberedTraffic) session(requests int) error {
	const depth = 8
	c, err := n.client.Dial(n.ctx, n.addr)
	if err != nil {
		return err
	}
	defer c.Close()
	for sent, got := 0, 0; got < sent || sent == 0; got++ {
		for ; sent < got+depth && (sent == 0 || sent < requests && !n.stopping.Load()); sent++ {
			_ = c.Send(dtronix.NewMessage([]byte(strconv.Itoa(sent)))) // Receive reports a close, after the last reply
		}
		reply, err := c.Receive(n.ctx)
		if err != nil {
			return err
		}
		if string(reply.Frame(0)) != strconv.Itoa(got) {
			n.t.Errorf("reply %d is %q", got, reply.Frame(0))
		}
		n.answered.Add(1)
	}
	return nil
}

func TestHAProxyRestartUnderLoad(t *testing.T) {
	t.Parallel()
	// No other test binds these hosts, so the ports are still free at the restart.
	a, b := startReplica(t, "127.0.0.11:0", "127.0.0.11:0"), startReplica(t, "127.0.0.12:0", "127.0.0.12:0")
	proxy, front := startHAProxy(t, "balance leastconn", "option httpchk GET /readyz", "option redispatch", a.serverLine("a"), b.serverLine("b"))
	traffic := &numberedTraffic{t: t, ctx: patientContext(t), addr: front}
	traffic.client.Protocol, traffic.client.Loops = dtronix.Secure(), 1
	defer func() { _ = traffic.client.Shutdown(traffic.ctx) }()

	var clients sync.WaitGroup
	var drained, failed, stalls atomic.Int64
	stop := func() { traffic.stopping.Store(true); clients.Wait() }
	defer stop()
	keep := func(work func()) {
		clients.Go(func() {
			for !traffic.stopping.Load() && traffic.ctx.Err() == nil {
				work()
			}
		})
	}
	for range 4 { // these stay until their server closes them
		keep(func() {
			if err := traffic.session(1 << 30); errors.Is(err, dtronix.CodeServerShutdown) {
				drained.Add(1)
			}
		})
	}
	testenv.Eventually(t, "the lasting connections", func() bool { return traffic.client.Stats().Opened >= 4 })
	keep(func() { // these come and go
		start := time.Now()
		if err := traffic.session(100); err != nil {
			t.Log(err)
			failed.Add(1)
		}
		if time.Since(start) > replicaDrainDelay/3 {
			stalls.Add(1)
		}
	})
	a.awaitTraffic(t)
	b.awaitTraffic(t)

	start := time.Now()
	a.signal(t, syscall.SIGTERM)
	testenv.Eventually(t, "HAProxy to notice", func() bool { return strings.Contains(proxy.stderr.String(), "echo/a is DOWN") })
	if time.Since(start) > replicaDrainDelay/3 {
		stalls.Add(1)
	}
	accepted := a.received(t)
	a = startReplica(t, a.addr, a.admin)
	a.awaitTraffic(t)
	stop()

	a.signal(t, syscall.SIGTERM)
	b.signal(t, syscall.SIGTERM)
	accepted += a.received(t) + b.received(t)
	if answered := traffic.answered.Load(); answered != accepted || drained.Load() == 0 {
		t.Errorf("%d requests accepted, %d answered; %d connections were told of the shutdown", accepted, answered, drained.Load())
	}
	// The delay covers short connections only if the machine kept up with it.
	if failed.Load() > 0 && stalls.Load() == 0 {
		t.Errorf("%d short connections failed", failed.Load())
	}
}
