//go:build unix

package soak

import (
	"bytes"
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"math/rand/v2"
	"net"
	"testing"

	"github.com/framewire-go/framewire/codec"
	"github.com/framewire-go/framewire/codec/mqttmtd"
	"github.com/framewire-go/framewire/engine"
	"github.com/framewire-go/framewire/internal/testkit/testcert"
	"github.com/framewire-go/framewire/mtdauth"
)

func startMTD(t *testing.T) *target {
	ca, store := testcert.New(), new(mtdauth.MemoryStore)
	issuer := &mtdauth.Issuer{
		TLS:   &tls.Config{Certificates: []tls.Certificate{ca.Issue("localhost")}, ClientCAs: ca.Pool},
		Allow: func(_, topic string, _ bool) bool { return topic != "denied" },
		Store: store, Limits: soakLimits,
	}
	verifier := &mtdauth.Verifier{Store: store, Limits: soakLimits}
	issuerAddr, stopIssuer := serve(t, issuer.Serve)
	verifierAddr, stopVerifier := serve(t, verifier.Serve)
	device := &tls.Config{Certificates: []tls.Certificate{ca.Issue("device.example")}, RootCAs: ca.Pool, ServerName: "localhost"}
	issue, verify := &mtdauth.IssuerClient{Addr: issuerAddr, TLS: device}, &mtdauth.VerifierClient{Addr: verifierAddr}

	saying := func(request string) handshake {
		return func(context.Context, net.Conn) (func([]byte) []byte, error) {
			return func([]byte) []byte { return []byte(request) }, nil
		}
	}
	return &target{
		name: "mqttmtd",
		stats: func() engine.Stats {
			a, b := issuer.Stats().Engine, verifier.Stats().Engine
			a.Connections, a.Handshakes, a.HeldInput = a.Connections+b.Connections, a.Handshakes+b.Handshakes, a.HeldInput+b.HeldInput
			a.HeldOutput += b.HeldOutput
			for reason, n := range b.Closes {
				a.Closes[reason] += n
			}
			return a
		},
		stop: func() { check(t, errors.Join(issue.Close(), verify.Close())); stopIssuer(); stopVerifier() },
		converse: func(ctx context.Context, rng *rand.Rand) (int, error) {
			spent, err := spendASet(ctx, rng, issue, verify)
			closed, _ := errors.AsType[*engine.CloseError](err)
			if errors.Is(err, context.DeadlineExceeded) && ctx.Err() == nil || closed != nil && closed.Reason == codec.ReasonHandshakeTimeout {
				err = errCutShort // these clients give each request ten seconds
			}
			return spent, err
		},
		misbehave: func(ctx context.Context, rng *rand.Rand, f fault) error {
			return errors.Join(
				f(&rogue{ctx: ctx, rng: rng, addr: issuerAddr, tls: device, handshake: saying("MQ\xed\x20\x81\x00\x00\x06denied")}),
				f(&rogue{ctx: ctx, rng: rng, addr: verifierAddr, handshake: saying("MQ\xed\x24wrong token!")}))
		},
	}
}

// spendASet checks that each token of a set verifies once, to its own grant.
func spendASet(ctx context.Context, rng *rand.Rand, issue *mtdauth.IssuerClient, verify *mtdauth.VerifierClient) (int, error) {
	topic := fmt.Sprintf("soak/%x", rng.Uint64())
	set, err := issue.Issue(ctx, mtdauth.Request{Topic: topic, Publish: true, Algorithm: mqttmtd.Algorithm(rng.IntN(3)), Tokens: 8})
	if err != nil {
		return 0, err
	}
	for i := range set.Len() {
		grant, err := verify.Verify(ctx, set.Token(i))
		if err != nil {
			return i, err
		}
		if grant.Topic != topic || grant.Nonce != set.Grant(i).Nonce || !bytes.Equal(grant.Key, set.Key) {
			return i, fmt.Errorf("token %d verified to another grant", i)
		}
		if _, err := verify.Verify(ctx, set.Token(i)); !errors.Is(err, mtdauth.ErrTokenRefused) {
			return i, errors.Join(errors.New("a replay was not refused"), err)
		}
	}
	return set.Len(), nil
}
