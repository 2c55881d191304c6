// Files serves the files of one directory. A request is a line with a file's name.
// The answer is a line with its size in decimal and then that many bytes, or else one
// line that begins with "error: ". Requests may be pipelined, and are answered in order.
//
//	printf 'go.mod\nREADME.md\n' | nc -N 127.0.0.1 9000
//
// On Ctrl-C it finishes the answers that it owes, for up to 30 seconds. A second Ctrl-C
// ends it at once.
package main

import (
	"context"
	"errors"
	"flag"
	"io/fs"
	"log"
	"log/slog"
	"os"
	"os/signal"
	"strconv"
	"syscall"

	"github.com/framewire-go/framewire/codec"
	"github.com/framewire-go/framewire/engine"
)

const maxName = 4 << 10

type conn = engine.Conn[codec.Frame]

func newServer(root *os.Root) *engine.Server[codec.Frame] {
	return &engine.Server[codec.Frame]{
		Protocol: codec.Line(),
		Logger:   slog.Default(),
		Workers:  64, // opening a file can wait for the disk, which a loop must not
		OnMessage: func(c *conn, m *codec.Frame) error {
			f, size, err := open(root, string(m.Payload))
			if err != nil {
				return c.Send(line(refusal(err)))
			}
			defer f.Close() // SendFile keeps a descriptor of its own
			return c.SendFile(line(strconv.FormatInt(size, 10)), f, 0, size)
		},
	}
}

func line(text string) *codec.Frame { return &codec.Frame{Payload: []byte(text)} }

// open opens a regular file. The root refuses any name or link that leads out of it.
func open(root *os.Root, name string) (f *os.File, size int64, err error) {
	if len(name) > maxName {
		return nil, 0, fs.ErrInvalid
	}
	// Without O_NONBLOCK, opening a FIFO would wait for a writer.
	f, err = root.OpenFile(name, os.O_RDONLY|syscall.O_NONBLOCK, 0)
	if err != nil {
		return nil, 0, err
	}
	// Ask the open file, since its name may belong to another by now.
	info, err := f.Stat()
	if err != nil || !info.Mode().IsRegular() {
		return nil, 0, errors.Join(fs.ErrInvalid, err, f.Close())
	}
	return f, info.Size(), nil
}

// refusal never quotes err, whose text may hold the server's own paths.
func refusal(err error) string {
	if errors.Is(err, fs.ErrNotExist) {
		return "error: no such file"
	}
	return "error: cannot serve that name"
}

func main() {
	addr := flag.String("listen", "127.0.0.1:9000", "address to listen on")
	dir := flag.String("dir", ".", "directory to serve")
	flag.Parse()
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt)
	context.AfterFunc(ctx, stop) // so that a second Ctrl-C is not caught
	root, err := os.OpenRoot(*dir)
	if err != nil {
		log.Fatal(err)
	}
	l, err := engine.Listen(*addr)
	if err != nil {
		log.Fatal(err)
	}
	log.Printf("serving %s on %s", *dir, l.Addr())
	if err := newServer(root).Serve(ctx, l); err != nil {
		log.Fatal(err)
	}
}
