package mtdauth

import (
	"bytes"
	"context"
	"crypto/tls"
	"encoding/base64"
	"encoding/hex"
	"errors"
	"io"
	"net"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/framewire-go/framewire/codec/mqttmtd"
	"github.com/framewire-go/framewire/engine"
	"github.com/framewire-go/framewire/internal/testkit/testcert"
	"github.com/framewire-go/framewire/internal/testkit/testenv"
)

var publishPower = Request{Topic: power, Publish: true, Tokens: 4}

func TestIssueSealVerifyOpenAndReplay(t *testing.T) {
	for _, algorithm := range []mqttmtd.Algorithm{mqttmtd.AES128GCM, mqttmtd.AES256GCM, mqttmtd.ChaCha20Poly1305} {
		t.Run(algorithm.String(), func(t *testing.T) {
			s := newSite(t)
			source := s.issuerClient(s.clientTLS(meter)).NewSource(Request{Topic: power, Publish: true, Algorithm: algorithm, Tokens: 4})
			verifier := s.verifierClient()
			const messages = 10 // across three sets
			for i := range messages {
				want := bytes.Repeat([]byte("21.5 kW "), i)
				token, sealed, err := source.Seal(t.Context(), slices.Clone(want))
				must(t, err)
				grant, err := verifier.Verify(t.Context(), token)
				must(t, err)
				got, err := grant.Open(sealed)
				if err != nil || !bytes.Equal(got, want) || grant.Topic != power || !grant.Publish || grant.Algorithm != algorithm {
					t.Fatalf("message %d: %+v opened %q, %v", i, grant, got, err)
				}
				_, err = verifier.Verify(t.Context(), token)
				wantError(t, "a replay", err, ErrTokenRefused)
			}
			if got := s.Verifier.Stats(); got.Granted != messages || got.Refused != messages || got.Failed != 0 || got.Engine.Opened != 2*messages {
				t.Errorf("the verifier counted %+v", got)
			}
		})
	}
}

func TestOneOfManySimultaneousAttemptsSucceeds(t *testing.T) {
	s := newSite(t)
	set, verifier := s.issue(publishPower), s.verifierClient()
	for i := range set.Len() {
		var granted atomic.Int32
		var attempts sync.WaitGroup
		for range 32 {
			attempts.Go(func() {
				if _, err := verifier.Verify(t.Context(), set.Token(i)); err == nil {
					granted.Add(1)
				} else {
					wantError(t, "a losing attempt", err, ErrTokenRefused)
				}
			})
		}
		attempts.Wait()
		if n := granted.Load(); n != 1 {
			t.Errorf("token %d verified %d times", i, n)
		}
	}
}

func TestRequestsInPiecesAndSecondRequests(t *testing.T) {
	s := newSite(t)
	request := issuerRequest(power, true)
	if got := s.exchange(s.clientTLS(meter), slices.Collect(slices.Chunk(request, 1))...); len(got) != 23+16+24 {
		t.Errorf("a request in single bytes got %x", got)
	}
	if got := s.exchange(s.clientTLS(meter), slices.Concat(request, request)); len(got) != 23+16+24 || s.Issuer.Stats().Granted != 2 {
		t.Errorf("two requests on a connection got %x, and %d sets were issued in all", got, s.Issuer.Stats().Granted)
	}

	set := s.issue(publishPower)
	first, second := set.Token(0), set.Token(1)
	got := s.exchange(nil, slices.Concat(verifierRequest(first[:]), verifierRequest(second[:]), []byte("noise")))
	if !bytes.HasSuffix(got, set.Nonce[:]) {
		t.Errorf("two tokens on a connection got %x, want only the first one's grant", got)
	}
	if _, err := s.verifierClient().Verify(t.Context(), second); err != nil {
		t.Errorf("the ignored token: %v", err)
	}
}

func TestWhoGetsNoTokens(t *testing.T) {
	s := newSite(t, func(s *site) {
		s.Issuer.Allow = func(identity, _ string, _ bool) bool { return identity == meter }
		s.Issuer.TLS.ClientAuth, s.Issuer.TLS.MinVersion = tls.NoClientCert, tls.VersionTLS12 // to be overruled
	})
	presenting := func(certs ...tls.Certificate) *tls.Config {
		return &tls.Config{Certificates: certs, RootCAs: s.ca.Pool}
	}
	for name, config := range map[string]*tls.Config{
		"no certificate":         presenting(),
		"another authority":      presenting(testcert.New().Issue(meter)),
		"an expired certificate": presenting(s.ca.IssueUntil(time.Now().Add(-time.Hour), meter)),
		"no DNS name":            s.clientTLS("127.0.0.1"),
		"the name comes second":  s.clientTLS("other.example", meter),
	} {
		if _, err := s.issuerClient(config).Issue(t.Context(), publishPower); err == nil {
			t.Errorf("%s: a set was issued", name)
		}
	}
	old := s.clientTLS(meter)
	old.MaxVersion = tls.VersionTLS12
	if _, err := s.dialRaw(old).Write(issuerRequest(power, true)); err == nil {
		t.Error("the issuer spoke TLS 1.2")
	}
	s.awaitLog("no DNS name")
	s.awaitLog(`\"other.example\" may not publish to \"site/power\"`)

	client := s.issuerClient(s.clientTLS(meter))
	for _, r := range []Request{{Topic: "site/#", Publish: true}, {Topic: "site/+/a", Publish: true}, {Topic: "a\x00b"}} {
		_, err := client.Issue(t.Context(), r)
		wantError(t, r.Topic, err, ErrErrorStatus)
	}
	if set := s.issue(Request{Topic: "site/#"}); set.Len() != defaultTokens || s.Issuer.Stats().Granted != 1 {
		t.Errorf("a filter got %d tokens; the issuer counted %+v", set.Len(), s.Issuer.Stats())
	}
}

func TestGetConfigForClientCannotWeakenTheIssuer(t *testing.T) {
	s := newSite(t, func(s *site) {
		lax := s.Issuer.TLS.Clone()
		lax.ClientAuth, lax.ClientCAs = tls.RequireAnyClientCert, nil
		s.Issuer.TLS.GetConfigForClient = func(*tls.ClientHelloInfo) (*tls.Config, error) { return lax, nil }
	})
	stranger := &tls.Config{Certificates: []tls.Certificate{testcert.New().Issue(meter)}, RootCAs: s.ca.Pool}
	_, err := s.issuerClient(stranger).Issue(t.Context(), publishPower)
	wantError(t, "an unverified certificate", err, ErrErrorStatus)
}

func TestQuotaAndLifetimeReachTheStore(t *testing.T) {
	s := newSite(t, func(s *site) { s.Issuer.Quota = 1 })
	s.issue(publishPower)
	_, err := s.issuerClient(s.clientTLS(meter)).Issue(t.Context(), publishPower)
	wantError(t, "a set over the quota", err, ErrErrorStatus)
	s.awaitLog("quota")

	brief := newSite(t, func(s *site) { s.Issuer.Lifetime = time.Millisecond })
	set := brief.issue(publishPower)
	time.Sleep(brief.Issuer.Lifetime)
	_, err = brief.verifierClient().Verify(t.Context(), set.Token(0))
	wantError(t, "an expired token", err, ErrTokenRefused)
}

// hookedStore calls before ahead of each call, and fails the call with its error.
type hookedStore struct {
	Store
	before func(context.Context) error
}

func (h hookedStore) Add(ctx context.Context, set *Set, lease Lease) error {
	if err := h.before(ctx); err != nil {
		return err
	}
	return h.Store.Add(ctx, set, lease)
}

func (h hookedStore) Spend(ctx context.Context, token mqttmtd.Token) (*Grant, error) {
	if err := h.before(ctx); err != nil {
		return nil, err
	}
	return h.Store.Spend(ctx, token)
}

func TestTimestampsAreUnique(t *testing.T) {
	clock := uniqueClock{last: time.Now().Add(time.Hour).UnixNano()} // as if the time had been set back
	if first, second := clock.next(), clock.next(); first == second {
		t.Errorf("timestamp %x came twice", first)
	}

	var attempts atomic.Int32
	s := newSite(t, func(s *site) {
		s.Issuer.Store = hookedStore{s.store, func(context.Context) error {
			if attempts.Add(1) < 3 {
				return ErrTimestampTaken
			}
			return nil
		}}
	})
	if _, err := s.store.Spend(t.Context(), s.issue(publishPower).Token(0)); err != nil {
		t.Errorf("a set stored at the third attempt: %v", err)
	}
}

func TestAStoreThatHangsLeavesWorkersFree(t *testing.T) {
	t.Parallel()
	var hanging atomic.Bool
	var waiting atomic.Int32
	release := make(chan struct{})
	s := newSite(t, func(s *site) {
		s.Verifier.Workers = 2
		s.Verifier.Store = hookedStore{s.store, func(ctx context.Context) error {
			if hanging.Load() {
				if waiting.Add(1) == 1 {
					<-ctx.Done()
				} else {
					<-release
				}
				return errors.New("no answer")
			}
			return nil
		}}
	})
	token, verifier := s.issue(publishPower).Token(0), s.verifierClient()
	fails := func() {
		_, err := verifier.Verify(t.Context(), token)
		wantError(t, "during the outage", err, ErrErrorStatus)
	}
	hanging.Store(true)
	fails() // by the time limit
	var probe sync.WaitGroup
	probe.Go(fails)
	testenv.Eventually(t, "a second call to hang", func() bool { return waiting.Load() == 2 })
	fails() // without a call
	close(release)
	probe.Wait()

	hanging.Store(false)
	if _, err := verifier.Verify(t.Context(), token); err != nil || waiting.Load() != 2 || s.Verifier.Stats().Failed != 3 {
		t.Errorf("after the outage: %v; %d calls hung; counted %+v", err, waiting.Load(), s.Verifier.Stats())
	}
}

func TestDrainAnswersWhatIsUnderWay(t *testing.T) {
	entered, release := make(chan struct{}), make(chan struct{})
	s := newSite(t, func(s *site) {
		s.Verifier.Store = hookedStore{s.store, func(context.Context) error {
			close(entered)
			<-release
			return nil
		}}
	})
	token := s.issue(publishPower).Token(0)
	go func() {
		defer close(release)
		<-entered
		s.drain()
		for s.Verifier.Ready() {
			time.Sleep(time.Millisecond)
		}
	}()
	if _, err := s.verifierClient().Verify(t.Context(), token); err != nil {
		t.Errorf("a request made before the drain: %v", err)
	}
}

func TestSilentPeersGetTheErrorStatus(t *testing.T) {
	t.Parallel()
	s := newSite(t, func(s *site) {
		s.Verifier.Limits.IdleTimeout, s.Verifier.Limits.MessageTimeout = 200*time.Millisecond, 200*time.Millisecond
	})
	for _, sent := range []string{"", "\x4d\x51\xed\x24half"} {
		c := s.dialRaw(nil)
		_, err := io.WriteString(c, sent)
		must(t, err)
		got := make([]byte, 5)
		if _, err := io.ReadFull(c, got); err != nil || string(got) != "\x4d\x51\xed\x25\xff" {
			t.Errorf("after %q and silence: %x, %v", sent, got, err)
		}
	}
}

func TestNoSecretIsLogged(t *testing.T) {
	s := newSite(t)
	set := s.issue(publishPower)
	token := set.Token(0)
	s.exchange(nil, verifierRequest(token[:11]))
	s.exchange(nil, append([]byte{0x24}, token[:]...))
	s.exchange(nil, verifierRequest(token[:]))
	s.exchange(nil, verifierRequest(token[:]))
	s.Issuer.Logger.Info("a careless caller", "set", set, "grant", set.Grant(0))
	testenv.Eventually(t, "every close to be logged", func() bool { return strings.Count(s.log.String(), "connection closed") == 5 })

	// The second is as much of the random as the truncated request held.
	for _, secret := range [][]byte{set.Key[:6], set.Randoms[:5], token[:]} {
		for _, form := range []string{
			hex.EncodeToString(secret), base64.RawStdEncoding.EncodeToString(secret), base64.RawURLEncoding.EncodeToString(secret),
		} {
			if strings.Contains(s.log.String(), form) {
				t.Errorf("the log holds %s:\n%s", form, s.log.String())
			}
		}
	}
}

func TestBadSettingsAreNamed(t *testing.T) {
	s := newSite(t)
	good := s.Issuer
	for want, serve := range map[string]func(context.Context, net.Listener) error{
		"needs TLS":      (&Issuer{Allow: good.Allow, Store: good.Store}).Serve,
		"ClientCAs":      (&Issuer{TLS: &tls.Config{Certificates: good.TLS.Certificates}, Allow: good.Allow, Store: good.Store}).Serve,
		"needs Allow":    (&Issuer{TLS: good.TLS, Store: good.Store}).Serve,
		"Store is nil":   (&Issuer{TLS: good.TLS, Allow: good.Allow}).Serve,
		"Lifetime":       (&Issuer{TLS: good.TLS, Allow: good.Allow, Store: good.Store, Lifetime: -1}).Serve,
		"the same one":   new(Verifier).Serve,
		"already called": good.Serve,
	} {
		ln := listen(t)
		if err := serve(t.Context(), ln); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("error %v, want one with %q", err, want)
		}
		wantError(t, "closing the listener again", ln.Close(), net.ErrClosed)
	}

	for want, c := range map[string]*IssuerClient{"needs TLS": s.issuerClient(nil), "5 is not a multiple of 4": s.issuerClient(s.clientTLS(meter))} {
		if _, err := c.Issue(t.Context(), Request{Topic: power, Tokens: 5}); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("error %v, want one with %q", err, want)
		}
	}
}

func TestClientsGiveUp(t *testing.T) {
	silent := listen(t)
	defer silent.Close()
	verifier := &VerifierClient{Addr: silent.Addr().String()}
	ctx, cancel := context.WithTimeout(t.Context(), 50*time.Millisecond)
	defer cancel()
	_, err := verifier.Verify(ctx, mqttmtd.Token{})
	wantError(t, "a server that never answers", err, context.DeadlineExceeded)

	must(t, verifier.Close())
	_, err = verifier.Verify(t.Context(), mqttmtd.Token{})
	wantError(t, "a closed client", err, engine.ErrShutdown)
}
