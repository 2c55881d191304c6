package main

import (
	"bytes"
	"context"
	"crypto/tls"
	"errors"
	"fmt"

	"github.com/spf13/cobra"

	"github.com/framewire-go/framewire/codec/mqttmtd"
	"github.com/framewire-go/framewire/internal/localcert"
	"github.com/framewire-go/framewire/loadgen"
	"github.com/framewire-go/framewire/mtdauth"
)

// mtdLoadFlags describe the flow of --proto mqttmtd: fetch a set of tokens from
// the issuer, then have the verifier verify each.
type mtdLoadFlags struct {
	verifier, topic, aead string
	tokens                int
	subscribe             bool
}

func (f *mtdLoadFlags) register(cmd *cobra.Command) {
	flags := cmd.Flags()
	addressFlag(cmd, &f.verifier, "verifier", "mqttmtd: the verifier's address; ADDR is the issuer's")
	flags.StringVar(&f.topic, "topic", "load/test", "mqttmtd: the `topic` to ask tokens for")
	flags.BoolVar(&f.subscribe, "subscribe", false, "mqttmtd: ask for tokens that subscribe, not publish")
	flags.IntVar(&f.tokens, "tokens", 4, "mqttmtd: the `number` of tokens issued and verified in each request, a multiple of 4 up to 508")
	aeadFlag(cmd, &f.aead, "mqttmtd: the algorithm to ask for")
}

func (f *mtdLoadFlags) check(cmd *cobra.Command, j *loadJob) error {
	for _, name := range []string{"size", "payload", "payload-file", "payload-lines", "expect", "replies", "depth", "idle", "churn", "connect-ramp", "scenario", "seed", "source", "debug"} {
		if cmd.Flags().Changed(name) {
			return usagef("--%s does not apply to --proto mqttmtd, which has one request on each connection and no payload", name)
		}
	}
	if err := checkMTDRequest(f.request(), 0); err != nil {
		return err
	}
	switch {
	case len(j.config.Addrs) > 0:
		return usagef("--proto mqttmtd takes one address, the issuer's")
	case j.local && f.verifier != "":
		return usagef("--local starts its own verifier, so leave out --verifier")
	case !j.local && (f.verifier == "" || j.tls.certFile == ""):
		return usagef("--proto mqttmtd needs --verifier, and the client's --tls-cert and --tls-key for the issuer")
	}
	return nil
}

func (f *mtdLoadFlags) request() mtdauth.Request {
	algorithm, _ := mqttmtd.ParseAlgorithm(f.aead) // the flag takes only names that parse
	return mtdauth.Request{Topic: f.topic, Publish: !f.subscribe, Algorithm: algorithm, Tokens: f.tokens}
}

func (j *loadJob) loadMTD(ctx context.Context) (*loadgen.Result, error) {
	c, f := &j.config, &j.mtd
	if j.local {
		servers := newLocalServers(ctx, c)
		defer servers.stop()
		if err := f.serveLocally(servers, c); err != nil {
			return nil, err
		}
	}
	flow := mtdFlow{
		issuer:   &mtdauth.IssuerClient{Addr: c.Addr, TLS: c.TLS, Loops: c.Loops},
		verifier: &mtdauth.VerifierClient{Addr: f.verifier, Loops: c.Loops},
		request:  f.request(),
	}
	defer flow.issuer.Close()
	defer flow.verifier.Close()
	if err := flow.run(ctx, 0); err != nil {
		return nil, fmt.Errorf("a trial flow failed: %w", err)
	}
	c.Protocol = fmt.Sprintf("mqttmtd (issue and verify %d tokens)", f.tokens)
	return loadgen.RunFunc(ctx, *c, flow.run)
}

func (f *mtdLoadFlags) serveLocally(servers *localServers, c *loadgen.Config) (err error) {
	authority, store := localcert.New(), new(mtdauth.MemoryStore)
	c.TLS = &tls.Config{Certificates: []tls.Certificate{authority.Issue("load.example")}, RootCAs: authority.Pool}
	issuer := &mtdauth.Issuer{
		TLS:   &tls.Config{Certificates: []tls.Certificate{authority.Issue("127.0.0.1")}, ClientCAs: authority.Pool},
		Allow: func(string, string, bool) bool { return true },
		Store: store, Quota: -1, Limits: localLimits,
	}
	if c.Addr, err = servers.start(issuer.Serve); err == nil {
		f.verifier, err = servers.start((&mtdauth.Verifier{Store: store, Limits: localLimits}).Serve)
	}
	return err
}

type mtdFlow struct {
	issuer   *mtdauth.IssuerClient
	verifier *mtdauth.VerifierClient
	request  mtdauth.Request
}

// run spends the whole set, so that none is left to count against the quota.
func (f *mtdFlow) run(ctx context.Context, _ int) error {
	set, err := f.issuer.Issue(ctx, f.request)
	if err != nil {
		return fmt.Errorf("issue: %w", err)
	}
	for i := range set.Len() {
		got, err := f.verifier.Verify(ctx, set.Token(i))
		switch want := set.Grant(i); {
		case errors.Is(err, mtdauth.ErrTokenRefused):
			return fmt.Errorf("%w: the verifier refused token %d of a fresh set", loadgen.ErrWrongReply, i)
		case err != nil:
			return fmt.Errorf("verify: %w", err)
		case got.Topic != want.Topic || got.Publish != want.Publish || got.Algorithm != want.Algorithm ||
			got.Nonce != want.Nonce || !bytes.Equal(got.Key, want.Key):
			return fmt.Errorf("%w: what the verifier granted for token %d is not what was issued", loadgen.ErrWrongReply, i)
		}
	}
	return nil
}
