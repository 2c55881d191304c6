//go:build unix

package main

import (
	"bytes"
	"fmt"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/framewire-go/framewire/aesblock"
	"github.com/framewire-go/framewire/cmd/framewire/internal/proto"
	"github.com/framewire-go/framewire/internal/testkit/testcert"
	"github.com/framewire-go/framewire/internal/testkit/testenv"
	"github.com/framewire-go/framewire/loadgen"
)

// loadArgs splits a command line, and keeps a busy machine from timing it out.
func loadArgs(line string, more ...string) []string {
	return slices.Concat([]string{"load", "--timeout", testenv.Patience.String()}, strings.Fields(line), more)
}

func parseLoadResult(tb testing.TB, file string) *loadgen.Result {
	tb.Helper()
	results, err := loadgen.ReadResults(strings.NewReader(file))
	if len(results) != 1 {
		tb.Fatalf("got %d results, and %v", len(results), err)
	}
	return results[0]
}

// passingLoad runs a load test that must exit 0.
func passingLoad(t *testing.T, line string, more ...string) *loadgen.Result {
	t.Helper()
	got := runCLI(t, "", loadArgs("--json - "+line, more...)...)
	if got.code != 0 {
		t.Fatalf("exit code %d:\n%s", got.code, got.stderr)
	}
	return parseLoadResult(t, got.stdout)
}

func TestLoadEveryProtocol(t *testing.T) {
	t.Parallel()
	for _, p := range proto.All() {
		for _, transport := range []string{"", " --tls"} {
			line := "--local -c 2 -n 40 --proto " + p.Name + transport
			if p.Name == "raw" || p.Name == "resp" { // these have no empty request
				line += " --depth 4 --size 1-100kB"
			} else if p.Name != "mqttmtd" {
				line += " --depth 4 --size 0-100kB"
			}
			t.Run(p.Name+transport, func(t *testing.T) {
				t.Parallel()
				if r := passingLoad(t, line); r.Succeeded != 40 || r.TLS != (transport != "" || p.Name == "mqttmtd") {
					t.Errorf("%d succeeded, TLS %v", r.Succeeded, r.TLS)
				}
			})
		}
	}
}

func TestLoadFrontDoor(t *testing.T) {
	t.Parallel()
	got := runCLI(t, "", loadArgs("--local --proto dtronix -c 4")...)
	for _, want := range []string{"dtronix on 127.0.0.1:", "answered and verified in", "p99", "Errors      none", "AES kernel " + aesblock.Kernel()} {
		if !strings.Contains(got.stdout, want) {
			t.Errorf("the report lacks %q:\n%s", want, got.stdout)
		}
	}
	if progress := regexp.MustCompile(`(?m)^ +[123]s .*errors 0$`).FindAllString(got.stderr, -1); got.code != 0 || len(progress) != 3 {
		t.Errorf("exit code %d, progress:\n%s", got.code, got.stderr)
	}
}

func TestLoadOverTLSAndUnixSocket(t *testing.T) {
	t.Parallel()
	authority := testcert.New()
	cert, key := testcert.PEM(authority.Issue("localhost"))
	ca, pair := writeTemp(t, "ca", authority.PEM()), []string{"--tls-cert", writeTemp(t, "cert", cert), "--tls-key", writeTemp(t, "key", key)}
	_, addr := startServe(t, append(pair, "--proto", "dmtp", "--tls-client-ca", ca, "--listen", "unix:"+filepath.Join(t.TempDir(), "s"))...)
	if r := passingLoad(t, "--proto dmtp -c 2 -n 30 --churn 5", append(pair, addr, "--tls-ca", ca)...); r.Succeeded != 30 || r.Handshakes.Count() != 6 {
		t.Errorf("%d succeeded on %d connections", r.Succeeded, r.Handshakes.Count())
	}
	if got := runCLI(t, "", loadArgs("--proto dmtp --tls", addr)...); got.code != exitFailure || !strings.Contains(got.stderr, "certificate") {
		t.Errorf("an untrusted server gives %+v", got)
	}
}

func TestLoadAgreesWithRedis(t *testing.T) {
	t.Parallel()
	socket := filepath.Join(t.TempDir(), "s")
	startProcess(t, exec.CommandContext(t.Context(), testenv.Program(t, "redis-server"), "--port", "0", "--unixsocket", socket, "--save", "", "--dir", t.TempDir()))
	pings := func() (calls int64, up bool) {
		conn, err := net.Dial("unix", socket)
		if err != nil {
			return 0, false
		}
		defer conn.Close()
		var info bytes.Buffer
		fmt.Fprint(conn, "INFO commandstats\r\nQUIT\r\n")
		if _, err := info.ReadFrom(conn); err != nil {
			t.Fatal(err)
		}
		if m := regexp.MustCompile(`cmdstat_ping:calls=(\d+)`).FindStringSubmatch(info.String()); m != nil {
			calls, _ = strconv.ParseInt(m[1], 10, 64)
		}
		return calls, true
	}
	testenv.Eventually(t, "redis-server", func() bool { _, up := pings(); return up })

	var sent int64
	for _, line := range []string{"--expect +PONG -d 300ms --depth 16", "--replies count -r 2k -d 300ms"} {
		r := passingLoad(t, "--proto line --payload PING -c 8 "+line, "unix:"+socket)
		sent += r.Succeeded
		if calls, _ := pings(); calls != sent || r.Succeeded == 0 {
			t.Errorf("%s: the generator has counted %d in all, and Redis %d", line, sent, calls)
		}
	}
	got := runCLI(t, "", loadArgs("--proto line --payload PING -c 1 -n 5 --threshold errors<=100%", "unix:"+socket)...)
	if got.code != exitFailure || !strings.Contains(got.stdout, `got "+PONG"`) || !strings.Contains(got.stderr, "--expect") {
		t.Errorf("taking Redis for an echo gives %+v", got)
	}
}

func TestLoadExitCodes(t *testing.T) {
	t.Parallel()
	absent := filepath.Join(t.TempDir(), "absent")
	const quick = "--local --proto line -c 1 -n 5 "
	for _, c := range []struct {
		line, says string
		code       int
	}{
		{quick + "--threshold p99<1h,errors<=0", "", 0},
		{quick + "--size 0", "", 0},
		{quick + "--replies none", "", 0},
		{quick + "--threshold p99<1ns", "p99<1ns", exitVerdict},
		{quick + "--threshold throughput>1,000,000,000", "throughput>1,000,000,000", exitVerdict},
		{quick + "--expect other", "5 corrupted", exitFailure},
		{quick + "--json " + absent + "/r.json", "--json: cannot write", exitFailure},
		{quick + "--payload-lines " + absent, "--payload-lines", exitFailure},
		{"--proto mq unix:" + absent, "cannot connect", exitFailure},
		{"--local --proto length --length-size 1 --size 300", "cannot send a payload of 300 bytes", exitFailure},
		{"--proto mq", "or --local", exitUsage},
		{"--proto mq localhost", "127.0.0.1:9000", exitUsage},
		{quick + "-d 10", `--duration" flag: "10" is not a time with a unit, such as 500ms`, exitUsage},
		{quick + "-r fast", `--rate" flag: "fast" is not a rate such as`, exitUsage},
		{quick + "-r 0", "--rate must be above zero", exitUsage},
		{quick + "-c 0", `--connections" flag: give a value above zero`, exitUsage},
		{quick + "--size 9-8", "16-4KiB", exitUsage},
		{quick + "--depth 1M", "32768", exitUsage},
		{quick + "--stages 10s", "10s:5k", exitUsage},
		{quick + "--shard 4/4", "0/4", exitUsage},
		{quick + "--shard 0/4", "--start-at", exitUsage},
		{quick + "--start-at 2026-01-02T03:04:05", "with its zone", exitUsage},
		{quick + "--threshold p99", "'p99<5ms'", exitUsage},
		{quick + "--search", "p99<5ms", exitUsage},
		{quick + "--size 4 --payload x", "payload", exitUsage},
		{quick + "--expect x --replies count", "--expect", exitUsage},
		{quick + "--json a --html ./a", "the same file", exitUsage},
		{quick + "--topic t", "does not apply", exitUsage},
		{quick + "--tls-insecure", "its own certificates", exitUsage},
		{"--local --proto mqttmtd --size 4", "--size does not apply", exitUsage},
		{"--local --proto mqttmtd --topic site/#", "needs --subscribe", exitUsage},
		{"--local --proto mqttmtd --tokens 5", "--tokens", exitUsage},
		{"--proto mqttmtd unix:" + absent, "--verifier", exitUsage},
	} {
		if got := runCLI(t, "", loadArgs(c.line)...); got.code != c.code || !strings.Contains(got.stderr, c.says) {
			t.Errorf("%s: exit code %d, want %d with %q:\n%s", c.line, got.code, c.code, c.says, got.stderr)
		}
	}
}

func TestLoadPayloadFiles(t *testing.T) {
	t.Parallel()
	file := writeTemp(t, "payloads", []byte("\ufeffone\r\n\r\nthree\r\n"))
	if r := passingLoad(t, "--local --proto line -c 1 -n 4 --payload-lines", file); r.PayloadBytes != 2*(3+5) {
		t.Errorf("two rounds of lines came to %d bytes", r.PayloadBytes)
	}
	if r := passingLoad(t, "--local --proto mq -c 1 -n 4 --payload-file", file); r.PayloadBytes != 4*17 {
		t.Errorf("four of the file came to %d bytes", r.PayloadBytes)
	}
	if got := runCLI(t, "", loadArgs("--local --proto mq --payload-file", file, "--json", file)...); got.code != exitUsage {
		t.Errorf("writing over the payloads gives %+v", got)
	}
}

func TestLoadInterrupted(t *testing.T) {
	t.Parallel()
	path := filepath.Join(t.TempDir(), "result.json")
	p := startCLI(t, loadArgs("--local --proto mq -c 2 -r 200 -d 1h --json", path)...)
	testenv.Eventually(t, "progress", func() bool { return strings.Contains(p.stderr.String(), "p99") })
	p.signal(t, os.Interrupt)
	code := p.wait(t)
	file, _ := os.ReadFile(path)
	if r := parseLoadResult(t, string(file)); code != exitFailure || !r.Interrupted || r.Succeeded == 0 || !strings.Contains(p.stdout.String(), "interrupted") {
		t.Errorf("exit code %d, %d succeeded:\n%s", code, r.Succeeded, p.stdout.String())
	}
}

func TestLoadSearch(t *testing.T) {
	t.Parallel()
	got := runCLI(t, "", loadArgs("--local --proto mq -c 2 --search -r 400 -d 100ms --threshold p50<1ns")...)
	if got.code != exitVerdict || strings.Count(got.stderr, "trial at") != 3 || !strings.Contains(got.stdout, "no rate passed") {
		t.Errorf("got %+v", got)
	}
}

func TestLoadShardsInSeveralProcesses(t *testing.T) {
	t.Parallel()
	server, addr := startServe(t, "--proto", "mq")
	dir, start := t.TempDir(), time.Now().Add(1500*time.Millisecond)
	var (
		files  []string
		shards []*cliProcess
	)
	for i := range 3 {
		files = append(files, filepath.Join(dir, fmt.Sprint(i, ".json")))
		shards = append(shards, startCLI(t, loadArgs("--proto mq -c 8 -r 2k -d 500ms --threshold throughput>1", addr,
			"--shard", fmt.Sprint(i, "/3"), "--start-at", start.Format(time.RFC3339Nano), "--json", files[i])...))
	}
	for _, p := range shards {
		if code := p.wait(t); code != 0 {
			t.Fatalf("exit code %d:\n%s", code, p.stderr.String())
		}
	}
	server.stop(t)
	files = slices.Clip(files) // the cases below append to it

	page := filepath.Join(dir, "report.html")
	got := runCLI(t, "", append([]string{"report", "--json", "-", "--html", page}, files...)...)
	r := parseLoadResult(t, got.stdout)
	if received := server.logged(t, "drained", "received"); got.code != 0 || r.Succeeded != 1000 || received != "1000" || r.Handshakes.Count() != 8 {
		t.Errorf("exit code %d; %d succeeded on %d connections, and the server received %s", got.code, r.Succeeded, r.Handshakes.Count(), received)
	}
	for _, run := range r.Runs {
		if !run.Start.Equal(start) && (run.Start.Before(start) || !strings.Contains(got.stderr, "missed the agreed start")) {
			t.Errorf("shard %d began at %v, not %v, and the report says:\n%s", run.Shard, run.Start, start, got.stderr)
		}
	}
	if html, _ := os.ReadFile(page); !bytes.Contains(html, []byte("3 of 3 shards")) {
		t.Errorf("the page is %.100q", html)
	}

	var all []byte
	for _, file := range files {
		text, err := os.ReadFile(file)
		if err != nil {
			t.Fatal(err)
		}
		all = append(all, text...)
	}
	joined := writeTemp(t, "joined.json", all)

	for _, c := range []struct {
		args []string
		says string
		code int
	}{
		{[]string{joined}, "3 of 3 shards", 0},
		{[]string{files[1], joined}, "result 2 of " + joined + ": shard 1/3 is repeated", exitFailure},
		{[]string{files[0], files[2]}, "no result for shard 1/3", exitFailure},
		{[]string{files[0], files[2], "--partial"}, "lack 1 of the 3 shards", 0},
		{append(files, files[1]), "1.json: shard 1/3 is repeated", exitFailure},
		{append(files, "--threshold", "throughput>3k"), "throughput>3k", exitVerdict},
		{append(files, "--json", files[0]), "also being read", exitUsage},
		{append(files, page), "report.html: not a load result", exitFailure},
	} {
		if got := runCLI(t, "", append([]string{"report"}, c.args...)...); got.code != c.code || !strings.Contains(got.stdout+got.stderr, c.says) {
			t.Errorf("want exit code %d with %q, got %+v", c.code, c.says, got)
		}
	}
}

func FuzzLoadFlags(f *testing.F) {
	for _, seed := range []string{"10s:5k,1m:0", "16-4KiB", "1/4", "2026-01-02 03:04:05Z", "one\r\n\r\ntwo"} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, text string) {
		if stages, err := parseStages(text); err == nil {
			_ = loadgen.Config{Stages: stages}.Validate()
		}
		if lowest, highest, err := parseSizes(text); err == nil && (lowest < 0 || lowest > highest) {
			t.Errorf("sizes %d to %d", lowest, highest)
		}
		if shard, shards, err := parseShard(text); err == nil && (shard < 0 || shard >= shards) {
			t.Errorf("shard %d/%d", shard, shards)
		}
		_, _ = parseStart(text)
		lines, _ := splitPayloadLines([]byte(text))
		for _, line := range lines {
			if len(line) == 0 || bytes.ContainsAny(line, "\r\n") {
				t.Errorf("the line %q", line)
			}
		}
	})
}
