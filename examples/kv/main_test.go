//go:build unix

package main

import (
	"context"
	"errors"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/framewire-go/framewire/codec"
	"github.com/framewire-go/framewire/codec/codectest"
	"github.com/framewire-go/framewire/engine"
	"github.com/framewire-go/framewire/internal/testkit/testcert"
	"github.com/framewire-go/framewire/internal/testkit/testenv"
	"github.com/framewire-go/framewire/loadgen"
)

var serverTLS, clientTLS = testcert.Loopback()

func start(t *testing.T, srv *engine.Server[message]) (addr string) {
	t.Helper()
	l, err := engine.Listen("127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	done := make(chan error, 1)
	go func() { done <- srv.Serve(t.Context(), l) }()
	t.Cleanup(func() {
		if err := <-done; err != nil {
			t.Error(err)
		}
	})
	return l.Addr().String()
}

func patient(t *testing.T) context.Context {
	ctx, cancel := context.WithTimeout(t.Context(), testenv.Patience)
	t.Cleanup(cancel)
	return ctx
}

func dial(t *testing.T, addr string) *engine.Conn[message] {
	t.Helper()
	client := &engine.Client[message]{Protocol: protocol, TLS: clientTLS, Loops: 1}
	t.Cleanup(func() {
		if err := client.Shutdown(context.Background()); err != nil {
			t.Error(err)
		}
	})
	c, err := client.Dial(patient(t), addr)
	if err != nil {
		t.Fatal(err)
	}
	return c
}

func send(t *testing.T, c *engine.Conn[message], o op, key, value string) {
	t.Helper()
	if err := c.Send(&message{o, []byte(key), []byte(value)}); err != nil {
		t.Fatal(err)
	}
}

func expect(t *testing.T, c *engine.Conn[message], o op, key, value string) {
	t.Helper()
	m, err := c.Receive(patient(t))
	if err != nil {
		t.Fatal(err)
	}
	if m.op != o || string(m.key) != key || string(m.value) != value {
		t.Fatalf("got %d %q %q, want %d %q %q", m.op, m.key, m.value, o, key, value)
	}
}

func TestCodec(t *testing.T) {
	err := codectest.Check(codectest.Config[message]{
		Protocol: protocol,
		Messages: []message{{op: opGet}, {opPut, []byte("key"), []byte("value")}, {op: opGet, key: make([]byte, 255)}},
	})
	if err != nil {
		t.Error(err)
	}
	if _, _, err := (kvCodec{8}).Decode([]byte{2, 1, 0, 0, 0, 8}, new(message)); !errors.Is(err, codec.ErrTooLarge) {
		t.Errorf("a header that announces too much gave %v", err)
	}
}

func TestStore(t *testing.T) {
	c := dial(t, start(t, newServer(serverTLS, func() {})))
	send(t, c, opGet, "a", "")
	send(t, c, opPut, "a", "one")
	send(t, c, opPut, "b", "two")
	expect(t, c, opMissing, "a", "")
	expect(t, c, opValue, "a", "one")
	expect(t, c, opValue, "b", "two")
	send(t, c, opGet, "a", "")
	expect(t, c, opValue, "a", "one")

	if err := c.Send(&message{op: opGet, key: make([]byte, 256)}); !errors.Is(err, codec.ErrTooLarge) {
		t.Errorf("a key of 256 bytes gave %v", err)
	}
	send(t, c, opValue, "a", "")
	if _, err := c.Receive(patient(t)); !errors.Is(err, codec.ErrPeerClosed) {
		t.Errorf("a reply sent as a request gave %v, want a close", err)
	}
}

func TestSlowCallHoldsUpNoOneElse(t *testing.T) {
	var stuck atomic.Bool
	gate := make(chan struct{})
	release := sync.OnceFunc(func() { close(gate) })
	defer release()
	srv := newServer(serverTLS, func() {
		if !stuck.Swap(true) {
			<-gate
		}
	})
	srv.Loops = 1
	addr := start(t, srv)

	slow, quick := dial(t, addr), dial(t, addr)
	send(t, slow, opGet, "a", "")
	testenv.Eventually(t, "the slow call", stuck.Load)
	send(t, quick, opPut, "a", "one")
	expect(t, quick, opValue, "a", "one")
	release()
	expect(t, slow, opValue, "a", "one")
}

func TestLoad(t *testing.T) {
	run := func(srv *engine.Server[message]) error {
		config := loadgen.Config{Addr: start(t, srv), TLS: clientTLS, Connections: 4, Count: 200, Timeout: testenv.Patience}
		var report strings.Builder
		err := load(t.Context(), config, &report)
		if report.Len() == 0 {
			t.Error("no report was written")
		}
		return err
	}

	var calls atomic.Int64
	if err := run(newServer(serverTLS, func() { calls.Add(1) })); err != nil || calls.Load() != 200 {
		t.Errorf("got %v after %d requests, want nil after 200", err, calls.Load())
	}

	wrong := newServer(serverTLS, nil)
	wrong.OnMessage = func(c *engine.Conn[message], m *message) error {
		return c.Send(&message{op: opValue, key: m.key, value: m.value[1:]})
	}
	if err := run(wrong); !errors.Is(err, loadgen.ErrWrongReply) {
		t.Errorf("a server that cuts values short gave %v", err)
	}
}
