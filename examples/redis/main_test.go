//go:build unix

package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"os/exec"
	"strings"
	"testing"
	"time"

	"github.com/redis/go-redis/v9"

	"github.com/framewire-go/framewire/engine"
	"github.com/framewire-go/framewire/internal/testkit/testenv"
	"github.com/framewire-go/framewire/internal/testkit/testredis"
)

func start(tb testing.TB, maxBytes int64, loops int) (addr string) {
	tb.Helper()
	l, err := engine.Listen("127.0.0.1:0")
	if err != nil {
		tb.Fatal(err)
	}
	server := newServer(maxBytes)
	server.Loops, server.Logger = loops, nil
	done := make(chan error, 1)
	go func() { done <- server.Serve(tb.Context(), l) }()
	tb.Cleanup(func() {
		if err := <-done; err != nil {
			tb.Error(err)
		}
	})
	return l.Addr().String()
}

func connect(t *testing.T, addr string, version int) *redis.Client {
	client := redis.NewClient(&redis.Options{
		Addr: addr, Protocol: version, MaxRetries: -1, ReadTimeout: testenv.Patience, WriteTimeout: testenv.Patience,
	})
	t.Cleanup(func() { _ = client.Close() })
	return client
}

// tool runs redis-cli or redis-benchmark against addr, and returns its output.
func tool(tb testing.TB, program, addr, stdin string, args ...string) string {
	tb.Helper()
	ctx, cancel := context.WithTimeout(tb.Context(), testenv.Patience)
	defer cancel()
	host, port, _ := net.SplitHostPort(addr)
	cmd := exec.CommandContext(ctx, testenv.Program(tb, program), append([]string{"-h", host, "-p", port}, args...)...)
	var stderr strings.Builder
	cmd.Stdin, cmd.Stderr = strings.NewReader(stdin), &stderr
	out, err := cmd.Output()
	if err != nil {
		tb.Fatalf("%s: %v\n%s%s", program, err, out, stderr.String())
	}
	return string(out)
}

func TestRedisCLISeesWhatRedisWouldSend(t *testing.T) {
	const script = `PING
ping "a b"
SET key "\x00\r\n"
GET key
GET missing
MGET key missing
INCR n
INCR key
SET n 9223372036854775807
INCR n
EXISTS key n missing
DEL key n missing
GET
HELLO 4
`
	ours, theirs := start(t, 1<<20, 0), testredis.StartTCP(t).Client.Options().Addr
	for _, version := range []string{"-2", "-3"} {
		got, want := tool(t, "redis-cli", ours, script, version, "--no-raw"), tool(t, "redis-cli", theirs, script, version, "--no-raw")
		if got != want || !strings.Contains(got, `1) "\x00\r\n"`) {
			t.Errorf("redis-cli %s printed\n%s\nand for Redis\n%s", version, got, want)
		}
	}
}

func TestRedisBenchmark(t *testing.T) {
	addr := start(t, 1<<20, 0)
	out := tool(t, "redis-benchmark", addr, "", strings.Fields("-P 16 -c 10 -n 16000 -t ping,set,get,incr --csv")...)
	for _, test := range []string{"PING_INLINE", "PING_MBULK", "SET", "GET", "INCR"} {
		if !strings.Contains(out, `"`+test+`",`) {
			t.Errorf("%s did not complete:\n%s", test, out)
		}
	}
	if count, err := connect(t, addr, 3).Get(t.Context(), "counter:__rand_int__").Int(); count != 16000 {
		t.Errorf("the server counted %d increments, %v", count, err)
	}
}

// go-redis writes a whole pipeline before it reads. With values of 1 KiB neither
// the commands nor the replies fit into the sockets' buffers.
func TestLongPipeline(t *testing.T) {
	const commands = 20_000
	for version, size := range map[int]int{2: 10, 3: 1 << 10} {
		t.Run(fmt.Sprintf("RESP%d, %d bytes", version, size), func(t *testing.T) {
			pipeline := connect(t, start(t, 1<<20, 0), version).Pipeline()
			var gets []*redis.StringCmd
			for i := range commands / 2 {
				pipeline.Set(t.Context(), "key", fmt.Sprintf("%0*d", size, i), 0)
				gets = append(gets, pipeline.Get(t.Context(), "key"))
			}
			if _, err := pipeline.Exec(t.Context()); err != nil {
				t.Fatal(err)
			}
			for i, get := range gets {
				if get.Val() != fmt.Sprintf("%0*d", size, i) {
					t.Fatalf("reply %d is %.20q", i, get.Val())
				}
			}
		})
	}
}

func TestStoreIsBounded(t *testing.T) {
	client, ctx := connect(t, start(t, 10<<20, 0), 3), t.Context()
	large := strings.Repeat("x", 9<<20)
	if err := client.Set(ctx, "a", large, 0).Err(); err != nil {
		t.Fatal(err)
	}
	if err := client.Set(ctx, "b", large, 0).Err(); err == nil || err.Error() != errFull.Error() {
		t.Errorf("a SET beyond the limit: %v", err)
	}
	if err := client.MGet(ctx, "a", "a").Err(); err == nil || !strings.Contains(err.Error(), "too large") {
		t.Errorf("a reply beyond the limit: %v", err)
	}
	if err := errors.Join(client.Del(ctx, "a").Err(), client.Set(ctx, "b", large, 0).Err()); err != nil {
		t.Errorf("a SET after room was made: %v", err)
	}
}

func TestTypedSessions(t *testing.T) {
	addr := start(t, 1<<20, 0)
	for request, want := range map[string]string{
		"get a\nHELLO 3\nget a\nquit\nPING\n":  "$-1\r\n%2\r\n$6\r\nserver\r\n$9\r\nframewire\r\n$5\r\nproto\r\n:3\r\n_\r\n+OK\r\n",
		"\"a\\r\\nb\"\n:1\r\nQUIT\n":           "-ERR unknown command \"a\\r\\nb\"\r\n-ERR Protocol error: expected an array of bulk strings\r\n+OK\r\n",
		"POST / HTTP/1.1\r\n\r\nSET a 1\r\n\n": "",
	} {
		conn, err := net.Dial("tcp", addr)
		if err != nil {
			t.Fatal(err)
		}
		_ = conn.SetDeadline(time.Now().Add(testenv.Patience))
		fmt.Fprint(conn, request)
		if got, err := io.ReadAll(conn); string(got) != want || err != nil {
			t.Errorf("%q: got %q, %v, want %q", request, got, err, want)
		}
		conn.Close()
	}
}
