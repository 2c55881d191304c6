package mtdauth

import (
	"context"
	"errors"
	"log/slog"
	"net"

	"github.com/framewire-go/framewire/codec/mqttmtd"
	"github.com/framewire-go/framewire/engine"
)

// Verifier spends tokens, and answers each good one with its topic, key and
// nonce.
//
// The protocol authenticates nobody here, and a token travels in plaintext, so
// whoever can connect can learn keys. Listen on loopback or a Unix socket. In the
// same process, call [Store.Spend] and run no Verifier at all.
//
// Fields must not change once Serve is called.
type Verifier struct {
	// Store holds the sets that the [Issuer] made. It is required, and has two
	// seconds for each request.
	Store Store

	// Workers is how many requests are served at once. Zero means 64.
	Workers int

	// Limits are the engine's, except that a zero IdleTimeout or MessageTimeout
	// means 10 seconds.
	Limits engine.Limits

	// Logger gets failures, rate-limited, and never a key or a token. Nil means
	// no logging.
	Logger *slog.Logger

	service service
}

// Serve answers requests from ln until ctx ends, then finishes those under way
// and returns nil. It closes ln, and may be called once.
func (v *Verifier) Serve(ctx context.Context, ln net.Listener) error {
	if v.Store == nil {
		return cannotServe(ln, errNoStore)
	}
	if addr, ok := ln.Addr().(*net.TCPAddr); ok && !addr.IP.IsLoopback() && v.Logger != nil {
		v.Logger.Warn("the verifier is bound beyond loopback, and gives keys to anyone who has seen a token", "addr", addr.String())
	}
	srv := &server{Protocol: mqttmtd.Verifier(), Workers: v.Workers, Limits: v.Limits, Logger: v.Logger}
	return v.service.serve(ctx, ln, srv, v.answer)
}

// Ready reports whether the verifier is accepting connections and not draining.
func (v *Verifier) Ready() bool { return v.service.ready() }

// Stats returns the verifier's counters. It may be called at any time.
func (v *Verifier) Stats() Stats { return v.service.stats() }

func (v *Verifier) answer(c *conn, request *mqttmtd.Message) error {
	var grant *Grant
	err := v.service.callStore(func(ctx context.Context) (err error) {
		grant, err = v.Store.Spend(ctx, request.Token)
		return err
	})
	if errors.Is(err, ErrTokenRefused) {
		return c.Send(&mqttmtd.Message{Type: mqttmtd.VerifierResponse, Status: mqttmtd.StatusFailure})
	}
	if err != nil {
		return err
	}
	return c.Send(&mqttmtd.Message{
		Type: mqttmtd.VerifierResponse, Status: mqttmtd.StatusSuccess,
		Publish: grant.Publish, Algorithm: grant.Algorithm, Topic: []byte(grant.Topic), Key: grant.Key, Nonce: grant.Nonce,
	})
}
