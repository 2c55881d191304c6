// Syslog collects syslog messages over TCP and UDP, and prints each as a line of JSON.
package main

import (
	"bytes"
	"context"
	"errors"
	"flag"
	"log"
	"log/slog"
	"net"
	"os"
	"os/signal"

	"github.com/framewire-go/framewire/codec"
	"github.com/framewire-go/framewire/engine"
)

const maxMessage = 64 << 10

// collect runs until ctx ends or a socket fails, and then prints all that it has read.
func collect(ctx context.Context, listener net.Listener, conn net.PacketConn, out *printer) error {
	// Printing may block, so both servers do it on a worker. With one, senders' messages stay in order.
	tcp := &engine.Server[codec.Frame]{
		Protocol: codec.SkipOversized(codec.Syslog(), nil),
		Workers:  1,
		Limits:   engine.Limits{MaxMessageSize: maxMessage, IdleTimeout: -1}, // a quiet host keeps its connection
		Logger:   slog.Default(),
		OnMessage: func(c *engine.Conn[codec.Frame], m *codec.Frame) error {
			return out.print("tcp", c.RemoteAddr().String(), m.Payload)
		},
	}
	udp := &engine.DatagramServer[codec.Frame]{
		Protocol: codec.Raw(), // a datagram is one message, however many lines it has
		Workers:  1,
		LoopsOf:  tcp,
		Logger:   slog.Default(),
		OnMessage: func(from engine.Remote[codec.Frame], m *codec.Frame) error {
			return out.print("udp", from.String(), bytes.TrimRight(m.Payload, "\r\n\x00"))
		},
	}

	ctx, stop := context.WithCancel(ctx)
	served := make(chan error)
	go func() { served <- tcp.Serve(ctx, listener) }()
	go func() { served <- udp.Serve(ctx, conn) }()
	err := <-served
	stop()
	err = errors.Join(err, <-served)

	stats := udp.Stats()
	slog.Info("stopped", "datagrams", stats.DatagramsIn, "dropped_by_the_kernel", stats.DatagramsDropped[engine.DropKernel])
	return err
}

func run() error {
	addr := flag.String("listen", "127.0.0.1:5514", "address to listen on, for TCP and for UDP")
	flag.Parse()
	listener, err := engine.Listen(*addr)
	if err != nil {
		return err
	}
	conn, err := engine.ListenPacket(listener.Addr().String())
	if err != nil {
		return err
	}
	slog.Info("listening", "addr", listener.Addr())
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt)
	defer stop()
	return collect(ctx, listener, conn, newPrinter(os.Stdout))
}

func main() {
	if err := run(); err != nil {
		log.Fatal(err)
	}
}
