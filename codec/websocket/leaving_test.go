package websocket

// These tests are of the contexts that the engine gives out, when the client leaves.

import (
	"context"
	"crypto/tls"
	"errors"
	"net"
	"testing"
	"time"

	"github.com/framewire-go/framewire/codec"
	"github.com/framewire-go/framewire/engine"
	"github.com/framewire-go/framewire/engine/enginetest"
	"github.com/framewire-go/framewire/internal/testkit/testcert"
)

func TestAcceptsContextEndsWhenTheClientLeaves(t *testing.T) {
	serverTLS, clientTLS := testcert.Loopback()
	clientTLS.ServerName = "127.0.0.1"
	for how, c := range map[string]struct {
		leave  func(*net.TCPConn) error
		reason codec.Reason
	}{
		"FIN":   {(*net.TCPConn).CloseWrite, codec.ReasonHandshakeFailed},
		"reset": {func(c *net.TCPConn) error { return errors.Join(c.SetLinger(0), c.Close()) }, codec.ReasonNetwork},
	} {
		for _, transport := range []string{"bare", "wrapped", "TLS"} {
			t.Run(how+", "+transport, func(t *testing.T) {
				t.Parallel()
				entered, returned, rejected := make(chan struct{}), make(chan struct{}), make(chan *engine.CloseError, 1)
				accept := func(ctx context.Context, _ Request) (Response, error) {
					close(entered)
					<-ctx.Done()
					close(returned)
					return Response{}, ctx.Err()
				}
				s := &server{
					Loops: 1, Limits: engine.Limits{HandshakeTimeout: -1},
					OnReject: func(_ net.Addr, e *engine.CloseError) { rejected <- e },
				}
				wrap := func(l net.Listener) net.Listener { return l }
				switch transport {
				case "wrapped":
					wrap = func(l net.Listener) net.Listener { return wrappingListener{l} }
				case "TLS":
					s.TLS = serverTLS
				}
				socket := dialRaw(t, serveThrough(t, wrap, Config{Accept: accept}, s), "").Conn
				if s.TLS != nil {
					startRaw(t, tls.Client(socket, clientTLS), sampleRequest)
				} else {
					startRaw(t, socket, sampleRequest)
				}
				await(t, "Accept", entered)
				if err := c.leave(socket.(*net.TCPConn)); err != nil {
					t.Fatal(err)
				}
				await(t, "the context to end", returned)
				if e := await(t, "OnReject", rejected); e.Reason != c.reason {
					t.Errorf("got %v, want reason %v", e, c.reason)
				}
			})
		}
	}
}

// wrappingListener hides the sockets that it accepts.
type wrappingListener struct{ net.Listener }

func (l wrappingListener) Accept() (net.Conn, error) {
	c, err := l.Listener.Accept()
	if err != nil {
		return nil, err
	}
	return struct{ net.Conn }{c}, nil
}

func TestLastMessageBeforeTheCloseFrameHasHalfASecond(t *testing.T) {
	var replies []engine.Reply[Message]
	h := enginetest.NewServer(t, &server{Protocol: Config{}.Protocol(), OnMessage: func(c *conn, _ *Message) error {
		replies = append(replies, c.Reserve())
		return nil
	}})
	p := h.Connect()
	ctx := p.Conn().Context()
	p.Write(encode(true, text("answered"), text("forgotten"), closing(4000, "bye")))
	h.Advance(400 * time.Millisecond)
	if err := replies[0].Send(&Message{Data: []byte("reply")}); err != nil || p.Receive() == nil {
		t.Fatalf("the reply is lost: %v", err)
	}
	if h.Advance(400 * time.Millisecond); ctx.Err() != nil {
		t.Fatalf("the context has ended though the work made progress: %v", context.Cause(ctx))
	}
	h.Advance(200 * time.Millisecond)
	if closed, ok := errors.AsType[*CloseError](context.Cause(ctx)); !ok || closed.Code != 4000 {
		t.Fatalf("the context's cause is %v", context.Cause(ctx))
	}
	h.Advance(time.Minute)
	if e, ok := errors.AsType[*engine.CloseError](p.Err()); !ok || e.Reason != codec.ReasonPeerClosed {
		t.Errorf("the connection's error is %v", p.Err())
	}
	if got := withoutReasons(decode(t, false, p.Bytes())); len(got) != 1 || got[0] != closing(4000, "") {
		t.Errorf("the close frame was answered with %v", got)
	}
}

// What is sent counts as activity, so only the read timeout finds a dead peer that is pushed to.
func TestADeadPeerThatIsPushedTo(t *testing.T) {
	h := enginetest.NewServer(t, &server{
		Protocol: Config{}.Protocol(), Limits: engine.Limits{ReadTimeout: time.Minute}, OnMessage: (*conn).Send,
		OnOpen: func(c *conn) error {
			c.Every(time.Second, func(c *conn) error { return c.Send(&Message{}) })
			return nil
		},
	})
	live, dead, unwatched := h.Connect(), h.Connect(), h.Connect()
	unwatched.Conn().SetReadTimeout(-1)
	dead.Stall(true)
	unwatched.Stall(true)
	h.Advance(10 * time.Minute)
	if wantError(t, dead.Err(), "read_timeout"); live.Err() != nil || unwatched.Err() != nil {
		t.Errorf("the live peer has %v, and the one without a read timeout %v", live.Err(), unwatched.Err())
	}
}

func TestAPausedConnectionAnswersNoPing(t *testing.T) {
	p := enginetest.NewServer(t, &server{Protocol: Config{}.Protocol(), OnMessage: (*conn).Send}).Connect()
	p.Conn().Pause()
	p.Write(encode(true, ping("p")))
	during := p.Bytes()
	p.Conn().Resume()
	if after := p.Bytes(); len(during) > 0 || string(after) != "\x8a\x01p" {
		t.Errorf("got %q during the pause, and %q after it", during, after)
	}
}
