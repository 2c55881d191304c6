// Smtp is a mail sink for development: it accepts mail, after STARTTLS only, and
// logs it. It delivers nothing.
package main

import (
	"context"
	"crypto/tls"
	"flag"
	"log"
	"log/slog"
	"os"
	"os/signal"
)

func run() error {
	addr := flag.String("listen", "127.0.0.1:2525", "address to listen on")
	certFile := flag.String("cert", "cert.pem", "the server's certificate")
	keyFile := flag.String("key", "key.pem", "its private key")
	flag.Parse()
	cert, err := tls.LoadX509KeyPair(*certFile, *keyFile)
	if err != nil {
		return err
	}
	srv := newServer(&tls.Config{Certificates: []tls.Certificate{cert}}, func(m mail) {
		slog.Info("mail", "from", m.from, "to", m.to, "text", m.text)
	})
	srv.Logger = slog.Default()
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt)
	defer stop()
	return srv.ListenAndServe(ctx, *addr)
}

func main() {
	if err := run(); err != nil {
		log.Fatal(err)
	}
}
