//go:build unix

package engine_test

import (
	"context"
	"crypto/tls"
	"fmt"
	"log"
	"strconv"

	"github.com/framewire-go/framewire/codec"
	"github.com/framewire-go/framewire/engine"
	"github.com/framewire-go/framewire/internal/testkit/testcert"
)

// exitOn stands for a real program's handling of errors.
func exitOn(err error) {
	if err != nil {
		log.Fatal(err)
	}
}

// frameOf returns a message that holds text.
func frameOf(text string) *codec.Frame { return &codec.Frame{Payload: []byte(text)} }

// printNext prints the next message of c.
func printNext(ctx context.Context, c *engine.Conn[codec.Frame]) {
	m, err := c.Receive(ctx)
	exitOn(err)
	fmt.Printf("%s\n", m.Payload)
}

// reportTLS answers a message with whether it came under TLS.
func reportTLS(c *engine.Conn[codec.Frame], m *codec.Frame) error {
	_, secure := c.TLS()
	return c.Send(frameOf(fmt.Sprintf("%s, TLS %t", m.Payload, secure)))
}

// Both sides begin in plaintext. The server passes its go-ahead to StartTLS, and the
// client calls StartTLS when it has read that.
func ExampleConn_StartTLS() {
	serverTLS, clientTLS := testcert.Loopback() // a real program loads its certificates
	srv := &engine.Server[codec.Frame]{
		Protocol: codec.Line(),
		OnMessage: func(c *engine.Conn[codec.Frame], m *codec.Frame) error {
			if string(m.Payload) == "STARTTLS" {
				return c.StartTLS(serverTLS, &codec.Frame{Payload: []byte("go ahead")})
			}
			return reportTLS(c, m)
		},
	}
	addr, stop := serveForExample(srv)
	defer stop()

	ctx := context.Background()
	c, err := engine.Dial(ctx, addr, codec.Line())
	exitOn(err)
	exitOn(c.Send(frameOf("before")))
	printNext(ctx, c)
	exitOn(c.Send(frameOf("STARTTLS")))
	printNext(ctx, c)
	exitOn(c.StartTLS(clientTLS, nil))
	exitOn(c.Send(frameOf("after")))
	printNext(ctx, c)
	exitOn(c.Close())
	// Output:
	// before, TLS false
	// go ahead
	// after, TLS true
}

// One port serves clients with TLS and without.
func ExampleServer_select() {
	serverTLS, clientTLS := testcert.Loopback() // a real program loads its certificates
	srv := &engine.Server[codec.Frame]{
		Select: func(first []byte) (codec.Protocol[codec.Frame], *tls.Config, bool) {
			if first[0] == 0x16 { // every TLS handshake begins so, and no line of text does
				return codec.Line(), serverTLS, true
			}
			return codec.Line(), nil, true
		},
		OnMessage: reportTLS,
	}
	addr, stop := serveForExample(srv)
	defer stop()

	ctx := context.Background()
	for _, config := range []*tls.Config{nil, clientTLS} {
		client := &engine.Client[codec.Frame]{Protocol: codec.Line(), TLS: config}
		c, err := client.Dial(ctx, addr)
		exitOn(err)
		exitOn(c.Send(frameOf("hello")))
		printNext(ctx, c)
		exitOn(client.Shutdown(ctx))
	}
	// Output:
	// hello, TLS false
	// hello, TLS true
}

// A line gives the size of a body, which may hold any bytes.
func ExampleConn_SetDecoder() {
	type upload struct{ inBody bool }
	srv := &engine.Server[codec.Frame]{
		Protocol: codec.Line(),
		OnMessage: func(c *engine.Conn[codec.Frame], m *codec.Frame) error {
			u := engine.State[upload](c)
			if u.inBody = !u.inBody; u.inBody {
				size, err := strconv.Atoi(string(m.Payload))
				if err != nil {
					return err
				}
				return c.SetDecoder(codec.FixedSize(size)) // MaxMessageSize still applies
			}
			if err := c.SetDecoder(codec.Line()); err != nil {
				return err
			}
			return c.Send(&codec.Frame{Payload: fmt.Appendf(nil, "stored %q", m.Payload)})
		},
	}
	addr, stop := serveForExample(srv)
	defer stop()

	ctx := context.Background()
	c, err := engine.Dial(ctx, addr, codec.Line())
	exitOn(err)
	exitOn(c.SetEncoder(codec.Raw())) // to send both uploads in one piece
	exitOn(c.Send(frameOf("7\none\ntwo" + "5\nthree")))
	printNext(ctx, c)
	printNext(ctx, c)
	exitOn(c.Close())
	// Output:
	// stored "one\ntwo"
	// stored "three"
}
