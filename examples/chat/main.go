// Chat sends each line to every other member of a room, and drops a member who falls
// too far behind. Join in a browser at http://127.0.0.1:8080, or in a terminal with:
//
//	nc 127.0.0.1 9000
//
// Everyone starts in the room "lobby", and the line "/join NAME" moves to another.
//
// With -redis redis://host:port/db, several instances share their rooms. Members of one
// instance hear each other whatever becomes of Redis. But Redis keeps no lines, and none is
// sent twice. So while an instance has no link to Redis, the others miss its lines for good,
// and it misses theirs. That includes "joined" and "left", and the lines that were under way
// when the link broke. Lines are also lost while 8 MiB of them wait for a slow Redis.
// An instance gives up a link after three seconds of silence, and dials until it has a new one.
package main

import (
	"context"
	_ "embed"
	"errors"
	"flag"
	"io"
	"log"
	"net"
	"net/http"
	"os"
	"os/signal"
	"sync"
	"time"

	"github.com/framewire-go/framewire/engine"
)

//go:embed index.html
var page string

// serve runs until ctx ends or a listener fails.
func (ch *chat) serve(ctx context.Context, terminals, web net.Listener) error {
	if ch.bridge != nil {
		// The bridge outlives the servers, so that other instances hear who left.
		bridging, stop := context.WithCancel(context.Background())
		var running sync.WaitGroup
		running.Go(func() { ch.bridge.run(bridging) })
		defer running.Wait()
		defer stop()
	}

	mux := http.NewServeMux()
	mux.HandleFunc("GET /{$}", func(w http.ResponseWriter, _ *http.Request) { _, _ = io.WriteString(w, page) })
	mux.Handle("GET /room", &ch.browsers) // it takes each connection over from net/http
	site := &http.Server{Handler: mux, ReadHeaderTimeout: 10 * time.Second}

	failed := make(chan error, 2)
	go func() { failed <- ch.terminals.Serve(context.Background(), terminals) }()
	go func() { failed <- site.Serve(web) }()
	var err error
	select {
	case err = <-failed:
	case <-ctx.Done():
	}

	// The site no longer knows the connections that it handed over, so each server
	// is shut down by itself.
	ctx, cancel := context.WithTimeout(context.Background(), 10*time.Second)
	defer cancel()
	return errors.Join(err, site.Close(), ch.browsers.Shutdown(ctx), ch.terminals.Shutdown(ctx))
}

func main() {
	terminalAddr := flag.String("listen", "127.0.0.1:9000", "the address for terminals")
	webAddr := flag.String("web", "127.0.0.1:8080", "the address for browsers")
	redisURL := flag.String("redis", "", "share the rooms through the Redis at this `URL`, such as redis://127.0.0.1:6379/0")
	flag.Parse()
	ch := newChat()
	if *redisURL != "" {
		var err error
		if ch.bridge, err = newBridge(*redisURL, 3*time.Second, ch.deliver); err != nil {
			log.Fatal(err)
		}
	}
	terminals, err := engine.Listen(*terminalAddr)
	if err != nil {
		log.Fatal(err)
	}
	web, err := net.Listen("tcp", *webAddr)
	if err != nil {
		log.Fatal(err)
	}
	log.Printf("terminals connect to %s", terminals.Addr())
	log.Printf("browsers open http://%s/", web.Addr())

	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt)
	defer stop()
	if err := ch.serve(ctx, terminals, web); err != nil {
		log.Fatal(err)
	}
}
