//go:build unix

package main

import (
	"bufio"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/framewire-go/framewire/loadgen"
)

// startBenchServer starts serve, and returns the address that it logs.
func startBenchServer(b *testing.B, server *exec.Cmd) string {
	log, err := server.StderrPipe()
	if err != nil || server.Start() != nil {
		b.Fatal("cannot start the server: ", err)
	}
	line, _ := bufio.NewReader(log).ReadString('\n')
	addr := regexp.MustCompile(`127\.0\.0\.1:\d+`).FindString(line)
	if addr == "" {
		b.Fatalf("the server logged %q", line)
	}
	return addr
}

// loadRound runs a fresh mq server and the generator as two processes, on one
// core each, and returns the result and the CPU time of each whole process.
func loadRound(b *testing.B, flags string) (r *loadgen.Result, generatorCPU, serverCPU time.Duration) {
	self, err := os.Executable()
	if err != nil {
		b.Fatal(err)
	}
	command := func(line string) *exec.Cmd {
		cmd := exec.CommandContext(b.Context(), self, strings.Fields(line)...)
		cmd.Env = append(os.Environ(), "GOMAXPROCS=1")
		return cmd
	}
	server := command("serve --proto mq --listen 127.0.0.1:0")
	addr := startBenchServer(b, server)

	generator := command("load " + addr + " --proto mq --quiet --json - " + flags)
	file, loadErr := generator.Output()
	if err := server.Process.Signal(syscall.SIGTERM); err != nil || server.Wait() != nil || loadErr != nil {
		b.Fatalf("the server ended with %v; the generator ended with %v", server.ProcessState, loadErr)
	}
	cpu := func(p *os.ProcessState) time.Duration { return p.UserTime() + p.SystemTime() }
	return parseLoadResult(b, string(file)), cpu(generator.ProcessState), cpu(server.ProcessState)
}

// BenchmarkLoadCPU reports the generator's CPU time as a multiple of the
// server's, the median over the rounds. On "pipelined" it should be at most 1.5.
func BenchmarkLoadCPU(b *testing.B) {
	for _, w := range [][2]string{{"pipelined", "--depth 128"}, {"pingpong", "--depth 1"}} {
		b.Run(w[0], func(b *testing.B) {
			var ratios, generator, server []float64
			for b.Loop() {
				r, generatorCPU, serverCPU := loadRound(b, "-c 64 --size 40 -d 3s "+w[1])
				ratios = append(ratios, float64(generatorCPU)/float64(serverCPU))
				generator = append(generator, float64(generatorCPU)/float64(r.Succeeded))
				server = append(server, float64(serverCPU)/float64(r.Succeeded))
			}
			b.ReportMetric(0, "ns/op")
			for unit, values := range map[string][]float64{"generator/server": ratios, "generator-ns/msg": generator, "server-ns/msg": server} {
				slices.Sort(values)
				b.ReportMetric(values[len(values)/2], unit)
			}
		})
	}
}

// BenchmarkLoadRate reports how far the achieved rate is from the requested one,
// over a run and in its worst second, in the worst round. The first should be
// under 1%.
func BenchmarkLoadRate(b *testing.B) {
	for _, rate := range []string{"1k", "50k", "1M"} {
		b.Run(rate, func(b *testing.B) {
			var run, second float64
			var lag time.Duration
			for b.Loop() {
				r, _, _ := loadRound(b, "-c 64 --size 40 -d 5s --rate "+rate)
				off := func(achieved float64) float64 {
					return 100 * max(achieved/r.Config.Rate-1, 1-achieved/r.Config.Rate)
				}
				run, lag = max(run, off(r.Throughput())), max(lag, r.Runs[0].Lag.Percentile(50))
				for _, s := range r.Series[:5] {
					second = max(second, off(float64(s.Succeeded)))
				}
			}
			b.ReportMetric(0, "ns/op")
			b.ReportMetric(run, "%-off")
			b.ReportMetric(second, "%-off-worst-second")
			b.ReportMetric(float64(lag.Microseconds()), "median-lag-µs")
		})
	}
}

// BenchmarkLoadLocal runs the generator's busiest paths in this process, for "make pgo" to
// profile. It reports the CPU time of generator and server together.
func BenchmarkLoadLocal(b *testing.B) {
	scenario := filepath.Join(b.TempDir(), "s.yaml")
	const mix = `version: 1
requests:
  - {weight: 8, send: "GET key:{{rand 1 100k}}"}
  - {send: "GET key:{{seq}}", contains: GET}
  - {send: "SET key:{{rand 1 100k}} {{text 32}}", expect: "{{sent}}"}
`
	if err := os.WriteFile(scenario, []byte(mix), 0o600); err != nil {
		b.Fatal(err)
	}
	for _, flags := range []string{"mq", "mq --replies none", "line", "line --scenario FILE", "resp --scenario FILE", "ws --scenario FILE"} {
		b.Run(flags, func(b *testing.B) {
			args := strings.Fields("load --local --quiet --json - --depth 128 -d 2s --proto " + strings.Replace(flags, "FILE", scenario, 1))
			for b.Loop() {
				var file strings.Builder
				if code := run(b.Context(), args, nil, &file, io.Discard); code != 0 {
					b.Fatalf("exit code %d", code)
				}
				r := parseLoadResult(b, file.String())
				b.ReportMetric(float64(r.Runs[0].CPU)/float64(r.Succeeded), "ns/op")
			}
		})
	}
}
