//go:build unix

package engine_test

import (
	"context"
	"errors"
	"fmt"
	"io"
	"time"

	"github.com/framewire-go/framewire/codec"
	"github.com/framewire-go/framewire/engine"
)

// visit connects, sends the lines and reads until the server closes. It prints
// the server's reason, and returns what it read.
func visit(srv *engine.Server[codec.Frame], lines ...string) (received []string) {
	srv.OnClose = func(_ *engine.Conn[codec.Frame], why *engine.CloseError) { fmt.Println(why) }
	addr, stop := serveForExample(srv)
	defer stop()

	ctx := context.Background()
	c, err := engine.Dial(ctx, addr, codec.Line())
	exitOn(err)
	for _, line := range lines {
		exitOn(c.Send(frameOf(line)))
	}
	for {
		m, err := c.Receive(ctx)
		if errors.Is(err, io.EOF) {
			return received
		}
		exitOn(err)
		received = append(received, string(m.Payload))
	}
}

// A client has a set time to log in, however much else it sends.
func ExampleConn_After() {
	const loginTime = 20 * time.Millisecond
	type login struct{ cancelDeadline func() }
	srv := &engine.Server[codec.Frame]{
		Protocol: codec.Line(),
		OnOpen: func(c *engine.Conn[codec.Frame]) error {
			engine.State[login](c).cancelDeadline = c.After(loginTime, func(*engine.Conn[codec.Frame]) error {
				return errors.New("no login in time")
			})
			return nil
		},
		OnMessage: func(c *engine.Conn[codec.Frame], m *codec.Frame) error {
			if string(m.Payload) == "LOGIN" {
				engine.State[login](c).cancelDeadline()
			}
			return nil
		},
	}
	visit(srv)
	// Output: connection closed (application): no login in time
}

// The timer needs no lock for its count, and ends with the connection.
func ExampleConn_Every() {
	srv := &engine.Server[codec.Frame]{
		Protocol: codec.Line(),
		OnMessage: func(c *engine.Conn[codec.Frame], _ *codec.Frame) error {
			left := 4
			c.Every(time.Millisecond, func(c *engine.Conn[codec.Frame]) error {
				if left--; left == 0 {
					return c.Close()
				}
				return c.Send(frameOf(fmt.Sprint(left)))
			})
			return nil
		},
	}
	fmt.Println(visit(srv, "count down"))
	// Output:
	// connection closed (closed)
	// [3 2 1]
}

// The client says how often it will be heard from. As in MQTT, the server allows
// it half as long again.
func ExampleConn_SetIdleTimeout() {
	srv := &engine.Server[codec.Frame]{
		Protocol: codec.Line(),
		OnMessage: func(c *engine.Conn[codec.Frame], m *codec.Frame) error {
			keepAlive, err := time.ParseDuration(string(m.Payload))
			if err != nil || keepAlive <= 0 || keepAlive > time.Hour {
				return fmt.Errorf("%q is no keep-alive of up to an hour", m.Payload)
			}
			c.SetIdleTimeout(keepAlive * 3 / 2)
			return nil
		},
	}
	visit(srv, "10ms")
	// Output: connection closed (idle_timeout): idle for 15ms
}

// A connection that the server keeps sending to is never idle, so only a read
// timeout finds a subscriber that has gone silent.
func ExampleConn_SetReadTimeout() {
	srv := &engine.Server[codec.Frame]{
		Protocol: codec.Line(),
		OnMessage: func(c *engine.Conn[codec.Frame], _ *codec.Frame) error {
			c.SetReadTimeout(20 * time.Millisecond)
			c.Every(time.Millisecond, func(c *engine.Conn[codec.Frame]) error { return c.Send(frameOf("news")) })
			return nil
		},
	}
	visit(srv, "subscribe")
	// Output: connection closed (read_timeout): nothing received for 20ms
}
