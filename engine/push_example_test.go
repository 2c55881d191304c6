//go:build unix

package engine_test

import (
	"context"
	"fmt"
	"os"
	"strconv"

	"github.com/framewire-go/framewire/codec"
	"github.com/framewire-go/framewire/engine"
)

// Each line from a client names a share whose price it wants. A client that falls behind
// skips to the newest prices.
func ExampleTopics() {
	prices := &engine.Topics[codec.Frame]{Slow: engine.KeepLatest}
	srv := &engine.Server[codec.Frame]{
		Protocol: codec.Line(),
		Limits:   engine.Limits{MaxKernelOutput: 16 << 10},
		OnMessage: func(c *engine.Conn[codec.Frame], m *codec.Frame) error {
			if err := prices.Join(c, string(m.Payload)); err != nil {
				return err
			}
			return c.Send(frameOf("joined"))
		},
	}
	addr, stop := serveForExample(srv)
	defer stop()

	ctx := context.Background()
	c, err := engine.Dial(ctx, addr, codec.Line())
	exitOn(err)
	exitOn(c.Send(frameOf("ACME")))
	printNext(ctx, c)
	for _, share := range []string{"OTHER", "ACME"} {
		sent, err := prices.Publish(share, frameOf(share+" 12.50"))
		fmt.Println(share, "went to", sent, err)
	}
	printNext(ctx, c)
	exitOn(c.Close())
	// Output:
	// joined
	// OTHER went to 0 <nil>
	// ACME went to 1 <nil>
	// ACME 12.50
}

// A producer on the event loop keeps about 64 KiB ahead of its peer, however much it has to send.
func ExampleConn_AfterFlush() {
	type countdown struct{ next int }
	var produce func(*engine.Conn[codec.Frame]) error
	produce = func(c *engine.Conn[codec.Frame]) error {
		for s := engine.State[countdown](c); s.next > 0; s.next-- {
			if c.Unsent() > 64<<10 {
				c.AfterFlush(produce)
				return nil
			}
			if err := c.Send(frameOf(strconv.Itoa(s.next))); err != nil {
				return err
			}
		}
		return c.Close()
	}
	lines := visit(&engine.Server[codec.Frame]{
		Protocol: codec.Line(),
		OnMessage: func(c *engine.Conn[codec.Frame], _ *codec.Frame) error {
			engine.State[countdown](c).next = 30000
			return produce(c)
		},
	}, "start")
	fmt.Println(len(lines), "lines")
	// Output:
	// connection closed (closed)
	// 30000 lines
}

// The server answers with a line that holds a size, and then with so many bytes of a file.
func ExampleConn_SendFile() {
	const size = 15
	addr, stop := serveForExample(&engine.Server[codec.Frame]{
		Protocol: codec.Line(),
		Workers:  8, // to open a file may wait for the disk
		OnMessage: func(c *engine.Conn[codec.Frame], _ *codec.Frame) error {
			f, err := os.Open("stream.go")
			if err != nil {
				return err
			}
			defer f.Close() // the engine has a descriptor of its own
			return c.SendFile(&codec.Frame{Payload: strconv.AppendInt(nil, size, 10)}, f, 0, size)
		},
	})
	defer stop()

	ctx := context.Background()
	c, err := engine.Dial(ctx, addr, codec.Line())
	exitOn(err)
	exitOn(c.Send(frameOf("get")))
	printNext(ctx, c)
	printNext(ctx, c)
	exitOn(c.Close())
	// Output:
	// 15
	// package engine
}

// The first line from a client names a backend, and all that follows is between those two.
func ExampleSplice() {
	backendAddr, stopBackend := serveForExample(answering("hello from the backend"))
	defer stopBackend()

	addresses := map[string]string{"greeter": backendAddr}
	proxy := &engine.Server[codec.Frame]{Protocol: codec.Line()}
	backends := &engine.Client[codec.Frame]{Protocol: codec.Raw(), LoopsOf: proxy}
	proxy.OnMessage = func(c *engine.Conn[codec.Frame], m *codec.Frame) error {
		name := string(m.Payload) // a copy: m ends with this call
		c.Pause()
		go func() {
			backend, err := backends.DialWith(c.Context(), addresses[name], func(backend *engine.Conn[codec.Frame]) error {
				backend.Pause()
				return nil
			})
			if err != nil {
				c.CloseWithError(err)
			} else if err := engine.Splice(c, backend); err != nil {
				c.CloseWithError(err)
				backend.Abort(err)
			}
		}()
		return nil
	}
	addr, stop := serveForExample(proxy)
	defer stop()

	ctx := context.Background()
	c, err := engine.Dial(ctx, addr, codec.Line())
	exitOn(err)
	exitOn(c.Send(frameOf("greeter")))
	exitOn(c.Send(frameOf("hello")))
	printNext(ctx, c)
	exitOn(c.Close())
	exitOn(backends.Shutdown(ctx))
	// Output: hello from the backend
}
