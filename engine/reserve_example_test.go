//go:build unix

package engine_test

import (
	"bytes"
	"context"
	"fmt"

	"github.com/framewire-go/framewire/codec"
	"github.com/framewire-go/framewire/engine"
)

// A proxy passes requests on over one shared connection, with no goroutine for each.
// It answers PING itself, and that reply still waits for its turn.
func ExampleConn_Reserve() {
	backendAddr, stopBackend := serveForExample(&engine.Server[codec.Frame]{
		Protocol: codec.Line(),
		OnMessage: func(c *engine.Conn[codec.Frame], m *codec.Frame) error {
			return c.Send(&codec.Frame{Payload: bytes.ToUpper(m.Payload)})
		},
	})
	defer stopBackend()

	ctx := context.Background()
	proxy := &engine.Server[codec.Frame]{Protocol: codec.Line()}
	client := &engine.Client[codec.Frame]{Protocol: codec.Line(), LoopsOf: proxy}
	backend, err := client.Dial(ctx, backendAddr)
	exitOn(err)
	proxy.OnMessage = func(c *engine.Conn[codec.Frame], m *codec.Frame) error {
		reply := c.Reserve()
		if string(m.Payload) == "PING" {
			return reply.Send(frameOf("PONG"))
		}
		return backend.CallAsync(ctx, 0, m, func(answer *codec.Frame, err error) {
			if err == nil {
				err = reply.Send(answer)
			}
			if err != nil {
				c.CloseWithError(err)
			}
		})
	}
	addr, stop := serveForExample(proxy)
	defer stop()

	c, err := engine.Dial(ctx, addr, codec.Line())
	exitOn(err)
	exitOn(c.Send(frameOf("hello")))
	exitOn(c.Send(frameOf("PING")))
	printNext(ctx, c)
	printNext(ctx, c)
	exitOn(c.Close())
	exitOn(client.Shutdown(ctx))
	// Output:
	// HELLO
	// PONG
}

// One goroutine has three requests on their way at once. Shutdown waits for the replies.
func ExampleConn_CallAsync() {
	addr, stop := serveForExample(&engine.Server[codec.Frame]{
		Protocol: codec.Line(),
		OnMessage: func(c *engine.Conn[codec.Frame], m *codec.Frame) error {
			return c.Send(&codec.Frame{Payload: bytes.ToUpper(m.Payload)})
		},
	})
	defer stop()

	ctx := context.Background()
	client := &engine.Client[codec.Frame]{Protocol: codec.Line()}
	c, err := client.Dial(ctx, addr)
	exitOn(err)
	for _, word := range []string{"red", "green", "blue"} {
		exitOn(c.CallAsync(ctx, 0, frameOf(word), func(reply *codec.Frame, err error) {
			exitOn(err)
			fmt.Printf("%s got %s\n", word, reply.Payload)
		}))
	}
	exitOn(client.Shutdown(ctx))
	// Output:
	// red got RED
	// green got GREEN
	// blue got BLUE
}
