package websocket_test

import (
	"context"
	"errors"
	"fmt"
	"log"
	"net/http"
	"net/http/httptest"

	"github.com/framewire-go/framewire/codec/websocket"
	"github.com/framewire-go/framewire/engine"
)

type conn = engine.Conn[websocket.Message]

// member is who a client has logged in as.
type member struct{ id int }

// A server that lets in the holders of a session cookie, and a client.
func Example() {
	sessions := map[string]member{"k3y": {id: 7}}
	config := websocket.Config{
		Subprotocols: []string{"feed.v2", "feed.v1"},
		Origins:      []string{"https://app.example.com"},
		Accept: func(ctx context.Context, r websocket.Request) (websocket.Response, error) {
			key, _ := r.Cookie("session")
			m, ok := sessions[key]
			if !ok {
				peer, _ := engine.PeerOf(ctx)
				log.Print("no session for ", peer.RemoteAddr)
				return websocket.Response{Status: http.StatusForbidden, Body: "log in first\n"}, nil
			}
			*engine.StateOf[member](ctx) = m
			return websocket.Response{}, nil
		},
	}
	srv := &engine.Server[websocket.Message]{
		Protocol: config.Protocol(),
		OnOpen: func(c *conn) error {
			h, _ := websocket.HandshakeOf(c.Layers())
			return c.Send(&websocket.Message{Text: true, Data: fmt.Append(nil, "member ", engine.State[member](c).id, " on ", h.Request.Path())})
		},
		OnMessage: func(*conn, *websocket.Message) error {
			return &websocket.CloseError{Code: websocket.CloseUnsupportedData, Reason: "this feed only sends"}
		},
	}
	listener, err := engine.Listen("127.0.0.1:0")
	if err != nil {
		log.Fatal(err)
	}
	ctx, addr := context.Background(), listener.Addr().String()
	go func() { _ = srv.Serve(ctx, listener) }()
	defer func() { _ = srv.Shutdown(ctx) }()

	client := websocket.Config{Host: addr, Path: "/prices?since=5", Header: http.Header{"Cookie": {"session=k3y"}}}
	c, err := engine.Dial(ctx, addr, client.Protocol())
	if err != nil {
		log.Fatal(err)
	}
	defer c.Close()
	m, err := c.Receive(ctx)
	if err != nil {
		log.Fatal(err)
	}
	fmt.Printf("%s\n", m.Data)

	_ = c.Send(&websocket.Message{Text: true, Data: []byte("hello")})
	_, err = c.Receive(ctx)
	if closed, ok := errors.AsType[*websocket.CloseError](err); ok {
		fmt.Println(closed.Code, closed.Reason)
	}

	_, err = engine.Dial(ctx, addr, websocket.Config{Host: addr}.Protocol())
	if refused, ok := errors.AsType[*websocket.RefusedError](err); ok {
		fmt.Print(refused.Status, " ", refused.Body)
	}
	// Output:
	// member 7 on /prices
	// 1003 this feed only sends
	// 403 log in first
}

// A site keeps its router and its port, and hands one path to a WebSocket server.
func Example_site() {
	srv := &engine.Server[websocket.Message]{
		Protocol:  websocket.Config{}.Protocol(),
		OnMessage: (*engine.Conn[websocket.Message]).Send,
	}
	mux := http.NewServeMux()
	mux.Handle("GET /feed", srv) // srv needs no call to Serve
	site := httptest.NewServer(mux)
	defer site.Close()

	ctx, addr := context.Background(), site.Listener.Addr().String()
	c, err := engine.Dial(ctx, addr, websocket.Config{Host: addr, Path: "/feed"}.Protocol())
	if err != nil {
		log.Fatal(err)
	}
	if err := c.Send(&websocket.Message{Text: true, Data: []byte("hello")}); err != nil {
		log.Fatal(err)
	}
	reply, err := c.Receive(ctx)
	if err != nil {
		log.Fatal(err)
	}
	fmt.Printf("%s\n", reply.Data)

	// Closing the site would not end the connection.
	if err := srv.Shutdown(ctx); err != nil {
		log.Fatal(err)
	}
	_, err = c.Receive(ctx)
	if closed, ok := errors.AsType[*websocket.CloseError](err); ok {
		fmt.Println(closed.Code)
	}
	// Output:
	// hello
	// 1001
}
