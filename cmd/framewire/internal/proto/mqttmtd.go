package proto

import (
	"bytes"
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/framewire-go/framewire/cmd/framewire/internal/capture"
	"github.com/framewire-go/framewire/cmd/framewire/internal/cli"
	"github.com/framewire-go/framewire/codec/mqttmtd"
	"github.com/framewire-go/framewire/internal/localcert"
	"github.com/framewire-go/framewire/loadgen"
	"github.com/framewire-go/framewire/mtdauth"
)

// mtdAdapter is MQTT-MTD, which has no echo. A request of load is a flow: it fetches a set
// of tokens from the issuer, and has the verifier verify each.
type mtdAdapter struct {
	verifier, topic, aead string
	tokens                int
	subscribe             bool
}

func (a *mtdAdapter) register(f flagSet) {
	if f.use == ForDecode {
		f.IntVar(&a.tokens, "tokens", 0, "mqttmtd: the `number` of tokens that the issuer was asked for (default: infer it from the size)")
		AEADFlag(f.cmd, &a.aead, "mqttmtd, with --tokens: the algorithm asked for")
		return
	}
	cli.AddressFlag(f.cmd, &a.verifier, "verifier", "mqttmtd: the verifier's address; ADDR is the issuer's")
	f.StringVar(&a.topic, "topic", "load/test", "mqttmtd: the `topic` to ask tokens for")
	f.BoolVar(&a.subscribe, "subscribe", false, "mqttmtd: ask for tokens that subscribe, not publish")
	f.IntVar(&a.tokens, "tokens", 4, "mqttmtd: the `number` of tokens issued and verified in each request, a multiple of 4 up to 508")
	AEADFlag(f.cmd, &a.aead, "mqttmtd: the algorithm to ask for")
}

// AEADFlag adds --aead, which takes only what [mqttmtd.ParseAlgorithm] does.
func AEADFlag(cmd *cobra.Command, name *string, usage string) {
	*name = mqttmtd.AES128GCM.String()
	cli.ChoiceFlag(cmd, name, "aead", usage, *name, mqttmtd.AES256GCM.String(), mqttmtd.ChaCha20Poly1305.String())
}

func (a *mtdAdapter) open(env Env) (_ Driver, err error) {
	var w wire[mqttmtd.Message]
	if env.use == ForLoad {
		w.flow, w.traits.Costly = a.load, true
		return w, a.checkLoad(env)
	}
	packets := mqttmtd.Capture{Tokens: a.tokens, Algorithm: a.request().Algorithm}
	if a.tokens == 0 {
		if env.given("aead") {
			return nil, cli.Usagef("--aead needs --tokens")
		}
		packets.Size, err = env.CaptureSize()
	}
	w.Protocol, w.printer.Describe = packets.Protocol(), describeMQTTMTD
	return w, err
}

func (a *mtdAdapter) checkLoad(env Env) error {
	l := env.Load
	if l.UDP {
		return cli.Usagef("--proto mqttmtd needs connections, so it takes no udp: address")
	}
	for _, name := range []string{"size", "payload", "payload-file", "payload-lines", "expect", "replies", "depth", "idle", "churn", "connect-ramp", "scenario", "seed", "source", "debug"} {
		if env.given(name) {
			return cli.Usagef("--%s does not apply to --proto mqttmtd, which has one request on each connection and no payload", name)
		}
	}
	if err := CheckMTDRequest(a.request(), 0); err != nil {
		return err
	}
	switch {
	case len(l.Config.Addrs) > 0:
		return cli.Usagef("--proto mqttmtd takes one address, the issuer's")
	case l.Local && a.verifier != "":
		return cli.Usagef("--local starts its own verifier, so leave out --verifier")
	case !l.Local && (a.verifier == "" || l.Config.TLS == nil || len(l.Config.TLS.Certificates) == 0):
		return cli.Usagef("--proto mqttmtd needs --verifier, and the client's --tls-cert and --tls-key for the issuer")
	}
	return nil
}

// CheckMTDRequest names the flag that is wrong, in a request for tokens that are to seal
// so many payloads.
func CheckMTDRequest(r mtdauth.Request, payloads int) error {
	switch {
	case r.Topic == "":
		return cli.Usagef("--topic is empty")
	case r.Tokens < 4 || r.Tokens > mqttmtd.MaxTokens || r.Tokens%4 != 0:
		return cli.Usagef("--tokens must be a multiple of 4 up to %d, such as 64", mqttmtd.MaxTokens)
	case r.Publish && strings.ContainsAny(r.Topic, "+#"):
		return cli.Usagef("--topic %q holds a wildcard, so it needs --subscribe", r.Topic)
	case payloads > r.Tokens:
		return cli.Usagef("%d payloads need as many tokens, but --tokens is %d", payloads, r.Tokens)
	}
	return nil
}

func (a *mtdAdapter) request() mtdauth.Request {
	algorithm, _ := mqttmtd.ParseAlgorithm(a.aead) // the flag takes only names that parse
	return mtdauth.Request{Topic: a.topic, Publish: !a.subscribe, Algorithm: algorithm, Tokens: a.tokens}
}

func (a *mtdAdapter) load(ctx context.Context, l *Load) (*loadgen.Result, error) {
	c := &l.Config
	if l.Local {
		servers := newLocalServers(ctx, c)
		defer servers.stop()
		if err := a.serveLocally(servers, c); err != nil {
			return nil, err
		}
	}
	flow := mtdFlow{
		issuer:   &mtdauth.IssuerClient{Addr: c.Addr, TLS: c.TLS, Loops: c.Loops},
		verifier: &mtdauth.VerifierClient{Addr: a.verifier, Loops: c.Loops},
		request:  a.request(),
	}
	defer flow.issuer.Close()
	defer flow.verifier.Close()
	if err := flow.run(ctx, 0); err != nil {
		return nil, fmt.Errorf("a trial flow failed: %w", err)
	}
	c.Protocol = fmt.Sprintf("mqttmtd (issue and verify %d tokens)", a.tokens)
	return loadgen.RunFunc(ctx, *c, flow.run)
}

func (a *mtdAdapter) serveLocally(servers *localServers, c *loadgen.Config) (err error) {
	authority, store := localcert.New(), new(mtdauth.MemoryStore)
	c.TLS = &tls.Config{Certificates: []tls.Certificate{authority.Issue("load.example")}, RootCAs: authority.Pool}
	issuer := &mtdauth.Issuer{
		TLS:   &tls.Config{Certificates: []tls.Certificate{authority.Issue("127.0.0.1")}, ClientCAs: authority.Pool},
		Allow: func(string, string, bool) bool { return true },
		Store: store, Quota: -1, Limits: localLimits,
	}
	if c.Addr, err = servers.start(issuer.Serve); err == nil {
		a.verifier, err = servers.start((&mtdauth.Verifier{Store: store, Limits: localLimits}).Serve)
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

func describeMQTTMTD(l *capture.Line, m *mqttmtd.Message) error {
	l.Text("type", m.Type.String())
	if m.Type == mqttmtd.IssuerResponse || m.Type == mqttmtd.VerifierResponse {
		if l.Text("status", m.Status.String()); m.Status != mqttmtd.StatusSuccess {
			return nil
		}
		l.Hex("key", m.Key)
		l.Hex("nonce", m.Nonce[:])
	}
	if m.Type == mqttmtd.IssuerRequest || m.Type == mqttmtd.VerifierResponse {
		l.Bool("publish", m.Publish)
		l.Text("aead", m.Algorithm.String())
		l.Text("topic", string(m.Topic))
	}
	switch m.Type {
	case mqttmtd.IssuerRequest:
		l.Int("tokens", int64(m.Tokens))
	case mqttmtd.IssuerResponse:
		l.Hex("timestamp", m.Timestamp[:])
		l.HexList("randoms", slices.Chunk(m.Randoms, mqttmtd.RandomSize))
	case mqttmtd.VerifierRequest:
		l.Hex("token", m.Token[:])
		l.Text("token_topic", m.Token.String())
	}
	return nil
}
