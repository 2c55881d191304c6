//go:build unix

package main

import (
	"encoding/csv"
	"fmt"
	"strconv"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/framewire-go/framewire/internal/testkit/testredis"
)

// BenchmarkBesideRedis runs redis-benchmark against this server and redis-server
// in turn, once for each iteration, so that a machine's drift falls on both:
//
//	go test -run '^$' -bench BesideRedis -benchtime 5x ./examples/redis
//
// This server gets one event loop, as Redis has one thread for commands. Where
// redis-benchmark is the bottleneck the rates come out alike, so each server's
// CPU time for a command is reported too.
func BenchmarkBesideRedis(b *testing.B) {
	peer := testredis.StartTCP(b)
	servers := []struct {
		name, addr string
		cpu        func() time.Duration
	}{
		{"framewire", start(b, 1<<30, 1), ownCPU},
		{"redis", peer.Client.Options().Addr, func() time.Duration { return redisCPU(b, peer) }},
	}
	for _, load := range []struct{ depth, commands int }{{1, 50_000}, {16, 500_000}} {
		for _, command := range []string{"set", "get"} {
			args := strings.Fields(fmt.Sprintf("-t %s -P %d -n %d -c 50 -d 64 -r 100000 --csv", command, load.depth, load.commands))
			b.Run(fmt.Sprintf("%s/P=%d", command, load.depth), func(b *testing.B) {
				var seconds, cpu [2]float64
				for _, server := range servers { // so that a GET finds a value
					tool(b, "redis-benchmark", server.addr, "", strings.Fields("-t set -P 64 -n 500000 -d 64 -r 100000 -q")...)
				}
				for b.Loop() {
					for i, server := range servers {
						before := server.cpu()
						seconds[i] += float64(load.commands) / rate(b, tool(b, "redis-benchmark", server.addr, "", args...))
						cpu[i] += float64(server.cpu() - before)
					}
				}
				total := float64(b.N * load.commands)
				for i, server := range servers {
					b.ReportMetric(total/seconds[i], server.name+"-commands/s")
					b.ReportMetric(cpu[i]/total, server.name+"-cpu-ns/command")
				}
				b.ReportMetric(seconds[1]/seconds[0], "rate-ratio")
				b.ReportMetric(0, "ns/op")
			})
		}
	}
}

// rate reads the commands a second from the output of redis-benchmark --csv.
func rate(b *testing.B, output string) float64 {
	rows, err := csv.NewReader(strings.NewReader(output)).ReadAll()
	if err != nil || len(rows) != 2 || rows[0][1] != "rps" {
		b.Fatalf("unexpected output, %v:\n%s", err, output)
	}
	return number(b, rows[1][1])
}

func number(b *testing.B, text string) float64 {
	n, err := strconv.ParseFloat(text, 64)
	if err != nil {
		b.Fatal(err)
	}
	return n
}

func ownCPU() time.Duration {
	var usage syscall.Rusage
	_ = syscall.Getrusage(syscall.RUSAGE_SELF, &usage) // it fails only for bad arguments
	return time.Duration(usage.Utime.Nano() + usage.Stime.Nano())
}

func redisCPU(b *testing.B, server *testredis.Server) time.Duration {
	info := server.Client.InfoMap(b.Context(), "cpu")
	seconds := number(b, info.Item("CPU", "used_cpu_user")) + number(b, info.Item("CPU", "used_cpu_sys"))
	return time.Duration(seconds * float64(time.Second))
}
