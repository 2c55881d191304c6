// Chat sends each line to every other member, and drops a member who falls too
// far behind. Join in a browser at http://127.0.0.1:8080, or in a terminal with:
// nc 127.0.0.1 9000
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
	"time"

	"github.com/framewire-go/framewire/engine"
)

//go:embed index.html
var page string

// serve runs a room until ctx ends or a listener fails.
func serve(ctx context.Context, terminals, web net.Listener) error {
	r := newRoom()
	mux := http.NewServeMux()
	mux.HandleFunc("GET /{$}", func(w http.ResponseWriter, _ *http.Request) { _, _ = io.WriteString(w, page) })
	mux.Handle("GET /room", r.browsers) // it takes each connection over from net/http
	site := &http.Server{Handler: mux, ReadHeaderTimeout: 10 * time.Second}

	failed := make(chan error, 2)
	go func() { failed <- r.terminals.Serve(context.Background(), terminals) }()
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
	return errors.Join(err, site.Close(), r.browsers.Shutdown(ctx), r.terminals.Shutdown(ctx))
}

func main() {
	terminalAddr := flag.String("listen", "127.0.0.1:9000", "the address for terminals")
	webAddr := flag.String("web", "127.0.0.1:8080", "the address for browsers")
	flag.Parse()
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
	if err := serve(ctx, terminals, web); err != nil {
		log.Fatal(err)
	}
}
