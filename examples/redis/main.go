// Redis is an in-memory key-value server that speaks the Redis protocol, so that
// redis-cli, redis-benchmark and any client library can use it. It knows a few
// commands on strings, and has no expiry, persistence or authentication.
package main

import (
	"context"
	"flag"
	"log"
	"log/slog"
	"os"
	"os/signal"

	"github.com/framewire-go/framewire/codec/resp"
	"github.com/framewire-go/framewire/engine"
)

// session is the state of one connection.
type session struct {
	store *store
	resp3 bool     // the client has sent "HELLO 3"
	args  [][]byte // kept between commands, so that reading one allocates nothing
}

func newServer(maxBytes int64) *engine.Server[resp.Value] {
	data := newStore(maxBytes)
	return &engine.Server[resp.Value]{
		Protocol: resp.Protocol(),
		Logger:   slog.Default(),
		Limits:   engine.Limits{IdleTimeout: -1}, // clients keep idle connections in their pools
		OnOpen: func(c *engine.Conn[resp.Value]) error {
			engine.State[session](c).store = data
			return nil
		},
		OnMessage: func(c *engine.Conn[resp.Value], command *resp.Value) error {
			s := engine.State[session](c)
			var ok bool
			if s.args, ok = command.Args(s.args[:0]); !ok {
				reply := failure("ERR Protocol error: expected an array of bulk strings")
				return c.Send(&reply)
			}
			defer clear(s.args) // they are borrowed from the command
			return s.run(c, s.args[0], s.args[1:])
		},
	}
}

func main() {
	addr := flag.String("addr", "127.0.0.1:6380", "the address to listen on")
	maxBytes := flag.Int64("max-bytes", 1<<30, "the most bytes of keys and values to store")
	flag.Parse()
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt)
	defer stop()
	if err := newServer(*maxBytes).ListenAndServe(ctx, *addr); err != nil {
		log.Fatal(err)
	}
}
