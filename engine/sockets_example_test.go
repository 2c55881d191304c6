//go:build unix

package engine_test

import (
	"bufio"
	"context"
	"fmt"
	"net"
	"net/netip"
	"syscall"

	"github.com/framewire-go/framewire/codec"
	"github.com/framewire-go/framewire/engine"
)

// answering returns a server that answers every line with text.
func answering(text string) *engine.Server[codec.Frame] {
	return &engine.Server[codec.Frame]{
		Protocol:  codec.Line(),
		OnMessage: func(c *engine.Conn[codec.Frame], _ *codec.Frame) error { return c.Send(frameOf(text)) },
	}
}

// A net.Dialer chooses the source address, and can set socket options.
func ExampleClient_dialer() {
	addr, stop := serveForExample(answering("pong"))
	defer stop()

	dialer := &net.Dialer{
		LocalAddr: &net.TCPAddr{IP: net.IPv4(127, 0, 0, 1)},
		Control: func(network, _ string, _ syscall.RawConn) error {
			fmt.Println("options for a", network, "socket go here")
			return nil
		},
	}
	client := &engine.Client[codec.Frame]{Protocol: codec.Line(), Dialer: dialer.DialContext}

	ctx := context.Background()
	c, err := client.Dial(ctx, addr)
	exitOn(err)
	exitOn(c.Send(frameOf("ping")))
	printNext(ctx, c)
	exitOn(client.Shutdown(ctx))
	// Output:
	// options for a tcp4 socket go here
	// pong
}

// Any net.Conn will do, here the two ends of a pipe in memory.
func ExampleServer_Adopt() {
	srv, client := answering("pong"), &engine.Client[codec.Frame]{Protocol: codec.Line()}
	near, far := net.Pipe()

	ctx := context.Background()
	_, err := srv.Adopt(ctx, far)
	exitOn(err)
	c, err := client.Adopt(ctx, near)
	exitOn(err)
	exitOn(c.Send(frameOf("ping")))
	printNext(ctx, c)

	exitOn(client.Shutdown(ctx))
	exitOn(srv.Shutdown(ctx))
	// Output: pong
}

// A proxy that ended TLS passes on the host name that its client asked for.
func ExampleConn_ProxyTLVs() {
	const authority = 0x02 // PP2_TYPE_AUTHORITY
	srv := answering("pong")
	srv.TrustedProxies = []netip.Prefix{netip.MustParsePrefix("127.0.0.1/32")}
	srv.OnOpen = func(c *engine.Conn[codec.Frame]) error {
		for kind, value := range c.ProxyTLVs() {
			if kind == authority {
				return c.Send(frameOf(fmt.Sprintf("%v asked for %q", c.RemoteAddr(), value)))
			}
		}
		return nil
	}
	addr, stop := serveForExample(srv)
	defer stop()

	proxy, err := net.Dial("tcp", addr)
	exitOn(err)
	defer proxy.Close()
	fmt.Fprint(proxy, "\r\n\r\n\x00\r\nQUIT\n"+ // the signature of version 2
		"\x21\x11\x00\x1a"+ // a client on TCP over IPv4, and 26 more bytes
		"\xc0\x00\x02\x01"+"\xc0\x00\x02\x02"+"\x30\x39"+"\x01\xbb"+ // the addresses and ports
		"\x02\x00\x0b"+"example.com")
	greeting, err := bufio.NewReader(proxy).ReadString('\n')
	exitOn(err)
	fmt.Print(greeting)
	// Output: 192.0.2.1:12345 asked for "example.com"
}

// A new server takes the address over, while the old one keeps its connections.
func ExampleServer_StopAccepting() {
	old, successor := answering("old"), answering("new")
	addr, stop := serveForExample(old)
	defer stop()

	ctx := context.Background()
	lasting, err := engine.Dial(ctx, addr, codec.Line())
	exitOn(err)
	exitOn(lasting.Send(frameOf("who is there?")))
	printNext(ctx, lasting)

	old.StopAccepting()
	l, err := engine.Listen(addr)
	exitOn(err)
	go func() { _ = successor.Serve(ctx, l) }()

	exitOn(ask(ctx, addr, "who is there?"))
	exitOn(lasting.Send(frameOf("who is there?")))
	printNext(ctx, lasting)
	exitOn(lasting.Close())
	exitOn(successor.Shutdown(ctx))
	// Output:
	// old
	// new
	// old
}

// Each line goes to every client.
func ExampleBroadcast() {
	srv := &engine.Server[codec.Frame]{Protocol: codec.Line()}
	srv.OnMessage = func(_ *engine.Conn[codec.Frame], m *codec.Frame) error {
		engine.Broadcast(srv.Conns(), m, func(c *engine.Conn[codec.Frame], err error) {
			c.Abort(err) // it is too far behind, or is closing already
		})
		return nil
	}
	addr, stop := serveForExample(srv)
	defer stop()

	ctx := context.Background()
	var members []*engine.Conn[codec.Frame]
	for _, news := range []string{"one has joined", "two has joined"} {
		c, err := engine.Dial(ctx, addr, codec.Line())
		exitOn(err)
		defer c.Close()
		members = append(members, c)
		exitOn(c.Send(frameOf(news)))
		for _, member := range members {
			printNext(ctx, member)
		}
	}
	// Output:
	// one has joined
	// two has joined
	// two has joined
}
