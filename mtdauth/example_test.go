package mtdauth_test

import (
	"context"
	"crypto/tls"
	"fmt"
	"log"
	"sync"

	"github.com/framewire-go/framewire/engine"
	"github.com/framewire-go/framewire/internal/testkit/testcert"
	"github.com/framewire-go/framewire/mtdauth"
)

// A server, a device that publishes, and the receiver of its message.
func Example() {
	ca := testcert.New() // in earnest, tls.LoadX509KeyPair and an x509.CertPool
	serverTLS := &tls.Config{Certificates: []tls.Certificate{ca.Issue("127.0.0.1")}, ClientCAs: ca.Pool}
	deviceTLS := &tls.Config{Certificates: []tls.Certificate{ca.Issue("meter-3.example")}, RootCAs: ca.Pool}

	issuerListener, err := engine.Listen("127.0.0.1:0")
	check(err)
	verifierListener, err := engine.Listen("127.0.0.1:0")
	check(err)
	issuerAddr, verifierAddr := issuerListener.Addr().String(), verifierListener.Addr().String()

	var servers sync.WaitGroup
	defer servers.Wait()
	ctx, stop := context.WithCancel(context.Background())
	defer stop()

	var acl mtdauth.ACL
	check(acl.Parse([]byte(`meter-3.example: {"site/power": PubOnly}`)))
	store := new(mtdauth.MemoryStore)
	issuer := &mtdauth.Issuer{TLS: serverTLS, Allow: acl.Allows, Store: store}
	verifier := &mtdauth.Verifier{Store: store}
	servers.Go(func() { check(issuer.Serve(ctx, issuerListener)) })
	servers.Go(func() { check(verifier.Serve(ctx, verifierListener)) })

	// The device publishes sealed to the topic token.String().
	device := &mtdauth.IssuerClient{Addr: issuerAddr, TLS: deviceTLS}
	defer device.Close()
	source := device.NewSource(mtdauth.Request{Topic: "site/power", Publish: true})
	token, sealed, err := source.Seal(ctx, []byte("21.5 kW"))
	check(err)

	// The receiver learns the real topic, and opens the payload.
	receiver := &mtdauth.VerifierClient{Addr: verifierAddr}
	defer receiver.Close()
	grant, err := receiver.Verify(ctx, token)
	check(err)
	if !grant.Publish {
		log.Fatal("a token for subscribing was used to publish")
	}
	payload, err := grant.Open(sealed)
	check(err)
	fmt.Printf("%s: %s\n", grant.Topic, payload)

	_, err = receiver.Verify(ctx, token)
	fmt.Println(err)
	// Output:
	// site/power: 21.5 kW
	// mtdauth: token refused: it is unknown, spent, out of order or expired
}

func check(err error) {
	if err != nil {
		log.Fatal(err)
	}
}
