package resp_test

import (
	"bytes"
	"context"
	"fmt"
	"log"

	"github.com/framewire-go/framewire/codec/resp"
	"github.com/framewire-go/framewire/engine"
)

// A server that knows one command, and a client that calls it.
func Example() {
	ctx, stop := context.WithCancel(context.Background())
	defer stop()
	listener, err := engine.Listen("127.0.0.1:0")
	if err != nil {
		log.Fatal(err)
	}
	server := &engine.Server[resp.Value]{
		Protocol: resp.Protocol(),
		OnMessage: func(c *engine.Conn[resp.Value], command *resp.Value) error {
			args, ok := command.Args(nil)
			if !ok || len(args) != 2 || !bytes.EqualFold(args[0], []byte("ECHO")) {
				return c.Send(&resp.Value{Kind: resp.SimpleError, Bytes: []byte("ERR unknown command")})
			}
			return c.Send(&resp.Value{Kind: resp.BulkString, Bytes: args[1]})
		},
	}
	go func() {
		if err := server.Serve(ctx, listener); err != nil {
			log.Fatal(err)
		}
	}()

	conn, err := engine.Dial(ctx, listener.Addr().String(), resp.Protocol())
	if err != nil {
		log.Fatal(err)
	}
	defer conn.Close()
	for _, command := range []resp.Value{resp.Command("ECHO", "hello"), resp.Command("GET", "key")} {
		if err := conn.Send(&command); err != nil {
			log.Fatal(err)
		}
		reply, err := conn.Receive(ctx)
		if err != nil {
			log.Fatal(err)
		}
		fmt.Println(reply.Kind, reply)
	}
	// Output:
	// bulk_string hello
	// simple_error (error) ERR unknown command
}

func ExampleParseCommand() {
	command, err := resp.ParseCommand([]byte(`SET greeting "hello, world\n"`))
	if err != nil {
		log.Fatal(err)
	}
	for word := range command.Elements() {
		fmt.Printf("%q\n", word.Bytes)
	}
	// Output:
	// "SET"
	// "greeting"
	// "hello, world\n"
}
