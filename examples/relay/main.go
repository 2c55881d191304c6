// Relay is a TCP proxy for any protocol. It passes bytes on as they come, at the
// pace of the slower side. A half-close is passed on as a half-close, and a
// failure as a reset.
//
// It cannot tell where a request ends, so on Ctrl-C it stops accepting and lets
// its connections finish by themselves. A second Ctrl-C ends it at once.
package main

import (
	"context"
	"flag"
	"log"
	"os"
	"os/signal"
	"time"

	"github.com/framewire-go/framewire/codec"
	"github.com/framewire-go/framewire/engine"
)

type conn = engine.Conn[codec.Frame]

type relay struct {
	server engine.Server[codec.Frame]
	client engine.Client[codec.Frame]
}

func newRelay(upstream string) *relay {
	r := new(relay)
	r.client = engine.Client[codec.Frame]{
		Protocol: codec.Raw(), LoopsOf: &r.server,
		OnOpen: func(up *conn) error { up.Pause(); return nil }, // until Splice
	}
	r.server = engine.Server[codec.Frame]{
		Protocol:  codec.Raw(),
		OnMessage: func(*conn, *codec.Frame) error { return nil }, // required, but never called
		OnOpen: func(down *conn) error {
			down.Pause()
			go r.join(down, upstream) // a loop must not wait for the dial
			return nil
		},
	}
	return r
}

func (r *relay) join(down *conn, upstream string) {
	ctx, cancel := context.WithTimeout(down.Context(), 5*time.Second) // which also puts both on one loop
	defer cancel()
	up, err := r.client.Dial(ctx, upstream)
	if err != nil {
		log.Print(err)
		down.Abort(err)
	} else if err := engine.Splice(down, up); err != nil {
		down.Abort(err)
		up.Abort(err)
	}
}

// finish stops accepting, and waits until the connections have ended by themselves.
func (r *relay) finish() {
	r.server.StopAccepting()
	for r.server.Stats().Connections+r.client.Stats().Connections > 0 {
		time.Sleep(50 * time.Millisecond)
	}
}

func main() {
	addr := flag.String("listen", "127.0.0.1:9001", "address to listen on")
	upstream := flag.String("upstream", "127.0.0.1:9000", "address to forward to")
	flag.Parse()
	r := newRelay(*upstream)
	interrupted, stop := signal.NotifyContext(context.Background(), os.Interrupt)
	finished, shutDown := context.WithCancel(context.Background())
	context.AfterFunc(interrupted, func() {
		stop()
		r.finish()
		shutDown()
	})
	if err := r.server.ListenAndServe(finished, *addr); err != nil {
		log.Fatal(err)
	}
}
