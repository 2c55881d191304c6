package redisstore

import (
	"bytes"
	"errors"
	"io"
	"net"
	"os"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/redis/go-redis/v9"

	"github.com/framewire-go/framewire/codec/mqttmtd"
	"github.com/framewire-go/framewire/internal/testkit/testenv"
	"github.com/framewire-go/framewire/internal/testkit/testredis"
	"github.com/framewire-go/framewire/mtdauth"
	"github.com/framewire-go/framewire/mtdauth/storetest"
)

var unlimited = mtdauth.Lease{Identity: "meter-3.example", Lifetime: time.Hour}

// spendOnce expects token i of set to give its own grant, and then to be refused.
func spendOnce(t *testing.T, store *Store, set *mtdauth.Set, i int) {
	t.Helper()
	grant, err := store.Spend(t.Context(), set.Token(i))
	if err != nil || grant.Nonce != set.Grant(i).Nonce || !bytes.Equal(grant.Key, set.Key) {
		t.Fatalf("token %d gave %+v, %v", i, grant, err)
	}
	if _, err := store.Spend(t.Context(), set.Token(i)); !errors.Is(err, mtdauth.ErrTokenRefused) {
		t.Fatalf("token %d, replayed, gave %v", i, err)
	}
}

func TestStaleTLSConnectionsCostNoRequest(t *testing.T) {
	t.Parallel()
	for name, nodes := range map[string]func(*testing.T) []*testredis.Server{
		"one server": func(t *testing.T) []*testredis.Server { return []*testredis.Server{testredis.StartTLS(t)} },
		"cluster":    func(t *testing.T) []*testredis.Server { return testredis.StartTLSCluster(t, 2) },
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			const pooled = 12
			servers, set := nodes(t), newSet()
			store := open(t, servers[0].URL+"&pool_size=12")
			must(t, storetest.Check(t.Context(), store))
			leaveStale := func() {
				var fillers sync.WaitGroup
				for range pooled { // a command that blocks holds a connection of its own
					fillers.Go(func() { store.client.BLPop(t.Context(), 0, "{"+setKey(set.Timestamp)+"}list") })
				}
				testenv.Eventually(t, "the pool to fill", func() bool {
					return strings.Contains(servers[0].Client.Info(t.Context(), "clients").Val()+
						servers[len(servers)-1].Client.Info(t.Context(), "clients").Val(), "blocked_clients:12")
				})
				for _, server := range servers { // only the node that has the key accepts this
					server.Client.LPush(t.Context(), "{"+setKey(set.Timestamp)+"}list", strings.Split("abcdefghijkl", ""))
				}
				fillers.Wait()
				for _, server := range servers {
					must(t, server.Client.ClientKillByFilter(t.Context(), "type", "normal").Err())
				}
			}
			leaveStale()
			must(t, store.Add(t.Context(), set, lease))
			leaveStale()
			spendOnce(t, store, set, 0)
		})
	}
}

// relay passes bytes to and from Redis, and can lose an answer with its connection.
type relay struct {
	net.Listener
	onGrant atomic.Pointer[func()] // if set, the next grant is lost, and this runs first
}

func startRelay(t *testing.T, to string) *relay {
	t.Helper()
	ln, err := net.Listen("tcp", "127.0.0.1:0")
	must(t, err)
	t.Cleanup(func() { _ = ln.Close() })
	r := &relay{Listener: ln}
	go func() {
		for {
			client, err := ln.Accept()
			if err != nil {
				return
			}
			go r.serve(client, to)
		}
	}()
	return r
}

func (r *relay) serve(client net.Conn, to string) {
	defer client.Close()
	server, err := net.Dial("tcp", to)
	if err != nil {
		return
	}
	go func() {
		defer server.Close()
		_, _ = io.Copy(server, client)
	}()
	for buf := make([]byte, 64<<10); err == nil; {
		var n int
		n, err = server.Read(buf)
		if bytes.Contains(buf[:n], newSet().Key) {
			if before := r.onGrant.Swap(nil); before != nil {
				(*before)()
				return
			}
		}
		_, _ = client.Write(buf[:n])
	}
}

func TestLostAnswerIsFetchedAgain(t *testing.T) {
	t.Parallel()
	for name, start := range map[string]func(*testing.T) *testredis.Server{
		"one server": func(t *testing.T) *testredis.Server { return testredis.StartTCP(t) },
		"cluster":    func(t *testing.T) *testredis.Server { return testredis.StartCluster(t, 1)[0] },
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			server, set := start(t), newSet()
			r := startRelay(t, server.Client.Options().Addr)
			host, port, _ := net.SplitHostPort(r.Addr().String())
			must(t, server.Client.Do(t.Context(), "config", "set", "cluster-announce-ip", host, "cluster-announce-port", port).Err())
			store, other := open(t, "redis://"+r.Addr().String()), New(server.Client)
			must(t, store.Add(t.Context(), set, lease))

			// While an answer is lost, another server meets a replay, and then
			// perhaps the device's next token.
			for _, c := range []struct {
				token    int
				overtake bool
			}{{0, false}, {1, true}, {3, false}} {
				r.onGrant.Store(new(func() {
					if _, err := other.Spend(t.Context(), set.Token(c.token)); !errors.Is(err, mtdauth.ErrTokenRefused) {
						t.Errorf("token %d, replayed meanwhile, gave %v", c.token, err)
					}
					if c.overtake {
						if _, err := other.Spend(t.Context(), set.Token(c.token+1)); err != nil {
							t.Errorf("the token after %d gave %v", c.token, err)
						}
					}
				}))
				spendOnce(t, store, set, c.token)
				if r.onGrant.Load() != nil {
					t.Fatalf("the answer for token %d was not lost", c.token)
				}
			}
			must(t, store.Add(t.Context(), newSet(), lease)) // the used-up set has left the quota
		})
	}
}

func TestReceiptsAreBoundedAndARemnantIsBrief(t *testing.T) {
	t.Parallel()
	server, set := testredis.Start(t), newSet()
	set.Randoms = nil
	for i := range 300 {
		set.Randoms = append(set.Randoms, 't', 'o', 'k', 0, byte(i>>8), byte(i))
	}
	for _, script := range []*redis.Script{reserveScript, createScript, spendScript} {
		must(t, script.Load(t.Context(), server.Client).Err())
	}
	store, key := New(twice{server.Client}), setKey(set.Timestamp)
	must(t, store.Add(t.Context(), set, lease))
	for i := range set.Len() {
		spendOnce(t, store, set, i)
	}
	remnant, ttl := server.Client.HGetAll(t.Context(), key).Val(), server.Client.PTTL(t.Context(), key).Val()
	if len(remnant["receipts"]) != receiptsKept*(callIDSize+mqttmtd.RandomSize+2) || remnant["randoms"] != "" || ttl <= 0 || ttl > remnantLifetime {
		t.Errorf("%q is left for %v", remnant, ttl)
	}
}

func TestFullRedisGoesOnVerifying(t *testing.T) {
	t.Parallel()
	server, set := testredis.Start(t, "--maxmemory-policy", "noeviction"), newSet()
	store := open(t, server.URL)
	must(t, store.Add(t.Context(), set, lease))
	must(t, server.Client.ConfigSet(t.Context(), "maxmemory", "1").Err())

	if err := store.Add(t.Context(), newSet(), unlimited); err == nil || !strings.Contains(err.Error(), "OOM") {
		t.Errorf("Add on a full Redis: %v", err)
	}
	store = open(t, server.URL) // a server can also start
	for i := range set.Len() {
		spendOnce(t, store, set, i)
	}
	must(t, server.Client.ConfigSet(t.Context(), "maxmemory", "0").Err())
	must(t, store.Add(t.Context(), newSet(), lease))
}

// The release d64c8be and this one take turns on the same sets, whichever made them.
func TestSetsAreSharedWithTheFirstRelease(t *testing.T) {
	t.Parallel()
	server := testredis.Start(t)
	store := open(t, server.URL)
	old := func(script, key string, args ...any) *redis.Cmd {
		source, err := os.ReadFile("testdata/d64c8be/" + script + ".lua")
		must(t, err)
		return server.Client.Eval(t.Context(), string(source), []string{key}, args...)
	}
	oldSpend := func(set *mtdauth.Set, i int) ([]string, error) {
		random := set.Token(i).Random()
		return old("spend", setKey(set.Timestamp), "1", random[:]).StringSlice()
	}

	for _, c := range []struct {
		madeByOld bool
		spenders  string
	}{{true, "nnnn"}, {true, "onon"}, {false, "nono"}, {false, "oonn"}} {
		set := newSet()
		if c.madeByOld {
			must(t, old("reserve", "framewire:mtd:quota:1:"+lease.Identity, "id", 3_600_000, 1).Err())
			must(t, old("create", setKey(set.Timestamp), "id", 3_600_000, "format", "1", "identity", lease.Identity, "topic", set.Topic,
				"publish", false, "aead", 0, "key", set.Key, "nonce", set.Nonce[:], "randoms", set.Randoms).Err())
		} else {
			must(t, store.Add(t.Context(), set, unlimited))
		}
		for i, spender := range c.spenders {
			if spender == 'n' {
				spendOnce(t, store, set, i)
			} else if spent, err := oldSpend(set, i); err != nil || spent[spentIndex] != string(rune('0'+i)) {
				t.Fatalf("%+v: the old script answered token %d with %q, %v", c, i, spent, err)
			}
			_, oldErr := oldSpend(set, i)
			if _, err := store.Spend(t.Context(), set.Token(i)); !errors.Is(oldErr, redis.Nil) || !errors.Is(err, mtdauth.ErrTokenRefused) {
				t.Fatalf("%+v: a replay of token %d gave %v and %v", c, i, oldErr, err)
			}
		}
	}
}

func TestURLOptionsMeanTheSameThroughAnyNode(t *testing.T) {
	t.Parallel()
	node, single := testredis.StartCluster(t, 1)[0], testredis.StartTCP(t)
	addr := "addr=" + node.Client.Options().Addr
	for url, want := range map[string]string{
		node.URL + "?max_redirects=5":             "",
		node.URL + "?db=0":                        "",
		node.URL + "/0?max_redirects=5":           "",
		node.URL + "?idle_timeout=9":              "",
		node.URL + "?db=0&max_conn_age=9&" + addr: "",
		node.URL + "/3":                           "not allowed in cluster mode",
		node.URL + "/3?" + addr:                   "only database 0",
		node.URL + "?db=3&" + addr:                "only database 0",
		node.URL + "?colour=red":                  "unexpected option: colour",
		node.URL + "?colour=red&" + addr:          "unexpected option: colour",
		single.URL + "/3":                         "",
		single.URL + "/three":                     "invalid database number",
		single.URL + "?max_redirects=5":           "cluster support disabled",
	} {
		if want == "" {
			store := open(t, url)
			if _, cluster := store.client.(*redis.ClusterClient); cluster != strings.HasPrefix(url, node.URL) {
				t.Errorf("%s gave a %T", url, store.client)
			}
			must(t, store.Add(t.Context(), newSet(), unlimited))
		} else if _, err := Open(t.Context(), url); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: error %v, want one with %q", url, err, want)
		}
	}
}

func TestReplicaIsRefused(t *testing.T) {
	t.Parallel()
	host, port, _ := net.SplitHostPort(testredis.StartTCP(t, "--repl-diskless-sync-delay", "0").Client.Options().Addr)
	replica := testredis.Start(t, "--replicaof", host, port)
	testenv.Eventually(t, "the replica to catch up", func() bool {
		return strings.Contains(replica.Client.Info(t.Context(), "replication").Val(), "master_link_status:up")
	})
	if _, err := Open(t.Context(), replica.URL); err == nil || !strings.Contains(err.Error(), "read only replica") {
		t.Errorf("got %v", err)
	}
}
