//go:build linux

package main

// These benchmarks measure the generator beside other clients of the same server.

import (
	"io"
	"net"
	"os"
	"os/exec"
	"runtime"
	"slices"
	"strconv"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/framewire-go/framewire/internal/testkit/testenv"
	"github.com/framewire-go/framewire/internal/testkit/testredis"
)

// runClient returns a program's output, and the CPU time of its whole process.
func runClient(b *testing.B, program, line string) (output string, cpu time.Duration) {
	cmd := exec.CommandContext(b.Context(), program, strings.Fields(line)...)
	out, err := cmd.Output()
	if err != nil {
		b.Fatalf("%s %s: %v", program, line, err)
	}
	return string(out), cmd.ProcessState.UserTime() + cmd.ProcessState.SystemTime()
}

// reportPair reports the medians over the rounds of our figure, the peer's, and
// their ratio within a round.
func reportPair(b *testing.B, unit string, ours, peers []float64) {
	ratios := make([]float64, len(ours))
	for i := range ours {
		ratios[i] = ours[i] / peers[i]
	}
	b.ReportMetric(0, "ns/op")
	for name, values := range map[string][]float64{"ours-" + unit: ours, "peer-" + unit: peers, "ours/peer": ratios} {
		slices.Sort(values)
		b.ReportMetric(values[len(values)/2], name)
	}
}

// BenchmarkLoadBesideRedisBenchmark reports the CPU time for each request of the
// manual's Redis mix. redis-benchmark cannot mix commands, so it sends the same
// numbers of each, one kind after the other.
func BenchmarkLoadBesideRedisBenchmark(b *testing.B) {
	peer, mix := testenv.Program(b, "redis-benchmark"), documented(b, "mix.yaml")
	addr := testredis.StartTCP(b).Client.Options().Addr
	host, port, _ := net.SplitHostPort(addr)
	for _, w := range []struct{ depth, requests int }{{1, 200_000}, {16, 1_000_000}} {
		depth := strconv.Itoa(w.depth)
		b.Run("depth="+depth, func(b *testing.B) {
			var ours, peers []float64
			for b.Loop() {
				_, cpu := runClient(b, os.Args[0], "load -q --proto resp -c 50 --depth "+depth+" -n "+strconv.Itoa(w.requests)+" --scenario "+mix+" "+addr)
				common := "-q -c 50 -r 100000 -d 32 -h " + host + " -p " + port + " -P " + depth
				_, sets := runClient(b, peer, common+" -t set -n "+strconv.Itoa(w.requests/10))
				_, gets := runClient(b, peer, common+" -t get -n "+strconv.Itoa(w.requests/10*9))
				ours, peers = append(ours, float64(cpu)/float64(w.requests)), append(peers, float64(sets+gets)/float64(w.requests))
			}
			reportPair(b, "ns/request", ours, peers)
		})
	}
}

// BenchmarkLoadPacing reports the median latency of an idle server at 2,000
// requests a second, beside that which a precise client finds.
func BenchmarkLoadPacing(b *testing.B) {
	server := exec.CommandContext(b.Context(), os.Args[0], "serve", "--proto", "line", "--listen", "127.0.0.1:0")
	addr := startBenchServer(b, server)
	defer func() { _, _ = server.Process.Kill(), server.Wait() }()
	var ours, peers []float64
	for b.Loop() {
		file, _ := runClient(b, os.Args[0], "load -q --json - --proto line -c 1 -r 2000 -d 1s "+addr)
		ours = append(ours, float64(parseLoadResult(b, file).Latency.Percentile(50))/1e3)
		peers = append(peers, float64(preciseMedian(b, addr, 2000))/1e3)
	}
	reportPair(b, "µs", ours, peers)
}

// preciseMedian sends a second of lines from one thread, which spins until each is
// due and then blocks in the kernel until its echo comes.
func preciseMedian(b *testing.B, addr string, rate int) time.Duration {
	conn, err := net.Dial("tcp", addr)
	if err != nil {
		b.Fatal(err)
	}
	defer conn.Close()
	file, err := conn.(*net.TCPConn).File()
	if err != nil {
		b.Fatal(err)
	}
	defer file.Close()
	if err := syscall.SetNonblock(int(file.Fd()), false); err != nil {
		b.Fatal(err)
	}
	runtime.LockOSThread()
	defer runtime.UnlockOSThread()

	line, latencies, start := []byte(strings.Repeat("x", 40)+"\n"), make([]time.Duration, rate), time.Now()
	for i := range latencies {
		due := time.Duration(i+1) * time.Second / time.Duration(rate)
		for time.Since(start) < due { // a sleep would overrun
		}
		if _, err := file.Write(line); err != nil {
			b.Fatal(err)
		}
		if _, err := io.ReadFull(file, line); err != nil {
			b.Fatal(err)
		}
		latencies[i] = time.Since(start) - due
	}
	slices.Sort(latencies)
	return latencies[rate/2]
}
