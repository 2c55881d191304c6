package mtdauth

import (
	"bytes"
	"context"
	"crypto/tls"
	"encoding/hex"
	"encoding/json"
	"errors"
	"io"
	"log/slog"
	"net"
	"os"
	"strings"
	"sync"
	"testing"
	"time"

	"go.uber.org/goleak"

	"github.com/framewire-go/framewire/internal/testkit/testcert"
	"github.com/framewire-go/framewire/internal/testkit/testenv"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m, goleak.IgnoreCurrent()) }

const (
	meter = "meter-3.example"
	power = "site/power"
)

type hexBytes []byte

func (h *hexBytes) UnmarshalText(text []byte) (err error) {
	*h, err = hex.AppendDecode(nil, text)
	return err
}

func loadVectors[V any](tb testing.TB, path string) []V {
	tb.Helper()
	text, err := os.ReadFile(path)
	must(tb, err)
	var file struct{ Vectors []V }
	must(tb, json.Unmarshal(text, &file))
	if len(file.Vectors) == 0 {
		tb.Fatalf("%s has no vectors", path)
	}
	return file.Vectors
}

func must(tb testing.TB, err error) {
	tb.Helper()
	if err != nil {
		tb.Fatal(err)
	}
}

// site is an issuer and a verifier on loopback.
type site struct {
	Issuer   *Issuer
	Verifier *Verifier

	t                        *testing.T
	ca                       *testcert.Authority
	store                    *MemoryStore
	log                      logBuffer
	issuerAddr, verifierAddr string
	drain                    context.CancelFunc
}

// newSite starts a site that allows everything, unless adjust says otherwise.
func newSite(t *testing.T, adjust ...func(*site)) *site {
	t.Helper()
	s := &site{t: t, ca: testcert.New(), store: new(MemoryStore)}
	logger := slog.New(slog.NewJSONHandler(&s.log, &slog.HandlerOptions{Level: slog.LevelDebug}))
	s.Issuer = &Issuer{
		TLS:   &tls.Config{Certificates: []tls.Certificate{s.ca.Issue("127.0.0.1")}, ClientCAs: s.ca.Pool},
		Allow: func(string, string, bool) bool { return true },
		Store: s.store, Logger: logger,
	}
	s.Verifier = &Verifier{Store: s.store, Logger: logger}
	for _, f := range adjust {
		f(s)
	}

	var ctx context.Context
	ctx, s.drain = context.WithCancel(t.Context())
	var serving sync.WaitGroup
	t.Cleanup(serving.Wait)
	start := func(serve func(context.Context, net.Listener) error) string {
		ln := listen(t)
		serving.Go(func() {
			if err := serve(ctx, ln); err != nil {
				t.Errorf("Serve: %v", err)
			}
		})
		return ln.Addr().String()
	}
	s.issuerAddr, s.verifierAddr = start(s.Issuer.Serve), start(s.Verifier.Serve)
	testenv.Eventually(t, "the servers to be ready", func() bool { return s.Issuer.Ready() && s.Verifier.Ready() })
	return s
}

func listen(t *testing.T) net.Listener {
	t.Helper()
	ln, err := net.Listen("tcp", "127.0.0.1:0")
	must(t, err)
	return ln
}

func (s *site) clientTLS(names ...string) *tls.Config {
	return &tls.Config{Certificates: []tls.Certificate{s.ca.Issue(names...)}, RootCAs: s.ca.Pool, ServerName: "127.0.0.1"}
}

func (s *site) issuerClient(config *tls.Config) *IssuerClient {
	c := &IssuerClient{Addr: s.issuerAddr, TLS: config}
	s.t.Cleanup(func() { must(s.t, c.Close()) })
	return c
}

func (s *site) verifierClient() *VerifierClient {
	c := &VerifierClient{Addr: s.verifierAddr}
	s.t.Cleanup(func() { must(s.t, c.Close()) })
	return c
}

func (s *site) issue(r Request) *Set {
	s.t.Helper()
	set, err := s.issuerClient(s.clientTLS(meter)).Issue(s.t.Context(), r)
	must(s.t, err)
	return set
}

func (s *site) awaitLog(text string) {
	s.t.Helper()
	testenv.Eventually(s.t, "a log record with "+text, func() bool { return strings.Contains(s.log.String(), text) })
}

// rawConn is a peer made of the standard library alone.
type rawConn interface {
	net.Conn
	CloseWrite() error
}

// dialRaw connects to the issuer if it is given TLS settings, else to the verifier.
func (s *site) dialRaw(config *tls.Config) rawConn {
	s.t.Helper()
	addr := s.verifierAddr
	if config != nil {
		addr = s.issuerAddr
	}
	c, err := net.Dial("tcp", addr)
	must(s.t, err)
	s.t.Cleanup(func() { _ = c.Close() })
	must(s.t, c.SetDeadline(time.Now().Add(testenv.Patience)))
	if config != nil {
		return tls.Client(c, config)
	}
	return c.(*net.TCPConn)
}

// exchange writes the pieces, ends the stream, and returns all that comes back.
func (s *site) exchange(config *tls.Config, pieces ...[]byte) []byte {
	s.t.Helper()
	c := s.dialRaw(config)
	defer c.Close()
	if secured, ok := c.(*tls.Conn); ok {
		must(s.t, secured.Handshake())
	}
	for _, piece := range pieces {
		_, err := c.Write(piece)
		must(s.t, err)
	}
	_ = c.CloseWrite() // the server may have answered and gone
	answer, err := io.ReadAll(c)
	must(s.t, err)
	return answer
}

func wantError(t *testing.T, what string, got, want error) {
	t.Helper()
	if !errors.Is(got, want) {
		t.Errorf("%s: error %v, want %v", what, got, want)
	}
}

type logBuffer struct {
	mu   sync.Mutex
	text bytes.Buffer
}

func (b *logBuffer) Write(p []byte) (int, error) {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.text.Write(p)
}

func (b *logBuffer) String() string {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.text.String()
}
