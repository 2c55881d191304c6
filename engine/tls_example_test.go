//go:build unix

package engine_test

import (
	"context"
	"crypto/tls"
	"fmt"
	"log"

	"github.com/framewire-go/framewire/codec"
	"github.com/framewire-go/framewire/engine"
	"github.com/framewire-go/framewire/internal/testkit/testcert"
)

// A server that requires client certificates, and greets each client by the
// name in its own.
func ExampleServer_mutualTLS() {
	// A real program uses tls.LoadX509KeyPair and x509.CertPool.AppendCertsFromPEM.
	ca := testcert.New()
	authorities, serverCert, clientCert := ca.Pool, ca.Issue("127.0.0.1"), ca.Issue("sensor-7")

	server := &engine.Server[codec.Frame]{
		Protocol: codec.Line(),
		TLS: &tls.Config{
			Certificates: []tls.Certificate{serverCert},
			ClientAuth:   tls.RequireAndVerifyClientCert,
			ClientCAs:    authorities,
		},
		OnMessage: func(c *engine.Conn[codec.Frame], m *codec.Frame) error {
			state, _ := c.TLS()
			reply := fmt.Appendf(nil, "%s, %s", m.Payload, state.PeerCertificates[0].DNSNames)
			return c.Send(&codec.Frame{Payload: reply})
		},
	}
	client := &engine.Client[codec.Frame]{
		Protocol: codec.Line(),
		TLS:      &tls.Config{RootCAs: authorities, Certificates: []tls.Certificate{clientCert}},
	}

	ctx := context.Background()
	listener, err := engine.Listen("127.0.0.1:0")
	if err != nil {
		log.Fatal(err)
	}
	go func() { _ = server.Serve(ctx, listener) }()

	c, err := client.Dial(ctx, listener.Addr().String())
	if err != nil {
		log.Fatal(err)
	}
	if err := c.Send(&codec.Frame{Payload: []byte("hello")}); err != nil {
		log.Fatal(err)
	}
	reply, err := c.Receive(ctx)
	if err != nil {
		log.Fatal(err)
	}
	fmt.Printf("%s\n", reply.Payload)

	_ = client.Shutdown(ctx)
	_ = server.Shutdown(ctx)
	// Output: hello, [sensor-7]
}
