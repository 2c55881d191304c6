package main

import (
	"bytes"
	"errors"
	"strings"
	"testing"
	"time"

	"github.com/framewire-go/framewire/codec"
	"github.com/framewire-go/framewire/codec/websocket"
	"github.com/framewire-go/framewire/engine"
	"github.com/framewire-go/framewire/engine/enginetest"
	"github.com/framewire-go/framewire/pool"
)

// The tests' clients write and read bytes. Real ones, mosquitto_sub and MQTT.js, talk to
// the broker in benchmarks/peers/internal/wsinterop.

// wire puts the length of a short packet's fields behind its first byte.
func wire(first byte, fields ...string) string {
	body := strings.Join(fields, "")
	return string([]byte{first, byte(len(body))}) + body
}

func str(s string) string { return string([]byte{0, byte(len(s))}) + s }

// hello is a CONNECT with a keep-alive of ten seconds.
func hello(flags, id string, more ...string) string {
	return wire(0x10, str("MQTT"), "\x04", flags, "\x00\x0a", str(id), strings.Join(more, ""))
}

const clean, withWill, welcome = "\x02", "\x06", "\x20\x02\x00\x00"

type client struct {
	t *testing.T
	*enginetest.Peer[packet]
}

// bytesOnly is a Codec that leaves all input for Peer.Bytes.
type bytesOnly struct{ codec.Codec[packet] }

func (bytesOnly) Decode(src []byte, _ *packet) (int, bool, error) { return len(src), false, nil }

// eachTransport runs a test twice. Its clients take turns at TCP and WebSocket, from either.
func eachTransport(t *testing.T, test func(h *enginetest.Harness[packet], dial func() client)) {
	tcp := codec.Protocol[packet]{NewCodec: func(codec.Env) codec.Codec[packet] { return bytesOnly{} }}
	transports := []codec.Protocol[packet]{tcp, websocket.Over(tcp, websocket.Config{Compression: websocket.CompressEach})}
	for turn, name := range []string{"TCP first", "WebSocket first"} {
		t.Run(name, func(t *testing.T) {
			srv, err := newServer(nil)
			if err != nil {
				t.Fatal(err)
			}
			h := enginetest.NewServer(t, srv)
			test(h, func() client {
				h.Protocol = transports[turn%2]
				turn++
				return client{t, h.Connect()}
			})
		})
	}
}

func (c client) exchange(send, want string) client {
	c.t.Helper()
	c.Write([]byte(send))
	if got := string(c.Bytes()); got != want {
		c.t.Fatalf("after %q: got %q, want %q (%v)", send, got, want, c.Err())
	}
	return c
}

func (c client) follow(topic string) client {
	c.t.Helper()
	return c.exchange(hello(clean, "")+wire(0x82, "\x00\x01", str(topic), "\x00"), welcome+wire(0x90, "\x00\x01\x00"))
}

func (c client) wantClosed(why string) {
	c.t.Helper()
	if err := c.Err(); err == nil || !strings.Contains(err.Error(), why) {
		c.t.Errorf("the connection's error is %v, want %q", err, why)
	}
}

func TestPublishAndSubscribe(t *testing.T) {
	eachTransport(t, func(_ *enginetest.Harness[packet], dial func() client) {
		news := wire(0x30, str("a/b"), "news")
		subscriber := dial().exchange(hello(clean, "s"), welcome)
		subscriber.exchange(wire(0x82, "\x00\x07", str("a/b"), "\x02", str("a/+"), "\x00"), wire(0x90, "\x00\x07\x00\x80"))
		publisher := dial().exchange(hello("\xc2", "p", str("user"), str("password")), welcome)
		publisher.exchange(news+wire(0x30, str("a/c"), "other")+wire(0x31, str("a/b"), "news"), "")
		subscriber.exchange(wire(0xA2, "\x00\x08", str("a/b")), news+news+wire(0xB0, "\x00\x08"))
		publisher.exchange(news, "")
		subscriber.exchange(wire(0xC0), wire(0xD0))
	})
}

func TestKeepAliveAndWill(t *testing.T) {
	eachTransport(t, func(h *enginetest.Harness[packet], dial func() client) {
		silent := dial().exchange(hello(withWill, "silent", str("gone"), str("silent")), welcome)
		watcher := dial().follow("gone")
		dial().exchange(hello(withWill, "polite", str("gone"), str("polite"))+wire(0xE0), welcome).wantClosed("closed")
		forever := dial().exchange(wire(0x10, str("MQTT"), "\x04\x02\x00\x00", str("")), welcome)

		h.Advance(14900 * time.Millisecond)
		watcher.exchange(wire(0xC0), wire(0xD0))
		h.Advance(200 * time.Millisecond)
		silent.wantClosed("nothing received for 15s")
		watcher.exchange("", wire(0x30, str("gone"), "silent"))
		h.Advance(time.Hour)
		forever.exchange(wire(0xC0), wire(0xD0))
	})
}

func TestAnIdentifierHasOneConnection(t *testing.T) {
	eachTransport(t, func(_ *enginetest.Harness[packet], dial func() client) {
		last := dial().exchange(hello(clean, "same"), welcome)
		for range 2 {
			next := dial().exchange(hello(clean, "same"), welcome)
			last.wantClosed("has taken")
			last = next
		}
	})
}

var faults = []struct{ send, answer, why string }{
	{wire(0xC0), "", "must come first"},
	{hello(clean, "") + hello(clean, ""), welcome, "only once"},
	{wire(0x10, str("MQTT"), "\x05\x02\x00\x00\x00", str("")), "\x20\x02\x00\x01", "only version 3.1.1"},
	{hello("\x00", ""), "\x20\x02\x00\x02", "needs an identifier"},
	{hello("\x03", ""), "", "reserved flag"},
	{hello("\x0a", ""), "", "and no will"},
	{hello("\x42", "", str("password")), "", "and no user"},
	{hello(withWill, "", str("gone")), "", "ends inside a field"},
	{hello(clean, "\xff"), "", "not UTF-8"},
	{wire(0x32, str("a"), "\x00\x01"), "", "only QoS 0"},
	{wire(0x30, str("a/#")), "", "wildcard"},
	{wire(0x82, "\x00\x01"), "", "needs an identifier and a topic filter"},
	{wire(0x82, "\x00\x01", str(""), "\x00"), "", "filter is empty"},
	{wire(0x82, "\x00\x01", str("a"), "\x03"), "", "no such QoS"},
	{"\xa2\x85\x18\x00\x01" + strings.Repeat(str("a"), maxFilters+1), "", "too many"},
	{wire(0xC0, "x"), "", "behind its last field"},
	{welcome, "", "no such packet"},
	{"\x30\x81\x80\x40", "", "too large"},
}

func TestFaults(t *testing.T) {
	eachTransport(t, func(_ *enginetest.Harness[packet], dial func() client) {
		for _, f := range faults {
			dial().exchange(f.send, f.answer).wantClosed(f.why)
		}
	})
}

func TestASilentClientIsClosed(t *testing.T) {
	eachTransport(t, func(h *enginetest.Harness[packet], dial func() client) {
		c := dial()
		h.Advance(11 * time.Second)
		if _, ok := errors.AsType[*engine.CloseError](c.Err()); !ok {
			c.t.Errorf("got %v", c.Err())
		}
	})
}

// FuzzDecode also requires that a PUBLISH is passed on as it came.
func FuzzDecode(f *testing.F) {
	for _, packet := range []string{hello(withWill, "id", str("t"), str("m")), wire(0x30, str("t"), "m"), wire(0x82, "\x00\x01", str("t"), "\x00")} {
		f.Add(packet[0], []byte(packet[2:]))
	}
	f.Fuzz(func(t *testing.T, first byte, body []byte) {
		p, err := decode(codec.Frame{Payload: append([]byte{first}, body...)})
		if err != nil || p.kind != publish {
			return
		}
		if sent, _ := encode(new(pool.Buffer), p); !bytes.Equal(sent.Payload[1:], body) {
			t.Errorf("%q is passed on as %q", body, sent.Payload[1:])
		}
	})
}
