package redisstore

import (
	"context"
	"crypto/rand"
	"errors"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/redis/go-redis/v9"
	"github.com/redis/go-redis/v9/logging"

	"github.com/framewire-go/framewire/engine"
	"github.com/framewire-go/framewire/internal/testkit/testenv"
	"github.com/framewire-go/framewire/internal/testkit/testredis"
	"github.com/framewire-go/framewire/mtdauth"
	"github.com/framewire-go/framewire/mtdauth/storetest"
)

func TestMain(m *testing.M) {
	logging.Disable()
	m.Run()
}

var lease = mtdauth.Lease{Identity: "meter-3.example", Lifetime: time.Hour, Quota: 1}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func open(t *testing.T, url string) *Store {
	t.Helper()
	store, err := Open(t.Context(), url)
	must(t, err)
	t.Cleanup(func() { must(t, store.Close()) })
	return store
}

func newSet() *mtdauth.Set {
	set := &mtdauth.Set{Topic: "site/power", Key: []byte("the key, in text"), Randoms: []byte("random0andom1andom2andom")}
	rand.Read(set.Timestamp[:])
	return set
}

func TestContract(t *testing.T) {
	t.Parallel()
	server := testredis.StartTCP(t)
	must(t, storetest.Check(t.Context(), open(t, server.URL), open(t, server.URL), New(server.Client)))
}

func TestContractOnACluster(t *testing.T) {
	t.Parallel()
	nodes := testredis.StartCluster(t, 3)
	listed := nodes[1].URL + "?addr=" + nodes[2].Client.Options().Addr
	store := open(t, nodes[0].URL)
	must(t, storetest.Check(t.Context(), store, open(t, listed)))

	for range 100 {
		must(t, store.Add(t.Context(), newSet(), mtdauth.Lease{Identity: "{one} identity", Lifetime: time.Hour}))
	}
	for i, node := range nodes {
		if len(node.Client.Keys(t.Context(), setPrefix+"*").Val()) == 0 {
			t.Errorf("node %d holds no set", i)
		}
	}
}

func TestEverythingExpiresByItself(t *testing.T) {
	t.Parallel()
	server := testredis.Start(t)
	must(t, open(t, server.URL).Add(t.Context(), newSet(), mtdauth.Lease{Identity: "a", Lifetime: time.Microsecond}))
	must(t, open(t, server.URL).Add(t.Context(), newSet(), mtdauth.Lease{Identity: "b", Lifetime: 100 * time.Millisecond}))
	testenv.Eventually(t, "Redis to be empty", func() bool {
		keys, err := server.Client.DBSize(t.Context()).Result()
		return keys == 0 && err == nil
	})
}

// twice sends every script two times, as a client does that lost an answer.
type twice struct{ *redis.Client }

func (c twice) EvalSha(ctx context.Context, sha string, keys []string, args ...any) *redis.Cmd {
	c.Client.EvalSha(ctx, sha, keys, args...)
	return c.Client.EvalSha(ctx, sha, keys, args...)
}

func TestForeignEntriesAreReported(t *testing.T) {
	t.Parallel()
	server := testredis.Start(t)
	store := open(t, server.URL)
	for _, c := range []struct{ field, value, want, next string }{
		{"format", "2", "the set is in format 2, and this server reads format 1", "0"},
		{"nonce", "short", "damaged", "1"},
		{"aead", "many", "damaged", "1"},
	} {
		set := newSet()
		key := setKey(set.Timestamp)
		must(t, store.Add(t.Context(), set, mtdauth.Lease{Lifetime: time.Hour}))
		must(t, server.Client.HSet(t.Context(), key, c.field, c.value).Err())
		_, err := store.Spend(t.Context(), set.Token(0))
		if next := server.Client.HGet(t.Context(), key, "next").Val(); err == nil || !strings.Contains(err.Error(), c.want) || next != c.next {
			t.Errorf("%+v: error %v, next token %s", c, err, next)
		}
	}
}

func TestErrorsHoldNoSecret(t *testing.T) {
	t.Parallel()
	server := testredis.StartTCP(t, "--requirepass", "pass/word", "--rename-command", "EVALSHA", "")
	addr := server.Client.Options().Addr
	for url, want := range map[string]string{
		"redis://:hunter@" + addr:                       "WRONGPASS",
		"redis://:hunter/two@" + addr:                   "percent-encoded",
		"redis://:/hunter@" + addr:                      "percent-encoded",
		"user:hunter@" + addr:                           "not of the form",
		"http://:hunter@" + addr:                        "scheme",
		"unix://:hunter@" + t.TempDir() + "/no-such-db": "cannot use Redis at",
	} {
		if _, err := Open(t.Context(), url); err == nil || !strings.Contains(err.Error(), want) || strings.Contains(err.Error(), "hunter") {
			t.Errorf("%s: error %v, want one with %q", url, err, want)
		}
	}
	_, err := open(t, "redis://:pass%2Fword@"+addr).Spend(t.Context(), newSet().Token(0))
	if err == nil || !strings.Contains(err.Error(), "unknown command") || strings.Contains(err.Error(), setPrefix) {
		t.Errorf("with scripts disabled: %v", err)
	}
}

// startVerifier returns a client of a new verifier on store.
func startVerifier(t *testing.T, store *Store) *mtdauth.VerifierClient {
	t.Helper()
	ln, err := engine.Listen("127.0.0.1:0")
	must(t, err)
	var serving sync.WaitGroup
	serving.Go(func() {
		if err := (&mtdauth.Verifier{Store: store}).Serve(t.Context(), ln); err != nil {
			t.Error(err)
		}
	})
	client := &mtdauth.VerifierClient{Addr: ln.Addr().String()}
	t.Cleanup(func() {
		must(t, client.Close())
		serving.Wait()
	})
	return client
}

func TestOutageAndRecovery(t *testing.T) {
	t.Parallel()
	server, set := testredis.Start(t, "--appendonly", "yes", "--appendfsync", "always"), newSet()
	store := open(t, server.URL)
	verifier := startVerifier(t, store)
	verify := func(i int, want error) {
		t.Helper()
		if _, err := verifier.Verify(t.Context(), set.Token(i)); !errors.Is(err, want) {
			t.Fatalf("token %d: error %v, want %v", i, err, want)
		}
	}
	must(t, store.Add(t.Context(), set, lease))
	verify(0, nil)

	server.Kill()
	for range 50 { // more than the client has connections
		verify(1, mtdauth.ErrErrorStatus)
	}
	if err := store.Add(t.Context(), newSet(), lease); err == nil || errors.Is(err, mtdauth.ErrQuota) {
		t.Errorf("Add during the outage: %v", err)
	}
	server.Restart()
	testenv.Eventually(t, "the store to reconnect", func() bool {
		_, err := verifier.Verify(t.Context(), set.Token(0))
		return !errors.Is(err, mtdauth.ErrErrorStatus)
	})
	verify(0, mtdauth.ErrTokenRefused)
	verify(1, nil)

	// A Redis that takes commands and does not answer.
	must(t, server.Client.Do(t.Context(), "client", "pause", testenv.Patience.Milliseconds(), "write").Err())
	verify(0, mtdauth.ErrErrorStatus)
	must(t, server.Client.ClientUnpause(t.Context()).Err())
	verify(2, nil)
}

// The manual warns of this, for a crash as for a failover to a replica that lags.
func TestLostWritesUndoASpend(t *testing.T) {
	t.Parallel()
	server, set := testredis.Start(t), newSet()
	must(t, open(t, server.URL).Add(t.Context(), set, lease))
	must(t, server.Client.Save(t.Context()).Err())
	for range 2 {
		_, err := open(t, server.URL).Spend(t.Context(), set.Token(0))
		must(t, err)
		server.Kill()
		server.Restart()
	}
}
