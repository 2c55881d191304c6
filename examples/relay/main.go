// Relay is a TCP proxy for any protocol. It passes bytes on as they come, at the
// pace of the slower side. A half-close is passed on as a half-close, and a
// failure as a reset.
//
// It cannot tell where a request ends, so on Ctrl-C it stops accepting and lets
// its connections finish by themselves. A second Ctrl-C ends it at once.
package main

import (
	"context"
	"errors"
	"flag"
	"io"
	"log"
	"net"
	"os"
	"os/signal"
	"sync"
	"time"

	"github.com/framewire-go/framewire/codec"
	"github.com/framewire-go/framewire/engine"
)

type conn = engine.Conn[codec.Frame]

// partner is the state of a connection: where its bytes go.
type partner struct{ *conn }

// newSides returns what carries the connections of both sides. They behave
// alike, so the accepted ones are adopted by the Client that dials the others.
func newSides() *engine.Client[codec.Frame] {
	return &engine.Client[codec.Frame]{
		Protocol: codec.Raw(),
		OnOpen: func(c *conn) error {
			c.Pause() // until it has a partner
			return nil
		},
		OnMessage: func(c *conn, m *codec.Frame) error {
			return engine.Forward(engine.State[partner](c).conn, c, m)
		},
		OnEnd: func(c *conn) error { return engine.State[partner](c).CloseWrite() },
	}
}

// join gives an accepted socket a connection to the upstream, and returns when
// both have ended.
func join(sides *engine.Client[codec.Frame], socket net.Conn, upstream string) error {
	ctx, cancel := context.WithTimeout(context.Background(), 5*time.Second)
	defer cancel()
	down, err := sides.Adopt(ctx, socket)
	if err != nil {
		return err
	}
	up, err := sides.Dial(ctx, upstream)
	if err != nil {
		down.Abort(err)
		return err
	}
	engine.State[partner](down).conn, engine.State[partner](up).conn = up, down
	down.Resume()
	up.Resume()

	first, second := down, up
	select {
	case <-down.Done():
	case <-up.Done():
		first, second = up, down
	}
	if err := first.Err(); !errors.Is(err, io.EOF) {
		second.Abort(err)
	}
	<-second.Done()
	return nil
}

// serve relays until l is closed and the last connection has ended.
func serve(sides *engine.Client[codec.Frame], l net.Listener, upstream string) error {
	var pairs sync.WaitGroup
	for {
		switch socket, err := l.Accept(); {
		case errors.Is(err, net.ErrClosed):
			pairs.Wait()
			return sides.Shutdown(context.Background())
		case err != nil: // as when descriptors run out
			log.Print(err)
			time.Sleep(time.Second)
		default:
			pairs.Go(func() {
				if err := join(sides, socket, upstream); err != nil {
					log.Print(err)
				}
			})
		}
	}
}

func main() {
	addr := flag.String("listen", "127.0.0.1:9001", "address to listen on")
	upstream := flag.String("upstream", "127.0.0.1:9000", "address to forward to")
	flag.Parse()
	l, err := engine.Listen(*addr)
	if err != nil {
		log.Fatal(err)
	}
	interrupted, stop := signal.NotifyContext(context.Background(), os.Interrupt)
	context.AfterFunc(interrupted, func() {
		stop()
		_ = l.Close()
	})
	if err := serve(newSides(), l, *upstream); err != nil {
		log.Fatal(err)
	}
}
