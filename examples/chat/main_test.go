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

	"github.com/framewire-go/framewire/codec"
	"github.com/framewire-go/framewire/codec/websocket"
	"github.com/framewire-go/framewire/engine"
	"github.com/framewire-go/framewire/engine/enginetest"
	"github.com/framewire-go/framewire/internal/testkit/testenv"
)

func start(t *testing.T) (addr, webAddr string) {
	t.Helper()
	return startChat(t.Context(), t, newChat())
}

func startChat(ctx context.Context, t *testing.T, ch *chat) (addr, webAddr string) {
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
	go func() { done <- ch.serve(ctx, l, web) }()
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

func (c client) enter(room string) {
	c.t.Helper()
	c.say("/join " + room)
	c.expect(`* you are now in "` + room + `"`)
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

func TestRooms(t *testing.T) {
	addr, _ := start(t)
	inLobby, inCafe := join(t, addr, ""), join(t, addr, "")
	inCafe.enter("café") // before it has a name
	ann := join(t, addr, "ann", inLobby)

	ann.enter("café")
	inLobby.expect("* ann left")
	inCafe.expect("* ann joined") // once: it did not hear her join the lobby
	ann.enter("café")             // which tells nobody
	ann.say("/joined at last")
	inCafe.expect("ann: /joined at last")

	inLobby.say("bob")
	inLobby.enter(defaultRoom) // he has not heard ann, and his name has gone round
	ann.enter(defaultRoom)     // and she has not heard him
	inLobby.expect("* ann joined")
	inCafe.expect("* ann left")
}

func TestBadRoomNames(t *testing.T) {
	addr, _ := start(t)
	listener := join(t, addr, "")
	ann := join(t, addr, "ann", listener)
	for _, rest := range []string{"", " ", " two words", " \xff", " \x1b[2J", " a\x00", ` "`, " " + strings.Repeat("é", 33)} {
		ann.say("/join" + rest)
		ann.expect(roomRule)
	}
	ann.say("still here")
	listener.expect("ann: still here")
	ann.enter(strings.Repeat("é", 32))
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

	if err := browser.Send(&websocket.Message{Text: true, Data: []byte("/join go")}); err != nil {
		t.Fatal(err)
	}
	browserHears(`* you are now in "go"`)
	terminal.expect("* web left")
	terminal.enter("go")
	browserHears("* nc joined") // and not that nc left the lobby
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
	h := enginetest.NewServer(t, &newChat().terminals.Server)
	talker, reader, deaf := h.Connect(), h.Connect(), h.Connect()
	deaf.Stall(true)
	talker.Write([]byte(name + "\n" + strings.Repeat("hi\n", lines)))

	if heard := strings.Count(string(reader.Bytes()), name+": hi\n"); heard != lines || reader.Err() != nil {
		t.Errorf("the member who reads heard %d of %d lines, and has the error %v", heard, lines, reader.Err())
	}
	if e, ok := errors.AsType[*engine.CloseError](deaf.Err()); !ok || e.Reason != codec.ReasonSlowConsumer {
		t.Errorf("the member who does not read has the error %v", deaf.Err())
	}
}
