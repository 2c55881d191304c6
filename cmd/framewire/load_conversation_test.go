//go:build unix

package main

// These tests run the scenarios of docs/conversations.md against the real servers.

import (
	"bufio"
	"context"
	"encoding/json"
	"fmt"
	"io"
	"net"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/framewire-go/framewire/codec/websocket"
	"github.com/framewire-go/framewire/engine"
	"github.com/framewire-go/framewire/internal/testkit/testenv"
	"github.com/framewire-go/framewire/internal/testkit/testredis"
)

func TestLoadFanOutAgreesWithNATS(t *testing.T) {
	t.Parallel()
	dir := t.TempDir()
	p := startProcess(t, exec.CommandContext(t.Context(), testenv.Program(t, "nats-server"), "-a", "127.0.0.1", "-p", "-1", "-m", "-1", "--ports_file_dir", dir))
	var ports struct{ Nats, Monitoring []string }
	testenv.Eventually(t, "NATS to listen", func() bool {
		file, _ := os.ReadFile(filepath.Join(dir, fmt.Sprintf("nats-server_%d.ports", p.cmd.Process.Pid)))
		return json.Unmarshal(file, &ports) == nil && len(ports.Monitoring) > 0
	})
	r := passingLoad(t, "--proto line -c 2 --idle 48 -r 200 -n 100 --threshold news:p99<1m,news:count>=5000", strings.TrimPrefix(ports.Nats[0], "nats://"), "--scenario", documented(t, "fanout.yaml"))

	request, _ := http.NewRequestWithContext(t.Context(), http.MethodGet, ports.Monitoring[0]+"/varz", nil)
	response, err := (&http.Client{Transport: &http.Transport{DisableKeepAlives: true}}).Do(request)
	if err != nil {
		t.Fatal(err)
	}
	defer response.Body.Close()
	var counted struct {
		In  int64 `json:"in_msgs"`
		Out int64 `json:"out_msgs"`
	}
	if err := json.NewDecoder(response.Body).Decode(&counted); err != nil || counted.In != r.Succeeded || counted.Out != r.Received[0].Latency.Count() || counted.Out != 5000 {
		t.Errorf("NATS counted %+v (%v), and the result has %d posts and %+v", counted, err, r.Succeeded, r.Received)
	}
}

func TestLoadOnlyListensToRedis(t *testing.T) {
	t.Parallel()
	server := testredis.Start(t)
	addr := "unix:" + server.Client.Options().Addr
	listeners := startCLI(t, loadArgs("--proto resp -c 20 -d 1h --json -", addr, "--scenario", documented(t, "listen.yaml"))...)
	testenv.Eventually(t, "the listeners to subscribe", func() bool { return server.Client.PubSubNumSub(t.Context(), "news").Val()["news"] == 20 })
	passingLoad(t, "--proto resp -c 1 -n 300", addr, "--scenario", documented(t, "publish.yaml"))
	// A line of progress after this one covers all that has been published.
	seconds := func() int { return strings.Count(listeners.stderr.String(), "errors 0") }
	before := seconds()
	testenv.Eventually(t, "the pushes to be read", func() bool { return seconds() > before+1 })
	listeners.signal(t, os.Interrupt)
	listeners.wait(t)
	if r := parseLoadResult(t, listeners.stdout.String()); r.Received[0].Latency.Count() != 6000 || r.Succeeded != 0 || len(r.Errors) > 0 || r.Series[0].Connections != 20 {
		t.Errorf("got:\n%s", listeners.stderr.String())
	}
}

func TestLoadRedisTransactionsAndPushes(t *testing.T) {
	t.Parallel()
	server := testredis.Start(t)
	addr := "unix:" + server.Client.Options().Addr
	r := passingLoad(t, "--proto resp -c 4 --depth 4 -n 200", addr, "--scenario", documented(t, "multi.yaml"))
	if stats := server.Client.Info(t.Context(), "commandstats").Val(); r.Succeeded != 200 || !strings.Contains(stats, "cmdstat_exec:calls=200,") || !strings.Contains(stats, "cmdstat_incrby:calls=200,") {
		t.Errorf("%d succeeded, and Redis has:\n%s", r.Succeeded, stats)
	}

	// The error comes after more of the reply than a report quotes.
	failing := writeTemp(t, "s.yaml", []byte("version: 1\nrequests: [{send: [MULTI, 'SET s {{text 300}}', GET s, LPOP s, EXEC], contains: OK}]"))
	if got := runCLI(t, "", loadArgs("--proto resp -c 1 -n 5", addr, "--scenario", failing)...); got.code != exitFailure || !strings.Contains(got.stdout, "5 rejected") || !strings.Contains(got.stdout, "WRONGTYPE") {
		t.Errorf("an error inside EXEC gives %+v", got)
	}

	// In RESP3 a subscriber can publish, and the pushes that no entry counts are no replies either.
	pushing := writeTemp(t, "s.yaml", []byte(`version: 1
connect: [{send: HELLO 3}, {send: SUBSCRIBE a b, replies: 2}]
receive: [{name: a, match: '^message a ', deliveries: 1 per connection per post}]
requests: [{name: post, send: [PUBLISH a x, PUBLISH b x], expect: "3\n3"}]`))
	if r := passingLoad(t, "--proto resp -c 3 -n 30", addr, "--scenario", pushing); r.Received[0].Count != 90 {
		t.Errorf("got %+v", r.Received)
	}
}

func TestLoadCountsTheMissesOfMemcached(t *testing.T) {
	t.Parallel()
	dir, err := os.MkdirTemp("", "memcached") // short enough for a socket
	if err != nil {
		t.Fatal(err)
	}
	defer os.RemoveAll(dir)
	path := filepath.Join(dir, "s")
	startProcess(t, exec.CommandContext(t.Context(), testenv.Program(t, "memcached"), "-s", path, "-u", "root")) // only root is asked for a user
	var conn net.Conn
	testenv.Eventually(t, "memcached to listen", func() bool {
		conn, err = net.Dial("unix", path)
		return err == nil
	})
	defer conn.Close()
	r := passingLoad(t, "--proto line -c 4 --depth 4 -n 5k", "unix:"+path, "--scenario", documented(t, "memcached.yaml"))
	_, _ = io.WriteString(conn, "stats\r\nquit\r\n") // a failure leaves no statistics
	stats, _ := io.ReadAll(bufio.NewReader(conn))
	for name, count := range map[string]int64{"cmd_get": r.ByRequest[0].Succeeded, "cmd_set": r.ByRequest[1].Succeeded, "get_misses": r.Kinds[0].Count} {
		if want := fmt.Sprintf("STAT %s %d\r", name, count); count == 0 || !strings.Contains(string(stats), want) {
			t.Errorf("want %q, got %q", want, regexp.MustCompile("STAT "+name+" .*").Find(stats))
		}
	}
}

func TestLoadFillsInEachConnectionsHandshake(t *testing.T) {
	t.Parallel()
	var (
		mu       sync.Mutex
		requests []string
	)
	addr := serveUntilTestEnds(t, &engine.Server[websocket.Message]{
		Protocol: websocket.Config{Accept: func(_ context.Context, r websocket.Request) (websocket.Response, error) {
			mu.Lock()
			defer mu.Unlock()
			requests = append(requests, fmt.Sprint(r.Target, r.Header.Values("X-User")))
			return websocket.Response{}, nil
		}}.Protocol(),
		OnMessage: (*engine.Conn[websocket.Message]).Send,
	})
	users := writeTemp(t, "users.csv", []byte("name\na&b c\nzoë\n\"two\nlines\"\n"))
	scenario := writeTemp(t, "s.yaml", []byte("version: 1\ndata: {users: "+users+"}\nrequests: [{send: hi}]"))
	args := []string{"ws://" + addr + "/{{conn}}?as={{users.name}}", "-H", "X-User: {{users.name}}", "--scenario", scenario}
	passingLoad(t, "-c 2 -n 2", args...)
	for line, says := range map[string]string{"-c 3": "handshake of connection 2", "-c 1 -H X:{{nobody}}": `"nobody" is not a placeholder`} {
		if got := runCLI(t, "", loadArgs(line, args...)...); got.code != exitFailure || !strings.Contains(got.stderr, says) {
			t.Errorf("%s gives %+v", line, got)
		}
	}
	mu.Lock()
	defer mu.Unlock()
	if slices.Sort(requests); !slices.Equal(requests, []string{"/0?as=a%26b+c[a&b c]", "/1?as=zo%C3%AB[zoë]"}) {
		t.Errorf("the server got %q", requests)
	}
}

func TestLoadFindsABadRowBeforeTheRun(t *testing.T) {
	t.Parallel()
	absent := "unix:" + filepath.Join(t.TempDir(), "absent") // so the mistake must show before a dial does
	for flags, c := range map[string][2]string{
		"--proto line":                   {"\"two\nlines\"", "GET {{d.v}}"},
		"--proto line --over ws":         {"\"two\nlines\"", "GET {{d.v}}"},
		"--proto resp":                   {"O'Brien", "GET {{d.v}}"},
		"--proto ws":                     {"plain", "{{bytes 8}}"},
		"--proto length --length-size 1": {strings.Repeat("x", 256), "{{d.v}}"},
	} {
		data := writeTemp(t, "d.csv", []byte("v\n"+strings.Repeat("plain\n", 9000)+c[0]+"\n"))
		scenario := writeTemp(t, "s.yaml", []byte("version: 1\ndata: {d: "+data+"}\nrequests: [{send: '"+c[1]+"'}]"))
		got := runCLI(t, "", loadArgs(flags, absent, "--scenario", scenario)...)
		if !strings.Contains(got.stderr, "s.yaml, line 3: ") || !strings.Contains(got.stderr, "cannot send") || c[0] != "plain" && !strings.Contains(got.stderr, "row 9001") {
			t.Errorf("%s gives %+v", flags, got)
		}
	}
}
