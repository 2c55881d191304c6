package enginetest_test

import (
	"fmt"
	"testing"
	"time"

	"github.com/framewire-go/framewire/codec"
	"github.com/framewire-go/framewire/engine"
	"github.com/framewire-go/framewire/engine/enginetest"
)

func Example() {
	t := new(exampleTest) // in a test, this is its *testing.T
	defer t.end()

	h := enginetest.NewServer(t, &engine.Server[codec.Frame]{
		Protocol:  codec.Line(),
		OnMessage: func(c *engine.Conn[codec.Frame], m *codec.Frame) error { return c.Send(m) },
	})
	p := h.Connect()
	p.Write([]byte("hello\n"))
	fmt.Printf("%s\n", p.Receive().Payload)

	h.Advance(2 * time.Minute)
	fmt.Println(p.Err())
	// Output:
	// hello
	// connection closed (idle_timeout): idle for 2m0s
}

func ExampleNewDatagramServer() {
	t := new(exampleTest) // in a test, this is its *testing.T
	defer t.end()

	srv := &engine.DatagramServer[codec.Frame]{
		Protocol:  codec.Line(),
		OnMessage: func(from engine.Remote[codec.Frame], m *codec.Frame) error { return from.Send(m) },
	}
	p := enginetest.NewDatagramServer(t, srv).Peer()
	p.Write([]byte("hello\nhalf a li"))
	fmt.Printf("%s\n", p.Receive().Payload)
	fmt.Println(srv.Stats().DatagramsDropped[engine.DropMalformed])
	// Output:
	// hello
	// 1
}

// exampleTest has as much of testing.TB as a passing test needs.
type exampleTest struct {
	testing.TB
	cleanup func()
}

func (*exampleTest) Helper()            {}
func (t *exampleTest) Cleanup(f func()) { t.cleanup = f }
func (t *exampleTest) end()             { t.cleanup() }
