// Login is a WebSocket server whose clients must log in, as something to try a
// load scenario on. It takes any user whose password is the name backwards.
package main

import (
	"context"
	"crypto/rand"
	"encoding/json"
	"log"
	"log/slog"
	"os"
	"os/signal"
	"slices"

	"github.com/framewire-go/framewire/codec/websocket"
	"github.com/framewire-go/framewire/engine"
)

type request struct{ Op, User, Password, Token, Text string }

type reply struct {
	Op    string `json:"op"`
	Token string `json:"token,omitzero"`
	Text  string `json:"text,omitzero"`
}

// session is what the server remembers of one connection.
type session struct{ token string }

type conn = engine.Conn[websocket.Message]

func send(c *conn, r reply) error {
	data, err := json.Marshal(r)
	if err != nil {
		return err
	}
	return c.Send(&websocket.Message{Text: true, Data: data})
}

func answer(c *conn, m *websocket.Message) error {
	var r request
	if err := json.Unmarshal(m.Data, &r); err != nil {
		return err
	}
	s, password := engine.State[session](c), []rune(r.User)
	slices.Reverse(password)
	switch {
	case r.Op == "login" && r.Password == string(password):
		s.token = rand.Text()
		return send(c, reply{Op: "welcome", Token: s.token})
	case s.token == "" || r.Token != s.token:
		return send(c, reply{Op: "denied"})
	case r.Op == "say":
		return send(c, reply{Op: "said", Text: r.Text})
	}
	return send(c, reply{Op: "unknown"})
}

func newServer() *engine.Server[websocket.Message] {
	return &engine.Server[websocket.Message]{
		Protocol:  websocket.Config{}.Protocol(),
		OnOpen:    func(c *conn) error { return send(c, reply{Op: "hello"}) },
		OnMessage: answer,
	}
}

func main() {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt)
	defer stop()
	srv := newServer()
	srv.Logger = slog.Default()
	if err := srv.ListenAndServe(ctx, "127.0.0.1:9000"); err != nil {
		log.Print(err)
	}
}
