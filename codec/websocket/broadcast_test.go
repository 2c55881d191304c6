package websocket

import (
	"fmt"
	"slices"
	"testing"

	"github.com/framewire-go/framewire/codec"
	"github.com/framewire-go/framewire/engine"
	"github.com/framewire-go/framewire/internal/testkit/testenv"
)

func TestWhichConnectionsShareAnEncoding(t *testing.T) {
	for _, c := range []struct {
		client, server Compression
		want           bool
	}{
		{NoCompression, NoCompression, true},
		{CompressEach, NoCompression, true},
		{CompressEach, CompressEach, true},
		{CompressWithContext, CompressEach, true},
		{NoCompression, CompressEach, false},
		{CompressWithContext, CompressWithContext, false},
	} {
		p := connect(t, Config{Compression: c.client}, Config{Compression: c.server}, codec.Env{})
		if got := p.Server.Codec.Own().(codec.Stateless).Stateless(); got != c.want {
			t.Errorf("%+v: the server says %t", c, got)
		}
		if p.Client.Codec.Own().(codec.Stateless).Stateless() {
			t.Errorf("%+v: a client would reuse a masking key", c)
		}
	}
}

// Each subscriber gets frames that keep to what it agreed, whoever else is listening.
func TestBroadcastToMixedTerms(t *testing.T) {
	for mode := range CompressWithContext + 1 {
		t.Run(fmt.Sprint("compression ", mode), func(t *testing.T) {
			s := &server{}
			addr := serve(t, Config{Compression: mode}, s)
			var subscribers []*conn
			for i := range 6 {
				c, err := dial(t, addr, Config{Compression: Compression(i % 3)}, nil)
				if err != nil {
					t.Fatal(err)
				}
				subscribers = append(subscribers, c)
			}
			var conns []*conn
			testenv.Eventually(t, "the server to list them", func() bool {
				conns = slices.Collect(s.Conns())
				return len(conns) == len(subscribers)
			})
			// The first connection encodes for the rest, so each takes a turn at that.
			for _, size := range append(slices.Repeat([]int{300}, len(conns)), 5, 70_000) {
				conns = append(conns[1:], conns[0])
				engine.Broadcast(slices.Values(conns), &Message{Text: true, Data: []byte(pattern(size))}, func(_ *conn, err error) { t.Error(err) })
				for i, c := range subscribers {
					if m, err := c.Receive(patient(t)); err != nil || string(m.Data) != pattern(size) {
						t.Fatalf("subscriber %d, %d bytes: %v", i, size, err)
					}
				}
			}
		})
	}
}
