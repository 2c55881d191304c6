//go:build unix

package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"os/exec"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"github.com/redis/go-redis/v9"

	"github.com/framewire-go/framewire/engine"
	"github.com/framewire-go/framewire/internal/testkit/expect"
	"github.com/framewire-go/framewire/internal/testkit/testenv"
	"github.com/framewire-go/framewire/internal/testkit/testredis"
)

// The tests use the keys "d" and "e", which live on shard 0, and "a" and "b" on shard 1.

// rig is a proxy in front of two real servers.
type rig struct {
	*proxy
	shards [2]*testredis.Server
	addr   string
	redis  *redis.Client // of the proxy
	drain  func()        // begins the shutdown
}

func startShards(t *testing.T) [2]*testredis.Server {
	return [2]*testredis.Server{testredis.Start(t), testredis.Start(t)}
}

func start(t *testing.T, shards [2]*testredis.Server, timeout time.Duration) *rig {
	t.Helper()
	l, err := engine.Listen("127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	p := newProxy([]string{"unix:" + shards[0].Client.Options().Addr, "unix:" + shards[1].Client.Options().Addr}, timeout)
	p.server.Logger, p.client.Logger = nil, nil
	ctx, drain := context.WithCancel(t.Context())
	done := make(chan error, 1)
	go func() { done <- p.serve(ctx, l) }()
	client := redis.NewClient(&redis.Options{
		Addr: l.Addr().String(), ClientName: "test", PoolSize: 8,
		MaxRetries: -1, ReadTimeout: testenv.Patience, WriteTimeout: testenv.Patience,
	})
	t.Cleanup(func() {
		if err := errors.Join(client.Close(), <-done); err != nil {
			t.Error(err)
		}
	})
	return &rig{p, shards, l.Addr().String(), client, drain}
}

// send writes request on a connection of its own.
func (r *rig) send(t *testing.T, request string) *net.TCPConn {
	t.Helper()
	c, err := net.Dial("tcp", r.addr)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { c.Close() })
	_ = c.SetDeadline(time.Now().Add(testenv.Patience))
	if _, err := io.WriteString(c, request); err != nil {
		t.Fatal(err)
	}
	return c.(*net.TCPConn)
}

// ask sends request, ends the stream, and returns all the replies.
func (r *rig) ask(t *testing.T, request string) string {
	t.Helper()
	c := r.send(t, request)
	_ = c.CloseWrite() // the proxy may have closed already
	return readAll(t, c)
}

func readAll(t *testing.T, c net.Conn) string {
	t.Helper()
	replies, err := io.ReadAll(c)
	if err != nil {
		t.Fatalf("after %.200q: %v", replies, err)
	}
	return string(replies)
}

// expectShard0Down checks that errors keep their places among the replies of shard 1.
func (r *rig) expectShard0Down(t *testing.T) {
	t.Helper()
	got := strings.Split(r.ask(t, "SET a 1\nGET d\nINCR a\nGET e\nPING\n"), "\r\n")
	down := "-ERR shard " + r.backends[0].addr + " is unavailable: "
	if len(got) != 6 || got[0] != "+OK" || !strings.HasPrefix(got[1], down) || got[2] != ":2" || !strings.HasPrefix(got[3], down) || got[4] != "+PONG" {
		t.Fatalf("the replies are %q", got)
	}
}

func (r *rig) awaitShard0(t *testing.T) {
	t.Helper()
	testenv.Eventually(t, "shard 0 to recover", func() bool { return r.redis.Set(t.Context(), "e", "back", 0).Err() == nil })
	expect.Equal(t, "the value on shard 0", r.shards[0].Client.Get(t.Context(), "e").Val(), "back")
}

// freeze stops a server's process, which keeps its sockets open.
func freeze(t *testing.T, s *testredis.Server) (thaw func()) {
	t.Helper()
	pid, err := strconv.Atoi(s.Client.InfoMap(t.Context(), "server").Item("Server", "process_id"))
	if err != nil {
		t.Fatal(err)
	}
	expect.Equal(t, "SIGSTOP", syscall.Kill(pid, syscall.SIGSTOP), nil)
	return func() { expect.Equal(t, "SIGCONT", syscall.Kill(pid, syscall.SIGCONT), nil) }
}

func TestPipelinesReadTheirOwnWrites(t *testing.T) {
	const clients, pipelines, keys = 8, 300, 8
	r, ctx := start(t, startShards(t), testenv.Patience), t.Context()
	var stale atomic.Int64
	var group sync.WaitGroup
	for client := range clients {
		group.Go(func() {
			for round := range pipelines {
				pipeline := r.redis.Pipeline()
				gets := map[string]*redis.StringCmd{}
				for k := range keys {
					key := fmt.Sprint("key:", client, ":", k)
					value := fmt.Sprint(key, "=", round)
					pipeline.Set(ctx, key, value, 0)
					gets[value] = pipeline.Get(ctx, key)
				}
				if _, err := pipeline.Exec(ctx); err != nil && !errors.Is(err, redis.Nil) {
					t.Error(err)
					return
				}
				for want, get := range gets {
					if get.Val() != want {
						stale.Add(1)
					}
				}
			}
		})
	}
	group.Wait()
	expect.Equal(t, "stale reads", stale.Load(), 0)
	on0, on1 := r.shards[0].Client.DBSize(ctx).Val(), r.shards[1].Client.DBSize(ctx).Val()
	if on0+on1 != clients*keys || min(on0, on1) < clients*keys/4 {
		t.Errorf("the shards hold %d and %d of %d keys", on0, on1, clients*keys)
	}
	expect.Equal(t, "connections to the backends", r.client.Stats().Opened, 2)
}

func TestRedisBenchmark(t *testing.T) {
	const tests, requests, keys = "ping_inline,ping_mbulk,set,get,incr,lpush,rpop,sadd,hset,spop,zadd,zpopmin", 8000, 100
	r := start(t, startShards(t), testenv.Patience)
	ctx, cancel := context.WithTimeout(t.Context(), testenv.Patience)
	defer cancel()
	host, port, _ := net.SplitHostPort(r.addr)
	args := fmt.Sprintf("-h %s -p %s -P 16 -c 10 -n %d -r %d -t %s --csv", host, port, requests, keys, tests)
	// It exits with a failure at the first error reply.
	out, err := exec.CommandContext(ctx, testenv.Program(t, "redis-benchmark"), strings.Fields(args)...).CombinedOutput()
	for test := range strings.SplitSeq(strings.ToUpper(tests), ",") {
		if err != nil || !strings.Contains(string(out), `"`+test+`",`) {
			t.Fatalf("%s did not complete, %v:\n%s", test, err, out)
		}
	}
	var counted [2]int
	for i, shard := range r.shards {
		for _, key := range shard.Client.Keys(ctx, "counter:*").Val() {
			n, _ := shard.Client.Get(ctx, key).Int()
			counted[i] += n
		}
	}
	if counted[0]+counted[1] != requests || min(counted[0], counted[1]) == 0 {
		t.Errorf("the shards counted %v of %d increments", counted, requests)
	}
}

func TestCommands(t *testing.T) {
	r := start(t, startShards(t), testenv.Patience)
	const crossSlot = "-CROSSSLOT the keys are not all on one shard\r\n"
	refusal := func(name string) string { return `-ERR this proxy does not support "` + name + "\"\r\n" }
	expect.Equal(t, "storing a large value", r.shards[0].Client.SetRange(t.Context(), "e", 17<<20, "x").Err(), nil)
	for _, c := range []struct{ name, request, want string }{
		{"local replies keep their places", "set d 1\nPING\nGeT d\nPING x\n", "+OK\r\n+PONG\r\n$1\r\n1\r\n$1\r\nx\r\n"},
		{"greetings", "HELLO 3\nHELLO 2\nCLIENT SETINFO lib-name x\nCONFIG GET save\n",
			"-NOPROTO this proxy speaks only RESP2, without options\r\n*2\r\n$5\r\nproto\r\n:2\r\n+OK\r\n*0\r\n"},
		{"keys on one shard", "MSET a d b e\nMGET a b\nDEL a b\n", "+OK\r\n*2\r\n$1\r\nd\r\n$1\r\ne\r\n:2\r\n"},
		{"keys on both", "MSET a 1 d 2\nMGET a b d\nDEL d a\nEXISTS a d\nEXISTS a\n", strings.Repeat(crossSlot, 4) + ":0\r\n"},
		{"no key", "GET\n", "-ERR wrong number of arguments for 'get' command\r\n"},
		{"commands that affect a connection", "BLPOP a 0\nMULTI\nSELECT 1\nSUBSCRIBE a\nCLIENT REPLY OFF\nCONFIG SET save x\n",
			refusal("blpop") + refusal("multi") + refusal("select") + refusal("subscribe") + refusal("client") + refusal("config")},
		{"a line end in a name", `"x\r\n+ok"` + "\n", refusal(`x\r\n+ok`)},
		{"not a command", "*0\r\n*2\r\n$3\r\nGET\r\n:1\r\n", strings.Repeat("-ERR Protocol error: expected an array of bulk strings\r\n", 2)},
		{"a length that Redis refuses", "*2\r\n$03\r\nGET\r\n$1\r\nb\r\n", "$-1\r\n"},
		{"attributes", "|1\r\n+k\r\n+v\r\n*2\r\n$3\r\nGET\r\n|1\r\n+k\r\n+v\r\n$1\r\nb\r\n", "$-1\r\n"},
		{"a reply that is too large", "GET e\nEXISTS e\n", "-ERR the reply cannot be sent: \"resp: message too large: a value of more than 262144 bytes\"\r\n:1\r\n"},
		{"HTTP", "POST / HTTP/1.1\r\n\r\nSET b 1\r\n", ""},
		{"nothing of the HTTP body has run", "GET b\n", "$-1\r\n"},
	} {
		if got := r.ask(t, c.request); got != c.want {
			t.Errorf("%s: got %.300q, want %q", c.name, got, c.want)
		}
	}
	expect.Equal(t, "connections to the backends", r.client.Stats().Opened, 2)
}

func TestBackendIsKilledInMidTraffic(t *testing.T) {
	r := start(t, startShards(t), testenv.Patience)
	var served, failed [4]atomic.Int64 // each client's commands to shard 0
	var group sync.WaitGroup
	traffic, stop := context.WithCancel(t.Context())
	defer group.Wait()
	defer stop()
	for client := range served {
		group.Go(func() {
			ctx, field := t.Context(), strconv.Itoa(client)
			for round := 0; traffic.Err() == nil; round++ {
				pipeline := r.redis.Pipeline()
				pipeline.HSet(ctx, "b", field, round)
				doomed, healthy := pipeline.Incr(ctx, "d"), pipeline.HGet(ctx, "b", field)
				_, _ = pipeline.Exec(ctx) // each command has its own error
				switch err := doomed.Err(); {
				case healthy.Val() != strconv.Itoa(round), err != nil && !strings.Contains(err.Error(), "is unavailable"):
					t.Errorf("round %d: %v; %v", round, doomed, healthy)
					return
				case err != nil:
					failed[client].Add(1)
				default:
					served[client].Add(1)
				}
			}
		})
	}
	awaitMore := func(what string, counts *[4]atomic.Int64) {
		for i := range counts {
			goal := counts[i].Load() + 20
			testenv.Eventually(t, what, func() bool { return counts[i].Load() >= goal || t.Failed() })
		}
	}
	awaitMore("traffic", &served)
	r.shards[0].Kill()
	awaitMore("errors", &failed)
	r.expectShard0Down(t)
	r.shards[0].Restart()
	awaitMore("traffic after the restart", &served)
}

func TestBackendIsDownAtStart(t *testing.T) {
	shards := startShards(t)
	shards[0].Kill()
	r := start(t, shards, testenv.Patience)
	r.expectShard0Down(t)
	shards[0].Restart()
	r.awaitShard0(t)
}

func TestBackendHangs(t *testing.T) {
	r := start(t, startShards(t), 2*time.Second)
	r.awaitShard0(t)
	testenv.Eventually(t, "shard 1", func() bool { return r.backends[1].conn.Load() != nil })
	hung, idle := r.backends[0].conn.Load(), r.backends[1].conn.Load()
	thaw := freeze(t, r.shards[0])
	if err := r.redis.Get(t.Context(), "d").Err(); err == nil || !strings.Contains(err.Error(), "is unavailable") {
		t.Fatalf("a command to a hung backend: %v", err)
	}
	testenv.Eventually(t, "two more attempts to connect", func() bool { return r.client.Stats().Opened >= 4 })
	expect.Equal(t, "the connection of the hung backend", r.backends[0].conn.Load(), hung)
	expect.Equal(t, "the error of the idle connection", idle.Err(), nil)
	r.expectShard0Down(t)
	thaw()
	r.awaitShard0(t)
}

// The requests that two clients may have in flight are more than the queue takes.
func TestFloodsCannotFillTheSharedQueue(t *testing.T) {
	const commands, size = 200, 250 << 10
	r := start(t, startShards(t), testenv.Patience)
	testenv.Eventually(t, "the proxy to serve", r.server.Ready)
	thaw := freeze(t, r.shards[0])
	flooders := []*net.TCPConn{r.send(t, ""), r.send(t, "")}
	command := fmt.Sprintf("*3\r\n$3\r\nSET\r\n$1\r\nd\r\n$%d\r\n%s\r\n", size, strings.Repeat("x", size))
	for _, flooder := range flooders {
		go func() {
			for range commands {
				_, _ = io.WriteString(flooder, command) // a failure shows in the replies
			}
			_ = flooder.CloseWrite()
		}()
	}
	testenv.Eventually(t, "the floods to be held back", func() bool { return r.server.Stats().Pauses >= 2 })
	other := r.send(t, "INCR e\nINCR a\n")
	_ = other.CloseWrite()
	expect.Equal(t, "the error of a command to the other shard", r.redis.Set(t.Context(), "b", 1, 0).Err(), nil)
	thaw()
	expect.Equal(t, "the other client's replies", readAll(t, other), ":1\r\n:1\r\n")
	for _, flooder := range flooders {
		expect.Equal(t, "a flooder's successes", strings.Count(readAll(t, flooder), "+OK\r\n"), commands)
	}
}

func TestDrainAnswersWhatIsInFlight(t *testing.T) {
	const rounds = 100 // more than MaxInFlight, so that some are passed on during the drain
	r := start(t, startShards(t), testenv.Patience)
	testenv.Eventually(t, "the proxy to serve", r.server.Ready)
	thaw := freeze(t, r.shards[0])
	c := r.send(t, strings.Repeat("INCR d\nINCR a\n", rounds))
	testenv.Eventually(t, "commands to reach shard 1", func() bool { return r.shards[1].Client.Exists(t.Context(), "a").Val() == 1 })
	r.drain()
	testenv.Eventually(t, "the drain to begin", func() bool { return !r.server.Ready() })
	thaw()
	var want strings.Builder
	for i := range 2 * rounds {
		fmt.Fprintf(&want, ":%d\r\n", i/2+1)
	}
	expect.Equal(t, "the replies", readAll(t, c), want.String())
}
