//go:build unix

package main

import (
	"io"
	"log/slog"
	"net"
	"net/http"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/framewire-go/framewire/internal/testkit/testenv"
)

func fetchPage(t *testing.T, addr, path string) (status int, body string) {
	t.Helper()
	client := http.Client{Transport: &http.Transport{DisableKeepAlives: true}, Timeout: testenv.Patience}
	response, err := client.Get("http://" + addr + path)
	if err != nil {
		return 0, err.Error()
	}
	defer response.Body.Close()
	content, err := io.ReadAll(response.Body)
	if err != nil {
		t.Fatal(err)
	}
	return response.StatusCode, string(content)
}

func awaitPage(t *testing.T, addr, path string, status int, text string) {
	t.Helper()
	testenv.Eventually(t, path+" with "+text, func() bool {
		got, body := fetchPage(t, addr, path)
		return got == status && strings.Contains(body, text)
	})
}

func TestAdmin(t *testing.T) {
	t.Parallel()
	server, addr := startServe(t, "--proto", "line", "--admin", "127.0.0.1:0", "--drain-delay", "1h")
	admin := server.logged(t, "admin listening", "addr")
	awaitPage(t, admin, "/readyz", http.StatusOK, "ok")
	awaitPage(t, admin, "/debug/pprof/goroutine?debug=1", http.StatusOK, "goroutine profile")
	awaitPage(t, admin, "/nothing", http.StatusNotFound, "")

	converse(t, addr, "one\ntwo\nunfinished")
	for _, sample := range []string{
		`framewire_messages_received_total{server="line"} 2`,
		`framewire_sent_bytes_total{server="line"} 8`,
		`framewire_closes_total{reason="malformed",server="line"} 1`,
		`# TYPE go_goroutines gauge`,
	} {
		awaitPage(t, admin, "/metrics", http.StatusOK, sample+"\n")
	}

	// During the delay the server is live and serving, but not ready.
	server.signal(t, syscall.SIGTERM)
	server.logged(t, "draining", "delay")
	ready, _ := fetchPage(t, admin, "/readyz")
	live, _ := fetchPage(t, admin, "/livez")
	if echo := converse(t, addr, "late\n"); ready != http.StatusServiceUnavailable || live != http.StatusOK || echo != "late\n" {
		t.Errorf("ready %d, live %d, echo %q", ready, live, echo)
	}

	testenv.Eventually(t, "a further signal to end the process", func() bool { return server.cmd.Process.Signal(syscall.SIGTERM) != nil })
	if code := server.wait(t); code != -1 || strings.Contains(server.stderr.String(), "loopback") {
		t.Errorf("exit %d, log:\n%s", code, server.stderr.String())
	}
}

// claimedListener is on loopback, whatever it says.
type claimedListener struct {
	net.Listener
	claim net.Addr
}

func (l claimedListener) Addr() net.Addr { return l.claim }

func TestAdminWarnsBeyondLoopback(t *testing.T) {
	for ip, warns := range map[string]bool{"127.0.0.1": false, "::1": false, "0.0.0.0": true, "::": true, "192.0.2.1": true} {
		listener, err := net.Listen("tcp", "127.0.0.1:0")
		if err != nil {
			t.Fatal(err)
		}
		var log lockedBuffer
		stop := serveAdmin(claimedListener{listener, &net.TCPAddr{IP: net.ParseIP(ip)}}, slog.New(slog.NewTextHandler(&log, nil)), http.NotFoundHandler())
		stop()
		if strings.Contains(log.String(), "level=WARN") != warns {
			t.Errorf("on %s it logged:\n%s", ip, log.String())
		}
	}
}

func TestAdminBoundsItsConnections(t *testing.T) {
	track := closeBeyond(1)
	admit := func() bool {
		c, _ := net.Pipe()
		track(c, http.StateNew)
		return c.SetDeadline(time.Time{}) == nil
	}
	first, second := admit(), admit()
	track(nil, http.StateClosed)
	track(nil, http.StateClosed)
	if third := admit(); !first || second || !third {
		t.Errorf("admitted: %v, %v, %v", first, second, third)
	}
}
