//go:build unix

package engine_test

import (
	"bytes"
	"context"
	"fmt"
	"strconv"
	"strings"
	"sync"

	"github.com/framewire-go/framewire/codec"
	"github.com/framewire-go/framewire/engine"
)

// stalledStore stands for a database in which the key "slow" takes until the
// channel is closed.
type stalledStore chan struct{}

func (s stalledStore) lookup(ctx context.Context, key string) (*codec.Frame, error) {
	if key == "slow" {
		select {
		case <-s:
		case <-ctx.Done():
			return nil, ctx.Err()
		}
	}
	return frameOf(strings.ToUpper(key)), nil
}

// A slow request does not hold up the one behind it.
func ExampleConn_Go() {
	store := make(stalledStore)
	srv := &engine.Server[codec.Frame]{
		Protocol: codec.Line(),
		OnMessage: func(c *engine.Conn[codec.Frame], m *codec.Frame) error {
			key := string(m.Payload) // a copy: m ends with this call
			return c.Go(func(ctx context.Context) (*codec.Frame, error) {
				return store.lookup(ctx, key)
			})
		},
	}
	addr, stop := serveForExample(srv)
	defer stop()

	ctx := context.Background()
	c, err := engine.Dial(ctx, addr, codec.Line())
	exitOn(err)
	exitOn(c.Send(frameOf("slow")))
	exitOn(c.Send(frameOf("quick")))
	printNext(ctx, c)
	close(store)
	printNext(ctx, c)
	exitOn(c.Close())
	// Output:
	// QUICK
	// SLOW
}

// The first request finishes only after the second, and is still answered first.
func ExampleConn_GoInOrder() {
	store := make(stalledStore)
	srv := &engine.Server[codec.Frame]{
		Protocol: codec.Line(),
		OnMessage: func(c *engine.Conn[codec.Frame], m *codec.Frame) error {
			key := string(m.Payload) // a copy: m ends with this call
			return c.GoInOrder(func(ctx context.Context) (*codec.Frame, error) {
				if key == "quick" {
					defer close(store)
				}
				return store.lookup(ctx, key)
			})
		},
	}
	addr, stop := serveForExample(srv)
	defer stop()

	ctx := context.Background()
	c, err := engine.Dial(ctx, addr, codec.Line())
	exitOn(err)
	exitOn(c.Send(frameOf("slow")))
	exitOn(c.Send(frameOf("quick")))
	printNext(ctx, c)
	printNext(ctx, c)
	exitOn(c.Close())
	// Output:
	// SLOW
	// QUICK
}

// Three goroutines share one connection. Each line begins with the number of its
// request, so the replies may come in any order.
func ExampleConn_Call() {
	addr, stop := serveForExample(&engine.Server[codec.Frame]{
		Protocol: codec.Line(),
		OnMessage: func(c *engine.Conn[codec.Frame], m *codec.Frame) error {
			request := string(m.Payload)
			return c.Go(func(context.Context) (*codec.Frame, error) { return frameOf(strings.ToUpper(request)), nil })
		},
	})
	defer stop()

	client := &engine.Client[codec.Frame]{
		Protocol: codec.Line(),
		ReplyID: func(m *codec.Frame) (id uint64, isReply bool) {
			number, _, _ := bytes.Cut(m.Payload, []byte(" "))
			id, err := strconv.ParseUint(string(number), 10, 64)
			return id, err == nil
		},
	}
	ctx := context.Background()
	c, err := client.Dial(ctx, addr)
	exitOn(err)

	call := func(id uint64, word string) (answer string, err error) {
		request := &codec.Frame{Payload: fmt.Appendf(nil, "%d %s", id, word)}
		err = c.Call(ctx, id, request, func(reply *codec.Frame) error {
			answer = string(reply.Payload) // a copy: reply ends with this call
			return nil
		})
		return answer, err
	}
	var callers sync.WaitGroup
	for id, word := range []string{"red", "green", "blue"} {
		callers.Go(func() {
			answer, err := call(uint64(id), word)
			exitOn(err)
			fmt.Println(word, "got", answer)
		})
	}
	callers.Wait()
	exitOn(client.Shutdown(ctx))
	// Unordered output:
	// red got 0 RED
	// green got 1 GREEN
	// blue got 2 BLUE
}
