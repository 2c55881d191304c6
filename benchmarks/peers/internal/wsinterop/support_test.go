//go:build unix

package wsinterop

import (
	"bufio"
	"bytes"
	"context"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"os/exec"
	"path/filepath"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"github.com/framewire-go/framewire/codec/websocket"
	"github.com/framewire-go/framewire/engine"
	"github.com/framewire-go/framewire/internal/testkit/testcert"
	"github.com/framewire-go/framewire/internal/testkit/testenv"
)

// Every pair of peers has the same conversation. The client asks for target, offers
// the subprotocols "v1" and "v2", and sends a cookie. The server picks "v2" and sends
// greeting. It echoes each message, until the client either closes with code 4000 or
// sends "leave", at which the server closes with code 4001. Both sides send pings.
const (
	target   = "/room?id=7"
	cookie   = "session=abc"
	greeting = target + " " + cookie + " v2"
	leave    = "leave"
	maxSize  = 4 << 20
)

type (
	conn    = engine.Conn[websocket.Message]
	message = websocket.Message
)

// samples are on both sides of each length encoding. Each comes twice, so that a
// compressor with a context has something to refer to.
func samples() (messages []message) {
	random := rand.NewChaCha8([32]byte{})
	for _, size := range []int{0, 1, 125, 126, 1000, 65535, 65536, 1 << 20} {
		text := message{Text: true, Data: []byte(strings.Repeat("é€😀.", size/10) + strings.Repeat("x", size%10))}
		noise := message{Data: make([]byte, size)}
		_, _ = random.Read(noise.Data)
		messages = append(messages, text, noise, text, noise)
	}
	return messages
}

// variant is one way to run the conversation.
type variant struct {
	compression          websocket.Compression
	serverTLS, clientTLS *tls.Config // nil in plaintext
	clientCloses         bool
	origins              []string // that our server allows
}

var authority = sync.OnceValue(testcert.New)

func eachVariant(t *testing.T, run func(*testing.T, variant)) {
	serverTLS := &tls.Config{Certificates: []tls.Certificate{authority().Issue("127.0.0.1")}}
	clientTLS := &tls.Config{RootCAs: x509.NewCertPool()}
	clientTLS.RootCAs.AppendCertsFromPEM(authority().PEM())
	for name, v := range map[string]variant{
		"plain":          {clientCloses: true},
		"server closes":  {},
		"compressed":     {compression: websocket.CompressEach, clientCloses: true},
		"with a context": {compression: websocket.CompressWithContext},
		"TLS":            {serverTLS: serverTLS, clientTLS: clientTLS, clientCloses: true},
		"TLS, context":   {serverTLS: serverTLS, clientTLS: clientTLS, compression: websocket.CompressWithContext},
	} {
		t.Run(name, func(t *testing.T) { run(t, v) })
	}
}

func (v variant) compresses() bool { return v.compression != websocket.NoCompression }

func (v variant) url(addr string) string {
	if v.serverTLS != nil {
		return "wss://" + addr + target
	}
	return "ws://" + addr + target
}

func patient(t *testing.T) context.Context {
	ctx, cancel := context.WithTimeout(t.Context(), testenv.Patience)
	t.Cleanup(cancel)
	return ctx
}

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func await[T any](t *testing.T, c <-chan T) (value T) {
	t.Helper()
	select {
	case value = <-c:
	case <-patient(t).Done():
		t.Fatal("gave up waiting")
	}
	return value
}

func expect(t *testing.T, got, want message) {
	t.Helper()
	if got.Text != want.Text || !bytes.Equal(got.Data, want.Data) {
		t.Fatalf("got %d bytes, text %t, %.40q; want %d, %t, %.40q", len(got.Data), got.Text, got.Data, len(want.Data), want.Text, want.Data)
	}
}

// pingOften makes our side's keep-alive pings part of every conversation.
var pingOften = engine.Limits{KeepAlive: 5 * time.Millisecond}

// againstOurServer runs a client's conversation, and checks how our server saw it.
func againstOurServer(t *testing.T, v variant, client func(url string)) {
	t.Helper()
	closed := make(chan error, 1)
	var echoes atomic.Int64
	s := &engine.Server[message]{
		Protocol: websocket.Config{Subprotocols: []string{"v2"}, Compression: v.compression, Origins: v.origins}.Protocol(),
		TLS:      v.serverTLS, Limits: pingOften, Loops: 1,
		OnOpen: func(c *conn) error {
			h, _ := websocket.HandshakeOf(c.Layers())
			if h.Compressed != v.compresses() {
				t.Errorf("compression was agreed: %t", h.Compressed)
			}
			session, _ := h.Request.Cookie("session")
			return c.Send(&message{Text: true, Data: fmt.Appendf(nil, "%s session=%s %s", h.Request.Target, session, h.Subprotocol)})
		},
		OnMessage: func(c *conn, m *message) error {
			if string(m.Data) == leave {
				return &websocket.CloseError{Code: 4001, Reason: "as asked"}
			}
			echoes.Add(1)
			return c.Send(m)
		},
		OnClose: func(_ *conn, e *engine.CloseError) { closed <- e },
	}
	client(v.url(serve(t, s)))
	err := await(t, closed)
	want := websocket.CloseError{Code: 4001, Reason: "as asked"}
	if v.clientCloses {
		want = websocket.CloseError{Code: 4000, Reason: "done"}
	}
	if got, ok := errors.AsType[*websocket.CloseError](err); !ok || *got != want || echoes.Load() < int64(len(samples())) {
		t.Errorf("our server closed with %v, after %d echoes", err, echoes.Load())
	}
}

func serve(t *testing.T, s *engine.Server[message]) (addr string) {
	t.Helper()
	l, err := engine.Listen("127.0.0.1:0")
	check(t, err)
	served := make(chan error, 1)
	go func() { served <- s.Serve(t.Context(), l) }()
	t.Cleanup(func() { check(t, <-served) })
	return l.Addr().String()
}

// ourClient has the conversation with a server, which reports "pinged", "ponged"
// and "closed CODE REASON" as they happen.
func ourClient(t *testing.T, v variant, addr string, events <-chan string) {
	t.Helper()
	client := &engine.Client[message]{
		Protocol: websocket.Config{
			Host: addr, Path: target, Header: map[string][]string{"Cookie": {cookie}},
			Subprotocols: []string{"v1", "v2"}, Compression: v.compression,
		}.Protocol(),
		TLS: v.clientTLS, Limits: pingOften, Loops: 1,
	}
	defer func() { check(t, client.Shutdown(patient(t))) }()
	c, err := client.Dial(patient(t), addr)
	check(t, err)
	if h, _ := websocket.HandshakeOf(c.Layers()); h.Subprotocol != "v2" || h.Compressed != v.compresses() {
		t.Fatalf("the handshake is %+v", h)
	}
	receive := func(want message) {
		t.Helper()
		got, err := c.Receive(patient(t))
		check(t, err)
		expect(t, *got, want)
	}
	receive(message{Text: true, Data: []byte(greeting)})
	for _, m := range samples() {
		check(t, c.Send(&m))
		receive(m)
	}
	for seen := map[string]bool{}; !seen["pinged"] || !seen["ponged"]; {
		seen[await(t, events)] = true
	}

	want := "closed 4000 done"
	if v.clientCloses {
		c.CloseWithError(&websocket.CloseError{Code: 4000, Reason: "done"})
	} else {
		check(t, c.Send(&message{Text: true, Data: []byte(leave)}))
		_, err := c.Receive(patient(t))
		if got, ok := errors.AsType[*websocket.CloseError](err); !ok || *got != (websocket.CloseError{Code: 4001, Reason: "as asked"}) {
			t.Errorf("our client closed with %v", err)
		}
		want = "closed 4001 as asked" // our echo of its frame
	}
	if got := await(t, events); got != want {
		t.Errorf("the server reports %q, want %q", got, want)
	}
}

// buildExample returns the path of a program from examples.
func buildExample(t *testing.T, name string) string {
	t.Helper()
	program := filepath.Join(t.TempDir(), name)
	build := exec.CommandContext(t.Context(), "go", "build", "-buildvcs=false", "-o", program, "./examples/"+name)
	build.Dir = "../../../.."
	if out, err := build.CombinedOutput(); err != nil {
		t.Fatalf("go build: %v\n%s", err, out)
	}
	return program
}

// start runs a program, with its children, until the test ends. It returns the lines
// that the program prints.
func start(t *testing.T, cmd *exec.Cmd) <-chan string {
	t.Helper()
	out, err := cmd.StdoutPipe()
	check(t, err)
	cmd.Stderr, cmd.SysProcAttr = cmd.Stdout, &syscall.SysProcAttr{Setpgid: true}
	check(t, cmd.Start())
	t.Cleanup(func() {
		_ = syscall.Kill(-cmd.Process.Pid, syscall.SIGKILL)
		_ = cmd.Wait()
	})
	lines := make(chan string, 1000)
	go func() {
		defer close(lines)
		for s := bufio.NewScanner(out); s.Scan() && len(lines) < cap(lines); {
			lines <- s.Text()
		}
		_, _ = io.Copy(io.Discard, out)
	}()
	return lines
}
