package main

import (
	"bytes"
	"context"
	"encoding/json"
	"fmt"
	"net"
	"os/exec"
	"strings"
	"testing"
	"time"

	"github.com/framewire-go/framewire/engine"
	"github.com/framewire-go/framewire/internal/testkit/testenv"
)

func must(tb testing.TB, err error) {
	tb.Helper()
	if err != nil {
		tb.Fatal(err)
	}
}

// lines is the collector's output.
type lines chan []byte

func (l lines) Write(p []byte) (int, error) {
	l <- bytes.Clone(p)
	return len(p), nil
}

func (l lines) next(t *testing.T) (e entry) {
	t.Helper()
	select {
	case line := <-l:
		must(t, json.Unmarshal(line, &e))
	case <-time.After(testenv.Patience):
		t.Fatal("nothing was printed")
	}
	return e
}

// start returns the collector's address for each transport.
func start(t *testing.T) (addrs map[string]string, out lines) {
	listener, err := engine.Listen("127.0.0.1:0")
	must(t, err)
	conn, err := engine.ListenPacket("127.0.0.1:0")
	must(t, err)
	out, done := make(lines, 8), make(chan error)
	ctx, stop := context.WithCancel(context.Background())
	go func() { done <- collect(ctx, listener, conn, newPrinter(out)) }()
	t.Cleanup(func() { stop(); must(t, <-done) })
	return map[string]string{"tcp": listener.Addr().String(), "udp": conn.LocalAddr().String()}, out
}

func TestLogger(t *testing.T) {
	logger := testenv.Program(t, "logger")
	if help, _ := exec.Command(logger, "--help").CombinedOutput(); !strings.Contains(string(help), "--octet-count") {
		t.Skip("this is not the logger of util-linux")
	}
	addrs, out := start(t)
	for _, c := range []struct{ transport, option, text string }{
		{"udp", "--rfc5424", "one line"},
		{"udp", "--rfc3164", "two\nlines"},
		{"tcp", "--rfc5424", "one line"},
		{"tcp", "--octet-count", "two\nlines"},
	} {
		host, port, _ := net.SplitHostPort(addrs[c.transport])
		cmd := exec.CommandContext(t.Context(), logger, "--"+c.transport, c.option, "--server", host, "--port", port, "--priority", "local3.warning", c.text)
		if said, err := cmd.CombinedOutput(); err != nil {
			t.Fatalf("logger: %v\n%s", err, said)
		}
		e := out.next(t)
		if e.Transport != c.transport || !strings.HasPrefix(e.From, "127.0.0.1:") || e.Facility != 19 || e.Severity != "warning" || !strings.HasSuffix(e.Text, " "+c.text) {
			t.Errorf("%v: got %+v", c, e)
		}
	}
}

func TestOddDatagrams(t *testing.T) {
	addrs, out := start(t)
	c, err := net.Dial("udp", addrs["udp"])
	must(t, err)
	defer c.Close()
	for datagram, want := range map[string]string{
		"<0>ended by a zero byte\x00": "0 emerg ended by a zero byte",
		"<191>ended by a line\r\n":    "23 debug ended by a line",
		"<192>too high":               "1 notice <192>too high",
		"<-1>negative":                "1 notice <-1>negative",
		"no priority":                 "1 notice no priority",
	} {
		_, err := c.Write([]byte(datagram))
		must(t, err)
		if e := out.next(t); fmt.Sprint(e.Facility, " ", e.Severity, " ", e.Text) != want {
			t.Errorf("%q gave %+v, want %q", datagram, e, want)
		}
	}
}

func FuzzSplitPriority(f *testing.F) {
	f.Add([]byte("<134>text"))
	f.Add([]byte("<1000>"))
	f.Fuzz(func(t *testing.T, message []byte) {
		priority, text := splitPriority(message)
		if priority < 0 || priority > 191 || !bytes.HasSuffix(message, text) || len(message)-len(text) > len("<191>") {
			t.Errorf("got %d, %q", priority, text)
		}
	})
}
