package dmtp_test

import (
	"context"
	"errors"
	"slices"
	"testing"
	"time"

	"github.com/framewire-go/framewire/codec"
	"github.com/framewire-go/framewire/codec/dmtp"
	"github.com/framewire-go/framewire/engine"
	"github.com/framewire-go/framewire/engine/enginetest"
	"github.com/framewire-go/framewire/internal/testkit/testenv"
)

type conn = engine.Conn[dmtp.Message]

// connect serves s until the test ends, and dials it.
func connect(t *testing.T, s *engine.Server[dmtp.Message], client dmtp.Config) (context.Context, *conn) {
	t.Helper()
	ctx, cancel := context.WithTimeout(t.Context(), testenv.Patience)
	listener, err := engine.Listen("127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	s.Protocol, s.OnMessage = dmtp.Config{}.Protocol(), func(*conn, *dmtp.Message) error {
		t.Error("the server's handler was called")
		return nil
	}
	served := make(chan error, 1)
	go func() { served <- s.Serve(ctx, listener) }()
	t.Cleanup(func() {
		cancel()
		if err := <-served; err != nil {
			t.Error(err)
		}
	})
	c, err := engine.Dial(ctx, listener.Addr().String(), client.Protocol())
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = c.Close() })
	return ctx, c
}

func TestPingsCrossInBothDirections(t *testing.T) {
	server := &engine.Server[dmtp.Message]{Limits: engine.Limits{KeepAlive: 10 * time.Millisecond}}
	ctx, c := connect(t, server, dmtp.Config{DeliverPings: true})
	const probes = 200
	go func() {
		for id := range uint32(probes) {
			_ = c.SendContext(ctx, ping(id)) // a failure shows as a missing pong
		}
	}()
	for pongs, keepAlives := uint32(0), 0; pongs < probes || keepAlives < 2; {
		switch m, err := c.Receive(ctx); {
		case err != nil:
			t.Fatalf("after %d pongs and %d keep-alives: %v", pongs, keepAlives, err)
		case m.Kind == dmtp.KindPing:
			keepAlives++
		case m.PingID != pongs || m.RoundTrip <= 0:
			t.Fatalf("got %+v, want pong %d with its round trip", m, pongs)
		default:
			pongs++
		}
	}
}

func TestServerLearnsOfTheOtherByteOrder(t *testing.T) {
	closed := make(chan *engine.CloseError, 1)
	server := &engine.Server[dmtp.Message]{OnClose: func(_ *conn, err *engine.CloseError) { closed <- err }}
	ctx, c := connect(t, server, dmtp.Config{LittleEndian: true})
	if err := c.Send(dmtp.NewMessage("hello", nil)); err != nil {
		t.Fatal(err)
	}
	select {
	case err := <-closed:
		if err.Reason != codec.ReasonMalformed || !errors.Is(err, dmtp.ErrByteOrder) {
			t.Errorf("closed with %v", err)
		}
	case <-ctx.Done():
		t.Fatal("the connection stayed open")
	}
}

func TestADeliveredPingIsNoReply(t *testing.T) {
	var delivered, replies []dmtp.Kind
	h := enginetest.NewClient(t, &engine.Client[dmtp.Message]{
		Protocol: dmtp.Config{DeliverPings: true}.Protocol(),
		OnMessage: func(_ *conn, m *dmtp.Message) error {
			delivered = append(delivered, m.Kind)
			return nil
		},
	})
	peer := h.Connect()
	call := func(request dmtp.Message) {
		if err := peer.Conn().CallAsync(context.Background(), 0, &request, func(m *dmtp.Message, _ error) { replies = append(replies, m.Kind) }); err != nil {
			t.Fatal(err)
		}
	}
	call(dmtp.Message{Event: []byte("ask")})
	h.Advance(21 * time.Second) // a keep-alive, which the peer answers
	peer.Send(&dmtp.Message{Kind: dmtp.KindPing}, &dmtp.Message{Event: []byte("answer")})
	call(dmtp.Message{Kind: dmtp.KindPing})
	if err := peer.Err(); err != nil || !slices.Equal(delivered, []dmtp.Kind{dmtp.KindPong, dmtp.KindPing}) || !slices.Equal(replies, []dmtp.Kind{dmtp.KindEvent, dmtp.KindPong}) {
		t.Errorf("delivered %v, with the replies %v: %v", delivered, replies, err)
	}
}
