//go:build unix

package main

import (
	"bufio"
	"bytes"
	"context"
	"crypto/tls"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net"
	"net/netip"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/framewire-go/framewire/codec"
	"github.com/framewire-go/framewire/codec/dmtp"
	"github.com/framewire-go/framewire/codec/dtronix"
	"github.com/framewire-go/framewire/codec/parrottalk"
	"github.com/framewire-go/framewire/engine"
	"github.com/framewire-go/framewire/internal/testkit/testcert"
	"github.com/framewire-go/framewire/internal/testkit/testenv"
)

func patientContext(t *testing.T) context.Context {
	ctx, cancel := context.WithTimeout(t.Context(), testenv.Patience)
	t.Cleanup(cancel)
	return ctx
}

// roundTrip sends m on a new connection, which it closes. It returns the reply
// as show prints it, and the connection's own address.
func roundTrip[M any](t *testing.T, addr string, p codec.Protocol[M], security *tls.Config, m *M, show func(*M) string) (string, net.Addr, error) {
	ctx, client := patientContext(t), &engine.Client[M]{Protocol: p, TLS: security, Loops: 1}
	defer func() { _ = client.Shutdown(ctx) }()
	c, err := client.Dial(ctx, addr)
	if err == nil {
		err = c.Send(m)
	}
	if err == nil {
		m, err = c.Receive(ctx)
	}
	if err != nil {
		return "", nil, err
	}
	return show(m), c.LocalAddr(), nil
}

func checkEcho[M any](t *testing.T, addr string, p codec.Protocol[M], security *tls.Config, m *M, show func(*M) string) net.Addr {
	t.Helper()
	got, local, err := roundTrip(t, addr, p, security, m, show)
	if err != nil || got != show(m) {
		t.Fatalf("got %.80s, %v; want %.80s", got, err, show(m))
	}
	return local
}

func showFrames(m *dtronix.Message) string { return fmt.Sprintf("%q", slices.Collect(m.Frames())) }
func showPayload(f *codec.Frame) string    { return string(f.Payload) }

func dialPlain(t *testing.T, addr string) net.Conn {
	t.Helper()
	c, err := net.Dial("tcp", addr)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { c.Close() })
	_ = c.SetDeadline(time.Now().Add(testenv.Patience))
	return c
}

// converse sends request, ends the stream, and returns all that comes back.
func converse(t *testing.T, addr, request string) string {
	t.Helper()
	c := dialPlain(t, addr)
	go func() {
		fmt.Fprint(c, request)
		_ = c.(*net.TCPConn).CloseWrite()
	}()
	reply, _ := io.ReadAll(c) // a reset is a short reply too
	return string(reply)
}

// serverTLSArgs returns the flags for a server with a certificate from ca.
func serverTLSArgs(t *testing.T, ca *testcert.Authority) []string {
	cert, key := testcert.PEM(ca.Issue("127.0.0.1"))
	return []string{"--tls-cert", writeTemp(t, "cert.pem", cert), "--tls-key", writeTemp(t, "key.pem", key)}
}

func TestServeEchoesEveryProtocol(t *testing.T) {
	frames := dtronix.NewMessage([]byte("one"), nil, bytes.Repeat([]byte("x"), 40000))
	frame := &codec.Frame{Payload: []byte("hello")}
	clients := map[string]func(*testing.T, *cliProcess, string){
		"dtronix": func(t *testing.T, _ *cliProcess, addr string) {
			checkEcho(t, addr, dtronix.Secure(), nil, frames, showFrames)
		},
		"mq": func(t *testing.T, _ *cliProcess, addr string) {
			checkEcho(t, addr, dtronix.Plain(), nil, frames, showFrames)
		},
		"dmtp --byte-order little": func(t *testing.T, _ *cliProcess, addr string) {
			checkEcho(t, addr, dmtp.Config{LittleEndian: true}.Protocol(), nil, dmtp.NewMessage("greet", frame.Payload),
				func(m *dmtp.Message) string { return fmt.Sprintf("%s %s", m.Event, m.Data) })
		},
		"parrottalk": func(t *testing.T, server *cliProcess, addr string) {
			pinned := parrottalk.Config{PeerVatID: server.logged(t, "listening", "vat_id")}
			checkEcho(t, addr, pinned.Protocol(), nil, parrottalk.NewMessage(frame.Payload),
				func(m *parrottalk.Message) string { return string(m.Data) })
		},
		"length --length-size 2": func(t *testing.T, _ *cliProcess, addr string) {
			checkEcho(t, addr, codec.LengthPrefix{Size: 2}.Protocol(), nil, frame, showPayload)
		},
		"line": func(t *testing.T, _ *cliProcess, addr string) {
			checkEcho(t, addr, codec.Line(), nil, frame, showPayload)
		},
	}
	for args, client := range clients {
		t.Run(args, func(t *testing.T) {
			t.Parallel()
			server, addr := startServe(t, strings.Fields("--proto "+args)...)
			client(t, server, addr)
			if code := server.stop(t); code != 0 || server.stdout.String() != "" || server.logged(t, "drained", "sent") != "1" {
				t.Errorf("exit %d, output %q, log:\n%s", code, server.stdout.String(), server.stderr.String())
			}
		})
	}
}

func TestServeWithClientCertificates(t *testing.T) {
	t.Parallel()
	ca := testcert.New()
	withMark := append([]byte("\ufeff"), ca.PEM()...)
	_, addr := startServe(t, append(serverTLSArgs(t, ca), "--proto", "line", "--tls-client-ca", writeTemp(t, "ca.pem", withMark))...)
	frame := &codec.Frame{Payload: []byte("hello")}
	checkEcho(t, addr, codec.Line(), &tls.Config{RootCAs: ca.Pool, Certificates: []tls.Certificate{ca.Issue("client")}}, frame, showPayload)
	for _, certs := range [][]tls.Certificate{nil, {testcert.New().Issue("stranger")}} {
		if _, _, err := roundTrip(t, addr, codec.Line(), &tls.Config{RootCAs: ca.Pool, Certificates: certs}, frame, showPayload); err == nil {
			t.Errorf("served a client with %d foreign certificates", len(certs))
		}
	}
}

func TestServeOnUnixSocket(t *testing.T) {
	t.Parallel()
	path := filepath.Join(t.TempDir(), "s")
	server, addr := startServe(t, "--proto", "line", "--listen", "unix:"+path)
	checkEcho(t, addr, codec.Line(), nil, &codec.Frame{Payload: []byte("hello")}, showPayload)
	server.signal(t, os.Interrupt)
	code := server.wait(t)
	if _, err := os.Stat(path); code != 0 || !errors.Is(err, os.ErrNotExist) {
		t.Errorf("exit %d, and of the socket file: %v", code, err)
	}
}

func TestServeFailures(t *testing.T) {
	taken, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	defer taken.Close()
	junk := writeTemp(t, "junk.pem", []byte("junk"))
	for want, args := range map[string][]string{
		"serve: listen tcp":        {"--listen", taken.Addr().String()},
		"--admin: listen tcp":      {"--admin", taken.Addr().String()},
		"--tls-cert: open":         {"--tls-cert", junk + "x", "--tls-key", junk},
		"with --tls-key " + junk:   {"--tls-cert", junk, "--tls-key", junk},
		"holds no PEM certificate": append(serverTLSArgs(t, testcert.New()), "--tls-client-ca", junk),
		"--key: ":                  {"--proto", "parrottalk", "--key", junk},
		"--key-log: open":          {"--proto", "dtronix", "--key-log", junk + "/log"},
	} {
		got := runCLI(t, "", append([]string{"serve", "--proto", "line", "--listen", "127.0.0.1:0"}, args...)...)
		if got.code != exitFailure || !strings.Contains(got.stderr, want) {
			t.Errorf("%q: got %+v, want %q", args, got, want)
		}
	}
}

func TestServeLimits(t *testing.T) {
	t.Parallel()
	server, addr := startServe(t, "--proto", "line", "--max-message-size", "1KiB", "--max-queued-output", "4KiB", "--idle-timeout", "off")
	fits := strings.Repeat(strings.Repeat("x", 1024)+"\n", 200)
	if got := converse(t, addr, fits+strings.Repeat("y", 1025)+"\n"); got != fits {
		t.Errorf("got %d bytes back, want %d", len(got), len(fits))
	}
	if reason := server.logged(t, "connection closed", "reason"); reason != "too_large" {
		t.Errorf("closed for the reason %s", reason)
	}
}

func TestServeLogsAFloodBrieflyAsJSON(t *testing.T) {
	t.Parallel()
	const clients = 200
	path := filepath.Join(t.TempDir(), "s")
	server := startCLI(t, "serve", "--proto", "mq", "--listen", "unix:"+path, "--log-format", "json")
	testenv.Eventually(t, "the server", func() bool { return strings.Contains(server.stderr.String(), `"listening"`) })
	for range clients {
		if _, _, err := roundTrip(t, "unix:"+path, codec.Line(), nil, &codec.Frame{Payload: []byte("no frame")}, showPayload); err == nil {
			t.Fatal("text passed for a frame")
		}
	}
	server.stop(t)
	malformed := 0
	for line := range strings.Lines(server.stderr.String()) {
		var record struct{ Reason string }
		if err := json.Unmarshal([]byte(line), &record); err != nil {
			t.Fatalf("%q: %v", line, err)
		}
		if record.Reason == "malformed" {
			malformed++
		}
	}
	if malformed == 0 || malformed > clients/2 {
		t.Errorf("%d lines for %d bad clients", malformed, clients)
	}
}

// TestKeyLogDecodesACapture records what a server sends, through a relay.
func TestKeyLogDecodesACapture(t *testing.T) {
	for proto, talk := range map[string]func(*testing.T, string){
		"dtronix": func(t *testing.T, addr string) {
			checkEcho(t, addr, dtronix.Secure(), nil, dtronix.NewMessage([]byte("hello")), showFrames)
		},
		"parrottalk": func(t *testing.T, addr string) {
			checkEcho(t, addr, parrottalk.Config{}.Protocol(), nil, parrottalk.NewMessage([]byte("hello")),
				func(m *parrottalk.Message) string { return string(m.Data) })
		},
	} {
		t.Run(proto, func(t *testing.T) {
			t.Parallel()
			keyLog := filepath.Join(t.TempDir(), "keys")
			_, addr := startServe(t, "--proto", proto, "--key-log", keyLog)
			relay, captured := startRecordingRelay(t, addr)
			talk(t, relay)

			if info, err := os.Stat(keyLog); err != nil || info.Mode().Perm() != 0o600 {
				t.Fatalf("the key log: %v, %v", info, err)
			}
			line, _ := os.ReadFile(keyLog)
			got := runCLI(t, <-captured, "decode", "--proto", proto, "--secret", strings.Fields(string(line))[2])
			if got.code != 0 || !strings.Contains(got.stdout, `"68656c6c6f"`) {
				t.Errorf("got %+v", got)
			}
		})
	}
}

func startRecordingRelay(t *testing.T, to string) (addr string, fromServer <-chan string) {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { listener.Close() })
	server, captured := dialPlain(t, to), make(chan string, 1)
	go func() {
		var record strings.Builder
		if client, err := listener.Accept(); err == nil {
			go func() {
				_, _ = io.Copy(server, client)
				_ = server.(*net.TCPConn).CloseWrite()
			}()
			_, _ = io.Copy(io.MultiWriter(&record, client), server)
			client.Close()
		}
		captured <- record.String()
	}()
	return listener.Addr().String(), captured
}

func TestServeWithProxyProtocol(t *testing.T) {
	t.Parallel()
	server, addr := startServe(t, "--proto", "line", "--proxy-protocol", "--log-level", "debug")
	if got := converse(t, addr, "PROXY TCP4 192.0.2.1 192.0.2.2 1111 2222\r\nhello\n"); got != "hello\n" {
		t.Errorf("got %q", got)
	}
	if remote := server.logged(t, "connection closed", "remote"); remote != "192.0.2.1:1111" {
		t.Errorf("logged the client as %s", remote)
	}
	if got := converse(t, addr, "hello\n"); got != "" {
		t.Errorf("without a header, got %q", got)
	}
}

func TestTrustedProxies(t *testing.T) {
	for _, c := range []struct {
		flags proxyFlags
		want  string
	}{
		{proxyFlags{}, ""},
		{proxyFlags{enabled: true}, "127.0.0.1 ::1"},
		{proxyFlags{true, []string{"::ffff:10.0.0.7", " fd00::/64"}}, "127.0.0.1 ::1 10.0.0.7 fd00::9"},
		{proxyFlags{true, []string{"10.0.0.0/24"}}, "127.0.0.1 ::1 10.0.0.7 10.0.0.8"},
	} {
		prefixes, err := c.flags.trusted()
		got := slices.DeleteFunc(strings.Fields("127.0.0.1 ::1 10.0.0.7 10.0.0.8 fd00::9 192.0.2.1"), func(ip string) bool {
			return !slices.ContainsFunc(prefixes, func(p netip.Prefix) bool { return p.Contains(netip.MustParseAddr(ip)) })
		})
		if strings.Join(got, " ") != c.want || err != nil {
			t.Errorf("%+v trusts %s, %v", c.flags, got, err)
		}
	}
}

func TestSignalAnswersWhatHasArrived(t *testing.T) {
	t.Parallel()
	server, addr := startServe(t, "--proto", "line")
	c := dialPlain(t, addr)
	fmt.Fprint(c, "first\nsec")
	replies := bufio.NewReader(c)
	if got, err := replies.ReadString('\n'); got != "first\n" {
		t.Fatalf("got %q, %v", got, err)
	}
	server.signal(t, syscall.SIGTERM)
	server.logged(t, "draining", "delay")
	fmt.Fprint(c, "ond\n")
	if got, err := io.ReadAll(replies); string(got) != "second\n" || err != nil {
		t.Errorf("got %q, %v", got, err)
	}
	if code := server.wait(t); code != 0 {
		t.Errorf("exit %d", code)
	}
}
