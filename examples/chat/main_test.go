//go:build unix

package main

import (
	"bufio"
	"io"
	"net"
	"strings"
	"testing"
	"time"

	"github.com/framewire-go/framewire/engine"
	"github.com/framewire-go/framewire/internal/testkit/testenv"
)

func start(t *testing.T) (addr string) {
	t.Helper()
	l, err := engine.Listen("127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	srv := newServer()
	done := make(chan error, 1)
	go func() { done <- srv.Serve(t.Context(), l) }()
	t.Cleanup(func() {
		if err := <-done; err != nil {
			t.Error(err)
		}
	})
	return l.Addr().String()
}

type client struct {
	net.Conn
	t     *testing.T
	lines *bufio.Scanner
}

// join returns once the members in the room have heard of the new one.
func join(t *testing.T, addr, name string, room ...client) client {
	t.Helper()
	nc, err := net.Dial("tcp", addr)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = nc.Close() })
	if err := nc.SetDeadline(time.Now().Add(testenv.Patience)); err != nil {
		t.Fatal(err)
	}
	c := client{nc, t, bufio.NewScanner(nc)}
	c.expect("* what is your name?")
	c.say(name)
	for _, other := range room {
		other.expect("* " + name + " joined")
	}
	return c
}

func (c client) say(line string) {
	c.t.Helper()
	if _, err := io.WriteString(c, line+"\n"); err != nil {
		c.t.Fatal(err)
	}
}

func (c client) hear() string {
	c.t.Helper()
	if !c.lines.Scan() {
		c.t.Fatalf("the connection ended: %v", c.lines.Err())
	}
	return c.lines.Text()
}

func (c client) expect(want string) {
	c.t.Helper()
	if got := c.hear(); got != want {
		c.t.Fatalf("heard %.60q, want %.60q", got, want)
	}
}

func TestBroadcast(t *testing.T) {
	addr := start(t)
	listener := join(t, addr, "") // no name yet, so nobody is told
	ann := join(t, addr, "ann", listener)
	bob := join(t, addr, "bob", listener, ann)

	ann.say("hello")
	listener.expect("ann: hello")
	bob.expect("ann: hello")

	long := strings.Repeat("x", maxLine)
	bob.say(long)
	ann.expect(("bob: " + long)[:maxLine]) // and not her own line

	if err := bob.Close(); err != nil {
		t.Fatal(err)
	}
	ann.expect("* bob left")
}

func TestMemberWhoDoesNotRead(t *testing.T) {
	addr := start(t)
	reader := join(t, addr, "")
	join(t, addr, "deaf", reader)
	talker := join(t, addr, "talker", reader)

	// The reader hears every line, before the deaf member is dropped and after.
	line := strings.Repeat("x", 4000)
	deadline := time.Now().Add(testenv.Patience)
	for dropped := false; !dropped; {
		if time.Now().After(deadline) {
			t.Fatal("the deaf member was not dropped")
		}
		const batch = 16
		for range batch {
			talker.say(line)
		}
		for heard := 0; heard < batch; {
			switch got := reader.hear(); got {
			case "talker: " + line:
				heard++
			case "* deaf left":
				dropped = true
			default:
				t.Fatalf("heard %.60q", got)
			}
		}
	}
	talker.say("still here")
	reader.expect("talker: still here")
}
