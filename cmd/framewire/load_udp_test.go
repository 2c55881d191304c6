//go:build unix

package main

import (
	"net"
	"path/filepath"
	"strings"
	"sync"
	"testing"

	"github.com/framewire-go/framewire/cmd/framewire/internal/proto"
	"github.com/framewire-go/framewire/loadgen"
)

// startLossyEcho starts a UDP server that sends datagram n back as often as copies says.
func startLossyEcho(t *testing.T, copies func(n int) int) string {
	t.Helper()
	conn, err := net.ListenPacket("udp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	var running sync.WaitGroup
	t.Cleanup(func() {
		conn.Close()
		running.Wait()
	})
	running.Go(func() {
		for n, buffer := 0, make([]byte, 1<<16); ; n++ {
			size, from, err := conn.ReadFrom(buffer)
			if err != nil {
				return
			}
			for range copies(n) {
				_, _ = conn.WriteTo(buffer[:size], from)
			}
		}
	})
	return "udp:" + conn.LocalAddr().String()
}

func TestLoadEveryProtocolOverUDP(t *testing.T) {
	t.Parallel()
	for _, p := range proto.All() {
		t.Run(p.Name, func(t *testing.T) {
			t.Parallel()
			line := "-c 2 -n 40 --depth 4 --size 3-2kB --proto " + p.Name
			addr := startLossyEcho(t, func(n int) int { return max(2-n, 1) })
			if p.Uses&proto.ForCarrying == 0 { // it has a handshake
				if got := runCLI(t, "", loadArgs(line, addr)...); got.code != exitUsage || !strings.Contains(got.stderr, "udp: address") {
					t.Errorf("exit code %d:\n%s", got.code, got.stderr)
				}
			} else if r := passingLoad(t, line, addr); r.Succeeded != 40 || *r.Datagrams != (loadgen.Datagrams{Repeated: 1}) {
				t.Errorf("%d succeeded, with %+v", r.Succeeded, r.Datagrams)
			}
		})
	}
}

func TestLoadOverUDPExitsByItsThreshold(t *testing.T) {
	t.Parallel()
	addr := startLossyEcho(t, func(n int) int { return min(n, 1) })
	file := filepath.Join(t.TempDir(), "result.json")
	got := runCLI(t, "", "load", addr, "--proto", "raw", "-c", "2", "-n", "20", "--timeout", "2s", "--json", file)
	if got.code != 1 || !strings.Contains(got.stdout, "1 lost, 0 late") {
		t.Fatalf("exit code %d:\n%s%s", got.code, got.stdout, got.stderr)
	}
	for threshold, want := range map[string]int{"errors<6%": 0, "errors<4%": 3} {
		if got := runCLI(t, "", "report", file, "--threshold", threshold); got.code != want {
			t.Errorf("%s: exit code %d:\n%s", threshold, got.code, got.stderr)
		}
	}
}

func TestUDPUsageErrors(t *testing.T) {
	t.Parallel()
	addr := startLossyEcho(t, func(int) int { return 1 })
	for line, want := range map[string]string{
		"load ADDR --proto raw --tls":          "no --tls flags",
		"load ADDR --proto raw --tls-insecure": "no --tls flags",
		"load ADDR --proto line --over ws":     "--over ws",
		"load ADDR --proto raw --reply-size 4": "--reply-size",
		"load ADDR --proto raw --churn 1":      "no churn",
		"load ADDR --proto raw --size 64KiB":   "does not fit",
		"load udp:127.0.0.1:x --proto raw":     "such as udp:",
		"load udp:127.0.0.1:0 --proto raw":     "such as udp:",
		"profile ADDR":                         "no udp: address",
		"profile -- ADDR":                      "no udp: address",
		"profile --admin ADDR":                 "no udp: address",
	} {
		got := runCLI(t, "", strings.Fields(strings.Replace(line, "ADDR", addr, 1))...)
		if got.code != exitUsage || !strings.Contains(got.stderr, want) {
			t.Errorf("%s: exit code %d:\n%s", line, got.code, got.stderr)
		}
	}
}
