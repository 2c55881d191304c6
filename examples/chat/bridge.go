package main

import (
	"bytes"
	"cmp"
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"log"
	"net"
	"slices"
	"strconv"
	"strings"
	"sync/atomic"
	"time"

	"github.com/redis/go-redis/v9"

	"github.com/framewire-go/framewire/codec/resp"
	"github.com/framewire-go/framewire/engine"
)

const (
	heartbeat = 250 * time.Millisecond // between pings, and between attempts to connect
	maxUnsent = 8 << 20                // how many bytes may wait for Redis
)

var ping = resp.Command("PING")

type redisConn = engine.Conn[resp.Value]

// bridge shares the rooms with other instances. All rooms use one Redis channel, whose
// messages are "INSTANCE ROOM LINE". In RESP3, one connection can both subscribe and publish.
type bridge struct {
	addr     string
	hello    resp.Value
	channel  string
	instance string // tells our own messages, which Redis sends back, from the others
	deliver  func(room string, line []byte)
	client   engine.Client[resp.Value]
	conn     atomic.Pointer[redisConn] // the latest one, which may have closed; nil before the first
}

// newBridge returns a bridge that takes its link for dead once Redis is silent for timeout.
func newBridge(url string, timeout time.Duration, deliver func(room string, line []byte)) (*bridge, error) {
	o, err := parseURL(url)
	if err != nil {
		return nil, fmt.Errorf("the Redis URL is not like redis://host:port/db: %w", err)
	}
	b := &bridge{
		addr: o.Addr, hello: resp.Command("HELLO", "3"), instance: rand.Text(), deliver: deliver,
		channel: "chat:" + strconv.Itoa(o.DB), // Redis's databases share their channels
	}
	if o.Network == "unix" {
		b.addr = "unix:" + o.Addr
	}
	if o.Username != "" || o.Password != "" {
		b.hello = resp.Command("HELLO", "3", "AUTH", cmp.Or(o.Username, "default"), o.Password)
	}
	b.client = engine.Client[resp.Value]{
		Protocol: resp.Protocol(), TLS: o.TLSConfig, Loops: 1, OnMessage: b.onMessage,
		Limits: engine.Limits{MaxQueuedOutput: maxUnsent, ReadTimeout: timeout, CloseTimeout: time.Second},
	}
	return b, nil
}

// parseURL also refuses two mistakes that go-redis lets through.
func parseURL(url string) (*redis.Options, error) {
	if !strings.Contains(url, "://") {
		return nil, errors.New(`it lacks "://"`)
	}
	o, err := redis.ParseURL(url)
	if err == nil && o.Network == "tcp" {
		_, port, _ := net.SplitHostPort(o.Addr)
		_, err = net.LookupPort("tcp", port)
	}
	return o, err
}

// publish never waits. It drops the line if Redis is away or too far behind, and never
// tries again, so nobody hears a line twice. A nil bridge does nothing.
func (b *bridge) publish(room string, line []byte) {
	if b == nil {
		return
	}
	if c := b.conn.Load(); c != nil {
		command := resp.Command("PUBLISH", b.channel, b.instance+" "+room+" "+string(line))
		_ = c.Send(&command)
	}
}

// onMessage passes on the lines of other instances. Of the replies, only errors matter.
func (b *bridge) onMessage(_ *redisConn, m *resp.Value) error {
	if m.Kind != resp.Push {
		return errorIn(m)
	}
	if push := slices.Collect(m.Elements()); len(push) == 3 && string(push[0].Bytes) == "message" {
		parts := bytes.SplitN(push[2].Bytes, []byte(" "), 3)
		if len(parts) == 3 && string(parts[0]) != b.instance {
			b.deliver(string(parts[1]), parts[2])
		}
	}
	return nil
}

func errorIn(reply *resp.Value) error {
	if reply.Kind == resp.SimpleError || reply.Kind == resp.BulkError {
		return errors.New(string(reply.Bytes))
	}
	return nil
}

// connect dials, logs in and subscribes.
func (b *bridge) connect(ctx context.Context) (*redisConn, error) {
	ctx, cancel := context.WithTimeout(ctx, b.client.Limits.ReadTimeout)
	defer cancel()
	c, err := b.client.Dial(ctx, b.addr)
	if err != nil {
		return nil, err
	}
	if err = c.Call(ctx, 0, &b.hello, errorIn); err == nil {
		b.conn.Store(c)
		subscribe := resp.Command("SUBSCRIBE", b.channel)
		err = c.Send(&subscribe)
	}
	if err != nil {
		c.Abort(err)
		return nil, err
	}
	c.Every(heartbeat, func(c *redisConn) error {
		_ = c.Send(&ping) // a full queue needs no ping
		return nil
	})
	return c, nil
}

// run keeps a connection until ctx ends, and then sends what is left.
func (b *bridge) run(ctx context.Context) {
	defer func() { _ = b.client.Shutdown(context.Background()) }() // CloseTimeout bounds it
	for logged := ""; ; time.Sleep(heartbeat) {
		c, err := b.connect(ctx)
		if err == nil {
			log.Printf("connected to Redis at %s", b.addr)
			select {
			case <-c.Done():
				err, logged = c.Err(), ""
			case <-ctx.Done():
			}
		}
		if ctx.Err() != nil {
			return
		}
		if err.Error() != logged {
			logged = err.Error()
			log.Printf("rooms are not shared until Redis is back: %v", err)
		}
	}
}
