//go:build unix

package wsinterop

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"net/http/httptest"
	"slices"
	"sync"
	"testing"
	"time"

	coder "github.com/coder/websocket"
	gorilla "github.com/gorilla/websocket"

	"github.com/framewire-go/framewire/codec/websocket"
	"github.com/framewire-go/framewire/internal/testkit/testenv"
)

// serveHTTP runs a library's handler, and lets our client talk to it.
func serveHTTP(t *testing.T, v variant, handle func(w http.ResponseWriter, r *http.Request, events chan<- string) error) {
	t.Helper()
	events := make(chan string, 3)
	s := httptest.NewUnstartedServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if err := handle(w, r, events); err != nil {
			events <- "failed: " + err.Error()
		}
	}))
	defer s.Close()
	if s.TLS = v.serverTLS; s.TLS != nil {
		s.StartTLS()
	} else {
		s.Start()
	}
	ourClient(t, v, s.Listener.Addr().String(), events)
}

func greet(r *http.Request, subprotocol string) []byte {
	return fmt.Appendf(nil, "%s %s %s", r.RequestURI, r.Header.Get("Cookie"), subprotocol)
}

// Both libraries name the kinds of message by their opcodes.
func opcode(m message) int {
	if m.Text {
		return 1
	}
	return 2
}

// gorillaWrite sends a message in fragments of the write buffer's size, with pings
// between them.
func gorillaWrite(c *gorilla.Conn, kind int, data []byte) error {
	w, err := c.NextWriter(kind)
	if err != nil {
		return err
	}
	for part := range slices.Chunk(data, 50_000) {
		_, err := w.Write(part)
		if err := errors.Join(err, c.WriteControl(gorilla.PingMessage, []byte("between"), time.Time{})); err != nil {
			return err
		}
	}
	return w.Close()
}

func watchGorilla(c *gorilla.Conn, events chan<- string) {
	answer, pinged, ponged := c.PingHandler(), sync.OnceFunc(func() { events <- "pinged" }), sync.OnceFunc(func() { events <- "ponged" })
	c.SetPingHandler(func(data string) error {
		pinged()
		return answer(data)
	})
	c.SetPongHandler(func(data string) error {
		if data == "between" {
			ponged()
		}
		return nil
	})
	_ = c.SetReadDeadline(time.Now().Add(testenv.Patience))
}

func TestGorillaServer(t *testing.T) {
	eachVariant(t, func(t *testing.T, v variant) {
		serveHTTP(t, v, func(w http.ResponseWriter, r *http.Request, events chan<- string) error {
			c, err := (&gorilla.Upgrader{Subprotocols: []string{"v2"}, EnableCompression: true, WriteBufferSize: 999}).Upgrade(w, r, nil)
			if err != nil {
				return err
			}
			defer c.Close()
			watchGorilla(c, events)
			for err = c.WriteMessage(gorilla.TextMessage, greet(r, c.Subprotocol())); err == nil; {
				var kind int
				var data []byte
				if kind, data, err = c.ReadMessage(); string(data) == leave {
					err = c.WriteMessage(gorilla.CloseMessage, gorilla.FormatCloseMessage(4001, "as asked"))
				} else if err == nil {
					err = gorillaWrite(c, kind, data)
				}
			}
			if closed, ok := errors.AsType[*gorilla.CloseError](err); ok {
				events <- fmt.Sprintf("closed %d %s", closed.Code, closed.Text)
				return nil
			}
			return err
		})
	})
}

func TestGorillaClient(t *testing.T) {
	eachVariant(t, func(t *testing.T, v variant) {
		againstOurServer(t, v, func(url string) {
			dialer := gorilla.Dialer{Subprotocols: []string{"v1", "v2"}, EnableCompression: true, TLSClientConfig: v.clientTLS, WriteBufferSize: 999}
			c, _, err := dialer.DialContext(patient(t), url, http.Header{"Cookie": {cookie}}) //nolint:bodyclose // the library owns it
			check(t, err)
			defer c.Close()
			events := make(chan string, 2)
			watchGorilla(c, events)
			receive := func(want message) {
				t.Helper()
				kind, data, err := c.ReadMessage()
				check(t, err)
				expect(t, message{Text: kind == gorilla.TextMessage, Data: data}, want)
			}
			receive(message{Text: true, Data: []byte(greeting)})
			for _, m := range samples() {
				check(t, gorillaWrite(c, opcode(m), m.Data))
				receive(m)
			}
			// The library sees control frames only while it reads a message.
			testenv.Eventually(t, "a ping and a pong", func() bool {
				time.Sleep(2 * pingOften.KeepAlive)
				check(t, c.WriteMessage(gorilla.BinaryMessage, nil))
				receive(message{})
				return len(events) == 2
			})

			want := gorilla.CloseError{Code: 4000, Text: "done"}
			if v.clientCloses {
				check(t, c.WriteMessage(gorilla.CloseMessage, gorilla.FormatCloseMessage(want.Code, want.Text)))
			} else {
				check(t, c.WriteMessage(gorilla.TextMessage, []byte(leave)))
				want = gorilla.CloseError{Code: 4001, Text: "as asked"}
			}
			_, _, err = c.ReadMessage()
			if got, ok := errors.AsType[*gorilla.CloseError](err); !ok || *got != want {
				t.Errorf("the client closed with %v", err)
			}
		})
	})
}

var coderModes = map[websocket.Compression]coder.CompressionMode{
	websocket.NoCompression:       coder.CompressionDisabled,
	websocket.CompressEach:        coder.CompressionNoContextTakeover,
	websocket.CompressWithContext: coder.CompressionContextTakeover,
}

// coderWrite sends a message in fragments.
func coderWrite(ctx context.Context, c *coder.Conn, kind coder.MessageType, data []byte) error {
	w, err := c.Writer(ctx, kind)
	if err != nil {
		return err
	}
	for part := range slices.Chunk(data, 9999) {
		if _, err := w.Write(part); err != nil {
			return err
		}
	}
	return w.Close()
}

func onFirstPing(events chan<- string) func(context.Context, []byte) bool {
	pinged := sync.OnceFunc(func() { events <- "pinged" })
	return func(context.Context, []byte) bool {
		pinged()
		return true
	}
}

// coderPing reports the pong, which only a concurrent Read can receive.
func coderPing(ctx context.Context, c *coder.Conn, events chan<- string) {
	if c.Ping(ctx) == nil {
		events <- "ponged"
	}
}

func TestCoderServer(t *testing.T) {
	eachVariant(t, func(t *testing.T, v variant) {
		ctx := patient(t)
		serveHTTP(t, v, func(w http.ResponseWriter, r *http.Request, events chan<- string) error {
			c, err := coder.Accept(w, r, &coder.AcceptOptions{
				Subprotocols: []string{"v2"}, CompressionMode: coderModes[v.compression], OnPingReceived: onFirstPing(events),
			})
			if err != nil {
				return err
			}
			c.SetReadLimit(maxSize)
			go coderPing(ctx, c, events)
			for err = c.Write(ctx, coder.MessageText, greet(r, c.Subprotocol())); err == nil; {
				var kind coder.MessageType
				var data []byte
				if kind, data, err = c.Read(ctx); string(data) == leave {
					// Close fails unless the peer answers with the same code.
					if err = c.Close(4001, "as asked"); err == nil {
						err = coder.CloseError{Code: 4001, Reason: "as asked"}
					}
				} else if err == nil {
					err = coderWrite(ctx, c, kind, data)
				}
			}
			if closed, ok := errors.AsType[coder.CloseError](err); ok {
				events <- fmt.Sprintf("closed %d %s", closed.Code, closed.Reason)
				return nil
			}
			return err
		})
	})
}

func TestCoderClient(t *testing.T) {
	eachVariant(t, func(t *testing.T, v variant) {
		againstOurServer(t, v, func(url string) {
			ctx, events := patient(t), make(chan string, 2)
			c, _, err := coder.Dial(ctx, url, &coder.DialOptions{ //nolint:bodyclose // the library owns it
				HTTPClient: &http.Client{Transport: &http.Transport{TLSClientConfig: v.clientTLS}}, HTTPHeader: http.Header{"Cookie": {cookie}},
				Subprotocols: []string{"v1", "v2"}, CompressionMode: coderModes[v.compression], OnPingReceived: onFirstPing(events),
			})
			check(t, err)
			defer func() { _ = c.CloseNow() }()
			c.SetReadLimit(maxSize)
			go coderPing(ctx, c, events)
			receive := func(want message) {
				t.Helper()
				kind, data, err := c.Read(ctx)
				check(t, err)
				expect(t, message{Text: kind == coder.MessageText, Data: data}, want)
			}
			receive(message{Text: true, Data: []byte(greeting)})
			for _, m := range samples() {
				check(t, coderWrite(ctx, c, coder.MessageType(opcode(m)), m.Data))
				receive(m)
			}
			testenv.Eventually(t, "a ping and a pong", func() bool {
				time.Sleep(2 * pingOften.KeepAlive)
				check(t, c.Write(ctx, coder.MessageBinary, nil))
				receive(message{})
				return len(events) == 2
			})

			if v.clientCloses {
				check(t, c.Close(4000, "done"))
				return
			}
			check(t, c.Write(ctx, coder.MessageText, []byte(leave)))
			if _, _, err := c.Read(ctx); coder.CloseStatus(err) != 4001 {
				t.Errorf("the client closed with %v", err)
			}
		})
	})
}
