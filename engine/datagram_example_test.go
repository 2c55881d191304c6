package engine_test

import (
	"bytes"
	"context"
	"fmt"
	"log"
	"time"

	"github.com/framewire-go/framewire/codec"
	"github.com/framewire-go/framewire/engine"
)

func ExampleDatagramServer() {
	ctx, stop := context.WithCancel(context.Background())
	conn, err := engine.ListenPacket("udp:127.0.0.1:0")
	if err != nil {
		log.Fatal(err)
	}
	srv := &engine.DatagramServer[codec.Frame]{
		Protocol: codec.Raw(), // a datagram is one message
		OnMessage: func(from engine.Remote[codec.Frame], m *codec.Frame) error {
			return from.Send(&codec.Frame{Payload: bytes.ToUpper(m.Payload)})
		},
	}
	served := make(chan error)
	go func() { served <- srv.Serve(ctx, conn) }()

	reply, err := askOnce(ctx, "udp:"+conn.LocalAddr().String(), "hello")
	fmt.Println(reply, err)
	stop()
	fmt.Println(<-served)
	// Output:
	// HELLO <nil>
	// <nil>
}

func askOnce(ctx context.Context, addr, question string) (string, error) {
	socket, err := engine.DialDatagram(ctx, addr, codec.Raw())
	if err != nil {
		return "", err
	}
	defer socket.Close()
	if err := socket.Send(&codec.Frame{Payload: []byte(question)}); err != nil {
		return "", err
	}
	ctx, cancel := context.WithTimeout(ctx, 30*time.Second) // the question or its answer may be lost
	defer cancel()
	reply, err := socket.Receive(ctx)
	if err != nil {
		return "", err
	}
	return string(reply.Payload), nil
}
