//go:build unix

package main

import (
	"bufio"
	"bytes"
	"context"
	"errors"
	"io"
	"math/rand/v2"
	"net"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/framewire-go/framewire/codec"
	"github.com/framewire-go/framewire/engine"
	"github.com/framewire-go/framewire/internal/testkit/expect"
	"github.com/framewire-go/framewire/internal/testkit/testenv"
)

const (
	missing = "error: no such file"
	refused = "error: cannot serve that name"
)

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// rig is a server for an empty directory, and one client of it.
type rig struct {
	t       *testing.T
	dir     string
	server  *engine.Server[codec.Frame]
	drain   func() // begins the shutdown
	socket  *net.TCPConn
	answers *bufio.Reader
}

func start(t *testing.T) *rig {
	dir := filepath.Join(t.TempDir(), "served")
	must(t, os.Mkdir(dir, 0o700))
	root, err := os.OpenRoot(dir)
	must(t, err)
	l, err := engine.Listen("127.0.0.1:0")
	must(t, err)
	ctx, drain := context.WithCancel(t.Context())
	server, served := newServer(root), make(chan error, 1)
	go func() { served <- server.Serve(ctx, l) }()
	t.Cleanup(func() { must(t, errors.Join(<-served, root.Close())) })

	socket, err := net.DialTCP("tcp", nil, l.Addr().(*net.TCPAddr))
	must(t, err)
	t.Cleanup(func() { _ = socket.Close() })
	must(t, socket.SetDeadline(time.Now().Add(testenv.Patience)))
	return &rig{t, dir, server, drain, socket, bufio.NewReader(socket)}
}

// create makes a file of random bytes, and returns them.
func (r *rig) create(name string, size int) []byte {
	content := make([]byte, size)
	_, _ = rand.NewChaCha8([32]byte{byte(size)}).Read(content)
	must(r.t, os.WriteFile(filepath.Join(r.dir, name), content, 0o600))
	return content
}

func (r *rig) ask(requests string) {
	r.t.Helper()
	_, err := io.WriteString(r.socket, requests)
	must(r.t, err)
}

func (r *rig) expectLine(want string) {
	r.t.Helper()
	got, err := r.answers.ReadString('\n')
	must(r.t, err)
	expect.Equal(r.t, "the line", got, want+"\n")
}

func (r *rig) expectFile(want []byte) {
	r.t.Helper()
	r.expectLine(strconv.Itoa(len(want)))
	got := make([]byte, len(want))
	if _, err := io.ReadFull(r.answers, got); err != nil || !bytes.Equal(got, want) {
		r.t.Fatalf("the file of %d bytes went wrong: %v", len(want), err)
	}
}

func (r *rig) expectEnd() {
	r.t.Helper()
	if b, err := r.answers.ReadByte(); !errors.Is(err, io.EOF) {
		r.t.Fatalf("got %q and %v, want the end of the stream", b, err)
	}
}

func TestNamesThatAreServed(t *testing.T) {
	r := start(t)
	must(t, errors.Join(os.Mkdir(r.dir+"/sub", 0o700), os.Symlink("../a b", r.dir+"/sub/link")))
	spaced, nested := r.create("a b", 100), r.create("sub/é", 70_000)
	r.create("empty", 0)
	r.ask("a b\nempty\nsub/é\na b\r\nsub/link\nsub/../a b\nempty\n")
	must(t, r.socket.CloseWrite())
	for _, want := range [][]byte{spaced, nil, nested, spaced, spaced, spaced, nil} {
		r.expectFile(want)
	}
	r.expectEnd()
}

func TestNamesThatAreRefused(t *testing.T) {
	r := start(t)
	good, outside := r.create("good", 10), filepath.Join(r.dir, "../outside")
	r.create("../outside", 20)
	must(t, errors.Join(
		os.Mkdir(r.dir+"/sub", 0o700), syscall.Mkfifo(r.dir+"/fifo", 0o600),
		os.Symlink("../outside", r.dir+"/relative"), os.Symlink(outside, r.dir+"/absolute"),
		os.Symlink("..", r.dir+"/up"), os.Symlink("loop", r.dir+"/loop"),
	))
	for want, names := range map[string][]string{
		missing: {"none", "123", "sub/none"},
		refused: {
			"../outside", "sub/../../outside", outside, r.dir + "/good", "relative", "absolute", "up/outside",
			"../none", "up/none", // the answer must not tell what exists outside
			"", ".", "sub", "fifo", "fifo/x", "loop", "good\x00", strings.Repeat("./", maxName) + "good",
		},
	} {
		for _, name := range names {
			t.Logf("asking for %.60q", name)
			r.ask(name + "\ngood\n")
			r.expectLine(want)
			r.expectFile(good)
		}
	}
}

// The first file is larger than a connection's queue and the kernel's buffers, and
// more files follow it than the engine takes at once.
func TestLongPipelineAndHalfClose(t *testing.T) {
	const rounds = 1000
	r := start(t)
	large, small := r.create("large", 40<<20), r.create("small", 3000)
	r.ask("large\n" + strings.Repeat("none\nsmall\n", rounds))
	must(t, r.socket.CloseWrite())
	r.expectFile(large)
	for range rounds {
		r.expectLine(missing)
		r.expectFile(small)
	}
	r.expectEnd()
}

func TestDrainFinishesTheAnswer(t *testing.T) {
	r := start(t)
	large := r.create("large", 16<<20)
	r.ask("large\n")
	_, err := r.answers.Peek(1)
	must(t, err)
	r.drain()
	testenv.Eventually(t, "the drain to begin", func() bool { return !r.server.Ready() })
	r.expectFile(large)
	r.expectEnd()
}
