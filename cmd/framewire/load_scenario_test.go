//go:build unix

package main

import (
	"cmp"
	"context"
	"fmt"
	"net/netip"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/framewire-go/framewire/cmd/framewire/internal/proto"
	"github.com/framewire-go/framewire/codec"
	"github.com/framewire-go/framewire/codec/websocket"
	"github.com/framewire-go/framewire/engine"
	"github.com/framewire-go/framewire/internal/testkit/testcert"
	"github.com/framewire-go/framewire/internal/testkit/testredis"
)

// documented saves the block of the manual that begins with a comment of its name.
func documented(tb testing.TB, name string) string {
	tb.Helper()
	basics, basicsErr := os.ReadFile("../../docs/load-testing.md")
	conversations, err := os.ReadFile("../../docs/conversations.md")
	err = cmp.Or(basicsErr, err)
	_, block, found := strings.Cut(string(basics)+string(conversations), "```yaml\n# "+name+"\n")
	block, _, _ = strings.Cut(block, "```")
	path := filepath.Join(tb.TempDir(), name)
	if !found || os.WriteFile(path, []byte(block), 0o600) != nil {
		tb.Fatalf("cannot save %s from the manual: %v", name, err)
	}
	return path
}

func TestLoadRedisMixAgreesWithRedis(t *testing.T) {
	t.Parallel()
	server, mix := testredis.Start(t), documented(t, "mix.yaml")
	addr := "unix:" + server.Client.Options().Addr
	for _, line := range []string{"-d 300ms", "-n 20k --depth 16", "-r 5k -d 300ms --threshold get:p99<1m,set:errors<=0"} {
		server.Client.ConfigResetStat(t.Context())
		r := passingLoad(t, "--proto resp -c 8 "+line, addr, "--scenario", mix)
		stats := server.Client.Info(t.Context(), "commandstats").Val()
		for _, p := range r.ByRequest {
			if !strings.Contains(stats, fmt.Sprintf("cmdstat_%s:calls=%d,", p.Name, p.Succeeded)) {
				t.Errorf("%s: %d of %s succeeded, and Redis has:\n%s", line, p.Succeeded, p.Name, stats)
			}
		}
		if len(r.ByRequest) != 2 || r.Config.Count > 0 && (r.ByRequest[1].Succeeded < 1800 || r.ByRequest[1].Succeeded > 2200) {
			t.Errorf("%s: the mix is %+v", line, r.ByRequest)
		}
	}
	got := runCLI(t, "", loadArgs("--proto resp -c 1 -n 5 --replies count --payload GET", addr)...)
	if got.code != exitFailure || !strings.Contains(got.stdout, "5 rejected") || !strings.Contains(got.stdout, "wrong number of arguments") {
		t.Errorf("error replies give %+v", got)
	}
}

func serveUntilTestEnds[M any](t *testing.T, server *engine.Server[M]) string {
	t.Helper()
	listener, err := engine.Listen("127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	var running sync.WaitGroup
	t.Cleanup(running.Wait)
	running.Go(func() { _ = server.Serve(t.Context(), listener) }) // a failure shows in the load
	return listener.Addr().String()
}

func TestLoadWebSocketURL(t *testing.T) {
	t.Parallel()
	for _, scheme := range []string{"ws", "wss"} {
		var request atomic.Value
		var texts, binaries atomic.Int64
		server := &engine.Server[websocket.Message]{
			Protocol: websocket.Config{Accept: func(_ context.Context, r websocket.Request) (websocket.Response, error) {
				request.Store(fmt.Sprint(r.Target, r.Header.Values("Host"), r.Header.Values("X-Tag"), r.Header.Values("Authorization")))
				return websocket.Response{}, nil
			}}.Protocol(),
			OnMessage: func(c *engine.Conn[websocket.Message], m *websocket.Message) error {
				map[bool]*atomic.Int64{true: &texts, false: &binaries}[m.Text].Add(1)
				return c.Send(m)
			},
		}
		args := []string{"-H", "X-Tag: a:b", "-H", "x-tag:c", "--scenario", writeTemp(t, "s.yaml", []byte("version: 1\nrequests: [{send: hi, expect: hi}, {send_hex: ff, expect_hex: ff}]"))}
		if scheme == "wss" {
			server.TLS, _ = testcert.Loopback()
			args = append(args, "--tls-insecure")
		}
		addr := serveUntilTestEnds(t, server)
		r := passingLoad(t, "-c 2 -n 40 "+scheme+"://me:pw@"+addr+"/chat?room=5", args...)
		if want := "/chat?room=5[" + addr + "] [a:b c] [Basic bWU6cHc=]"; request.Load() != want || r.Config.Addr != addr || r.TLS != (scheme == "wss") {
			t.Errorf("%s: the server got %v, want %s", r.Config.Addr, request.Load(), want)
		}
		if r.ByRequest[0].Succeeded != texts.Load() || r.ByRequest[1].Succeeded != binaries.Load() || r.Succeeded != 40 {
			t.Errorf("the server got %d text and %d binary messages, for %+v", texts.Load(), binaries.Load(), r.ByRequest)
		}
	}
}

func TestLoadScenarioOnEveryProtocol(t *testing.T) {
	t.Parallel()
	file := writeTemp(t, "s.yaml", []byte("version: 1\nconnect: [{send: hello, expect: hello}]\nrequests: [{send: 'GET k{{seq}}', expect: '{{sent}}'}]"))
	for _, p := range proto.All() {
		if p.Uses&proto.ForServe != 0 {
			if r := passingLoad(t, "--local -c 2 --depth 4 -n 40 --scenario "+file+" --proto "+p.Name); r.ByRequest[0].Succeeded != 40 {
				t.Errorf("%s: got %+v", p.Name, r.ByRequest)
			}
		}
	}
}

func TestLoadRefusesFlagsThatDoNothing(t *testing.T) {
	t.Parallel()
	good, bad := writeTemp(t, "s.yaml", []byte("version: 1\nrequests: [{name: a, send: a}]")), writeTemp(t, "bad.yaml", []byte("version: 1\nrequest: []"))
	const local = "--local -n 1 --proto "
	_, addr := startServe(t, "--proto", "ws")
	absent := "unix:" + filepath.Join(t.TempDir(), "absent")
	places := strings.NewReplacer("ADDR", addr, "SOCKET", absent)
	for line, says := range map[string]string{
		local + "line --scenario " + good + " --size 4":             "scenario size",
		local + "line --scenario " + good + " --expect a":           "--expect does not apply",
		local + "ws --scenario " + good + " --text":                 "--text does not apply",
		local + "line --scenario " + good + " --threshold b:p99<1s": "choose from a",
		local + "line --scenario " + good + " --json " + good:       "also being read",
		local + "mqttmtd --scenario " + good:                        "--scenario does not apply",
		local + "line --payload a --seed 5":                         "would change nothing",
		local + "mq --crlf":                                         "--crlf does not apply",
		local + "mq -H a:b":                                         "--header does not apply",
		local + "ws -H novalue":                                     "a name, a colon and a value",
		local + "raw --replies none --reply-size 4":                 "--reply-size does not apply",
		local + "raw --expect abc --reply-size 4":                   "no reply could match",
		local + "line --source 127.0.0.9-127.0.0.2":                 "is not an IP address, or a range",
		local + "line --source 127.0.0.0-127.1.0.0":                 "more than 1024",
		"--proto line SOCKET --source 127.0.0.1":                    "has no source address",
		"--proto line SOCKET SOCKET":                                "given twice",
		"--proto line -c 1 SOCKET SOCKET2":                          "at least as many connections",
		"--proto line ws://ADDR/":                                   "is --proto ws, not line",
		"ws://ADDR/ --tls-insecure":                                 "write wss://",
		"ws://ADDR/a ws://ADDR/b":                                   "differ only in host and port",
		"http://ADDR/":                                              "only ws:// and wss://",
		"ws://127.0.0.1:99999/":                                     "a port up to 65535",
	} {
		if got := runCLI(t, "", loadArgs(places.Replace(line))...); got.code != exitUsage || !strings.Contains(got.stderr, says) {
			t.Errorf("%s: exit code %d, want %q:\n%s", line, got.code, says, got.stderr)
		}
	}
	if got := runCLI(t, "", loadArgs(local+"line --scenario "+bad)...); got.code != exitFailure || !strings.Contains(got.stderr, "bad.yaml: line 2: ") {
		t.Errorf("a mistake in the scenario gives %+v", got)
	}
}

func TestLoadSuggestsPeer(t *testing.T) {
	t.Parallel()
	silent := serveUntilTestEnds(t, &engine.Server[codec.Frame]{Protocol: codec.Raw(), OnMessage: func(*engine.Conn[codec.Frame], *codec.Frame) error { return nil }})
	for flags, suggested := range map[string]bool{"--legacy": true, "--legacy --peer " + strings.Repeat("A", 27) + "=": false, "": false} {
		got := runCLI(t, "", loadArgs("--proto parrottalk --timeout 300ms "+flags, silent)...)
		if got.code != exitFailure || strings.Contains(got.stderr, "--peer") != suggested {
			t.Errorf("%q gives %+v", flags, got)
		}
	}
}

func TestLoadBlamesTheLimitOnOpenFiles(t *testing.T) {
	t.Parallel()
	_, addr := startServe(t, "--proto", "mq")
	self, err := os.Executable()
	if err != nil {
		t.Fatal(err)
	}
	args := append([]string{"-c", `ulimit -n 64 && exec "$@"`, "sh", self}, loadArgs("--proto mq -c 100 --loops 1 -d 200ms", addr)...)
	p := startProcess(t, exec.CommandContext(t.Context(), "sh", args...))
	if code := p.wait(t); code != exitFailure || !strings.Contains(p.stderr.String(), "ulimit -n") || !strings.Contains(p.stdout.String(), "open-files") {
		t.Errorf("exit code %d:\n%s%s", code, p.stdout.String(), p.stderr.String())
	}
}

func TestLightLoadRunsOnOneCore(t *testing.T) {
	t.Parallel()
	if runtime.NumCPU() < 2 || os.Getenv("GOMAXPROCS") != "" {
		t.Skip("there is no choice of cores to make")
	}
	_, addr := startServe(t, "--proto", "mq")
	for flags, light := range map[string]bool{"-r 2k": true, "": false, "-r 20k": false, "-r 2k --loops 2": false, "-r 2k --size 1MB": false} {
		p := startCLI(t, loadArgs("--proto mq -c 1 -n 5 --json - "+flags, addr)...)
		if p.wait(t); (parseLoadResult(t, p.stdout.String()).Runs[0].CPUs == 1) != light {
			t.Errorf("%q gives:\n%s", flags, p.stderr.String())
		}
	}
}

func TestFilesOfTheFirstRelease(t *testing.T) {
	t.Parallel()
	for line, says := range map[string]string{
		"report @shard0.json @shard1.json":                           "1,000 answered and verified",
		"report @closed1.json @closed2.json":                         "in each of 2 runs",
		"report @closed2.json --baseline @closed1.json --title Then": "Then\nline on",
		"report @search.json --baseline @search.json":                "highest rate 76.6k/s (now +0.0%)",
		"compare @closed1.json @closed1.json":                        "throughput",
	} {
		got := runCLI(t, "", strings.Fields(strings.ReplaceAll(line, "@", "../../loadgen/testdata/d64c8be/"))...)
		if got.code != 0 || !strings.Contains(got.stdout, says) {
			t.Errorf("%s: want %q, got %+v", line, says, got)
		}
	}

	// A new run of the same test merges with an old one.
	fresh := filepath.Join(t.TempDir(), "new.json")
	runCLI(t, "", strings.Fields("load --local --proto line -c 2 --replies none -n 1k --json "+fresh)...)
	if got := runCLI(t, "", "report", "../../loadgen/testdata/d64c8be/oneway.json", fresh); got.code != 0 || !strings.Contains(got.stdout, "2,000 sent one way") {
		t.Errorf("got %+v", got)
	}
}

func FuzzLoadSources(f *testing.F) {
	for _, seed := range []string{"127.0.0.2-127.0.0.9,::1"} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, text string) {
		if sources, err := appendSources(nil, text); err == nil && (len(sources) == 0 || len(sources) > maxSources || sources[0] == netip.Addr{}) {
			t.Errorf("got %v", sources)
		}
	})
}
