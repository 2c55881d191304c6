//go:build unix

package main

import (
	"context"
	"fmt"
	"net"
	"strconv"
	"strings"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"github.com/framewire-go/framewire/internal/testkit/expect"
	"github.com/framewire-go/framewire/internal/testkit/testenv"
	"github.com/framewire-go/framewire/internal/testkit/testredis"
)

// bridged returns a chat that takes no link for dead while a test lasts, unless the
// test changes that.
func bridged(t *testing.T, url string) *chat {
	t.Helper()
	ch := newChat()
	var err error
	if ch.bridge, err = newBridge(url, 2*testenv.Patience, ch.deliver); err != nil {
		t.Fatal(err)
	}
	return ch
}

// instance starts ch, and returns its address for terminals.
func instance(t *testing.T, ch *chat) string {
	t.Helper()
	addr, _ := startChat(t.Context(), t, ch)
	return addr
}

func awaitSubscribers(t *testing.T, redis *testredis.Server, channel string, n int64) {
	t.Helper()
	testenv.Eventually(t, fmt.Sprint(n, " instances to subscribe"), func() bool {
		return redis.Client.PubSubNumSub(t.Context(), channel).Val()[channel] == n
	})
}

func TestInstancesShareRooms(t *testing.T) {
	redis := testredis.StartTCP(t)
	ctx, stopEast := context.WithCancel(t.Context())
	defer stopEast()
	east, _ := startChat(ctx, t, bridged(t, redis.URL+"/3"))
	west := instance(t, bridged(t, redis.URL+"/3"))
	awaitSubscribers(t, redis, "chat:3", 2)

	near, far, elsewhere := join(t, east, ""), join(t, west, ""), join(t, west, "")
	elsewhere.enter("go")
	ann := join(t, east, "ann", near, far)
	bob := join(t, west, "bob", near, far, ann)

	const burst = 5000
	var lines []string
	for i := range burst {
		lines = append(lines, fmt.Sprint("line ", i))
	}
	ann.say(strings.Join(lines, "\n"))
	for _, c := range []client{near, far, bob} {
		for _, line := range lines {
			c.expect("ann: " + line)
		}
	}
	// Redis sends this behind any echo of ann's lines.
	bob.say("hello")
	for _, c := range []client{near, far, ann} {
		c.expect("bob: hello")
	}

	ann.enter("go")
	far.expect("* ann left")
	ann.say("only here")
	elsewhere.expect("* ann joined")
	elsewhere.expect("ann: only here")

	// Other clients of Redis can write anything to the channel.
	for _, message := range []string{"", "two words", "someone go a\nb\xff"} {
		expect.Equal(t, "the error", redis.Client.Publish(t.Context(), "chat:3", message).Err(), nil)
	}
	elsewhere.expect("a b\ufffd")

	stopEast()
	elsewhere.expect("* ann left")
}

func TestRedisComesAndGoes(t *testing.T) {
	redis := testredis.Start(t)
	redis.Kill()
	east, west := instance(t, bridged(t, redis.URL)), instance(t, bridged(t, redis.URL))
	near, far := join(t, east, ""), join(t, west, "")
	ann := join(t, east, "ann", near)

	for range 2 {
		ann.say("lost to the west")
		near.expect("ann: lost to the west")
		ann.enter(defaultRoom) // the answer shows that her line has been dealt with

		redis.Restart()
		awaitSubscribers(t, redis, "chat:0", 2)
		ann.say("back")
		near.expect("ann: back")
		far.expect("ann: back")
		redis.Kill()
	}
}

func TestStalledRedisCostsBoundedMemory(t *testing.T) {
	redis := testredis.Start(t)
	ch := bridged(t, redis.URL)
	addr := instance(t, ch)
	awaitSubscribers(t, redis, "chat:0", 1)
	pid, err := strconv.Atoi(redis.Client.InfoMap(t.Context(), "server").Item("Server", "process_id"))
	expect.Equal(t, "the error", err, nil)
	expect.Equal(t, "the error", syscall.Kill(pid, syscall.SIGSTOP), nil)
	defer redis.Kill()

	listener := join(t, addr, "")
	ann := join(t, addr, "ann", listener)
	line := strings.Repeat("x", 4000)
	for range (maxUnsent + 2<<20) / len(line) {
		ann.say(line)
		listener.expect("ann: " + line)
	}
	if unsent := ch.bridge.conn.Load().Unsent(); unsent < maxUnsent/2 || unsent > maxUnsent+2*maxLine {
		t.Errorf("%d bytes wait for Redis, want about %d", unsent, maxUnsent)
	}
}

// fragile is a link that can die without a word to either end.
type fragile struct {
	net.Conn
	dead atomic.Bool
}

func (m *fragile) Write(p []byte) (int, error) {
	if m.dead.Load() {
		return len(p), nil
	}
	return m.Conn.Write(p)
}

func (m *fragile) Read(p []byte) (int, error) {
	for {
		if n, err := m.Conn.Read(p); err != nil || !m.dead.Load() {
			return n, err
		}
	}
}

func TestLinkDiesSilently(t *testing.T) {
	redis := testredis.Start(t)
	ch := bridged(t, redis.URL)
	var link atomic.Pointer[fragile]
	ch.bridge.client.Dialer = func(ctx context.Context, network, addr string) (net.Conn, error) {
		c, err := new(net.Dialer).DialContext(ctx, network, addr)
		if err != nil {
			return nil, err
		}
		link.Store(&fragile{Conn: c})
		return link.Load(), nil
	}
	listener := join(t, instance(t, ch), "")
	awaitSubscribers(t, redis, "chat:0", 1)
	first := ch.bridge.conn.Load()
	testenv.Eventually(t, "a ping", func() bool {
		return strings.Contains(redis.Client.ClientList(t.Context()).Val(), "cmd=ping")
	})
	expect.Equal(t, "the timeout", ch.bridge.client.Limits.ReadTimeout, 2*testenv.Patience)

	link.Load().dead.Store(true)
	first.SetReadTimeout(time.Millisecond) // in place of the long one
	testenv.Eventually(t, "a new link", func() bool { return ch.bridge.conn.Load() != first })
	awaitSubscribers(t, redis, "chat:0", 1)
	expect.Equal(t, "the error", redis.Client.Publish(t.Context(), "chat:0", "someone lobby back").Err(), nil)
	listener.expect("back")
}

func TestPassword(t *testing.T) {
	redis := testredis.StartTCP(t, "--requirepass", "right")
	for password, want := range map[string]string{"": "NOAUTH", ":wrong@": "WRONGPASS", ":right@": "<nil>"} {
		b := bridged(t, strings.Replace(redis.URL, "://", "://"+password, 1)).bridge
		if _, err := b.connect(t.Context()); !strings.Contains(fmt.Sprint(err), want) {
			t.Errorf("with %q: got %v, want %s", password, err, want)
		}
		expect.Equal(t, "the error", b.client.Shutdown(t.Context()), nil)
	}
}

func TestBadURLs(t *testing.T) {
	for _, url := range []string{
		"127.0.0.1:1", "redis:127.0.0.1:1", "http://127.0.0.1:1", "redis://127.0.0.1:port", "redis://127.0.0.1:65536", "redis://127.0.0.1:1/one",
	} {
		if _, err := newBridge(url, time.Second, nil); err == nil || !strings.Contains(err.Error(), "redis://host:port/db") {
			t.Errorf("%s: got %v", url, err)
		}
	}
}
