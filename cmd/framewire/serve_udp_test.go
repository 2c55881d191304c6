//go:build unix

package main

import (
	"io"
	"net"
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/framewire-go/framewire/internal/testkit/testenv"
)

func TestServeEchoesDatagrams(t *testing.T) {
	for args, c := range map[string]struct {
		send, want []string
		dropped    string
	}{
		"--proto raw --max-message-size 8": {[]string{"too long for it", "a\nb", "12345678"}, []string{"a\nb", "12345678"}, "truncated"},
		"--proto line":                     {[]string{"half", "a\nb\n"}, []string{"a\n", "b\n"}, "malformed"},
		"--proto line --unterminated":      {[]string{"", "a\nb"}, []string{"a\n", "b\n"}, "empty"},
	} {
		t.Run(args, func(t *testing.T) {
			t.Parallel()
			server := startCLI(t, strings.Fields("serve --listen udp:127.0.0.1:0 --admin 127.0.0.1:0 "+args)...)
			addr, isUDP := strings.CutPrefix(server.logged(t, "listening", "addr"), "udp:")
			conn, err := net.Dial("udp", addr)
			if err != nil || !isUDP {
				t.Fatalf("dialling %q: %v", addr, err)
			}
			defer conn.Close()
			_ = conn.SetDeadline(time.Now().Add(testenv.Patience))
			for _, datagram := range c.send {
				_, _ = conn.Write([]byte(datagram))
			}
			for _, want := range c.want {
				got := make([]byte, 100)
				if n, err := conn.Read(got); string(got[:n]) != want {
					t.Fatalf("got %q, %v; want %q", got[:n], err, want)
				}
			}

			response, err := http.Get("http://" + server.logged(t, "admin listening", "addr") + "/metrics")
			if err != nil {
				t.Fatal(err)
			}
			defer response.Body.Close()
			page, _ := io.ReadAll(response.Body)
			if series := `framewire_datagrams_dropped_total{reason="` + c.dropped + `",server="` + strings.Fields(args)[1] + `"} 1`; !strings.Contains(string(page), series) {
				t.Errorf("the metrics lack %s", series)
			}
			if code := server.stop(t); code != 0 || !strings.Contains(server.stderr.String(), "sent=2 dropped."+c.dropped+"=1\n") {
				t.Errorf("exit %d, log:\n%s", code, server.stderr.String())
			}
		})
	}
}

func TestServeRefusesWhatDatagramsCannotDo(t *testing.T) {
	const udp = "--listen udp:127.0.0.1:0 "
	for args, says := range map[string]string{
		udp + "--proto dtronix":                  "has a handshake",
		udp + "--proto ws":                       "has a handshake",
		udp + "--proto line --over ws":           "has a handshake",
		udp + "--proto raw --tls-cert c.pem":     "--tls-cert does not apply",
		udp + "--proto raw --proxy-protocol":     "--proxy-protocol does not apply",
		udp + "--proto raw --idle-timeout 1s":    "--idle-timeout does not apply",
		"--proto raw --listen udp:127.0.0.1:dns": "udp:127.0.0.1:9000",
		"--proto raw --admin udp:127.0.0.1:0":    "want an address",
	} {
		if r := runCLI(t, "", strings.Fields("serve "+args)...); r.code != 2 || !strings.Contains(r.stderr, says) {
			t.Errorf("%s: exit %d and %q, want 2 and %q", args, r.code, r.stderr, says)
		}
	}
}
