package main

import (
	"bufio"
	"context"
	"errors"
	"io"
	"net"
	"strings"
	"testing"
	"time"

	"github.com/framewire-go/framewire/codec/websocket"
	"github.com/framewire-go/framewire/engine"
	"github.com/framewire-go/framewire/engine/enginetest"
	"github.com/framewire-go/framewire/internal/testkit/testenv"
)

func start(t *testing.T) (addr, webAddr string) {
	t.Helper()
	l, err := engine.Listen("127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	web, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	done := make(chan error, 1)
	go func() { done <- serve(t.Context(), l, web) }()
	t.Cleanup(func() {
		if err := <-done; err != nil {
			t.Error(err)
		}
	})
	return l.Addr().String(), web.Addr().String()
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
	addr, _ := start(t)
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

// The page itself is tested in Chromium, in benchmarks/peers/internal/wsinterop.
func TestBrowsersAndTerminalsShareTheRoom(t *testing.T) {
	addr, webAddr := start(t)
	terminal := join(t, addr, "")
	ctx, cancel := context.WithTimeout(t.Context(), testenv.Patience)
	defer cancel()
	browser, err := engine.Dial(ctx, webAddr, websocket.Config{Host: webAddr, Path: "/room"}.Protocol())
	if err != nil {
		t.Fatal(err)
	}
	defer browser.Close()
	browserHears := func(want string) {
		t.Helper()
		if m, err := browser.Receive(ctx); err != nil {
			t.Fatal(err)
		} else if !m.Text || string(m.Data) != want {
			t.Fatalf("heard %.60q, as text: %t; want %.60q", m.Data, m.Text, want)
		}
	}
	browserHears("* what is your name?")
	for _, line := range []string{"web", "one\n* line \x1b[2J"} {
		if err := browser.Send(&websocket.Message{Text: true, Data: []byte(line)}); err != nil {
			t.Fatal(err)
		}
	}
	terminal.expect("* web joined")
	terminal.expect("web: one * line  [2J")

	terminal.say("nc")
	browserHears("* nc joined")
	terminal.say("x" + strings.Repeat("€", maxLine/3)) // the limit falls inside a character
	browserHears("nc: x" + strings.Repeat("€", (maxLine-5)/3))
}

func TestMemberWhoDoesNotRead(t *testing.T) {
	addr, _ := start(t)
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

// Each short line is passed on behind a long name, so that one read from the talker
// makes more output than a member may have unsent.
func TestFloodDropsOnlyTheMemberWhoIsBehind(t *testing.T) {
	const lines = 300
	name := strings.Repeat("x", maxLine-10)
	h := enginetest.NewServer(t, newRoom().terminals.Server)
	talker, reader, deaf := h.Connect(), h.Connect(), h.Connect()
	deaf.Stall(true)
	talker.Write([]byte(name + "\n" + strings.Repeat("hi\n", lines)))

	if heard := strings.Count(string(reader.Bytes()), name+": hi\n"); heard != lines || reader.Err() != nil {
		t.Errorf("the member who reads heard %d of %d lines, and has the error %v", heard, lines, reader.Err())
	}
	if err := deaf.Err(); !errors.Is(err, errTooSlow) {
		t.Errorf("the member who does not read has the error %v", err)
	}
}
