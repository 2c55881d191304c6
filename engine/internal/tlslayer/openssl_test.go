package tlslayer

import (
	"bufio"
	"context"
	"crypto/tls"
	"encoding/hex"
	"errors"
	"io"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/framewire-go/framewire/aesblock"
	"github.com/framewire-go/framewire/codec"
	"github.com/framewire-go/framewire/internal/testkit/testcert"
	"github.com/framewire-go/framewire/internal/testkit/testenv"
)

// openSSL is a running s_client or s_server.
type openSSL struct {
	stdin  io.WriteCloser
	output *bufio.Scanner
}

// startOpenSSL runs a command in dir, with a certificate of its own, and has it
// require a good one of its peer.
func startOpenSSL(t *testing.T, dir string, args ...string) *openSSL {
	cert, key := testcert.PEM(leaf)
	for name, content := range map[string][]byte{"cert.pem": cert, "key.pem": key, "ca.pem": authority.PEM()} {
		check(t, os.WriteFile(filepath.Join(dir, name), content, 0o600))
	}
	ctx, cancel := context.WithTimeout(t.Context(), testenv.Patience)
	args = append(args, "-cert", "cert.pem", "-key", "key.pem", "-CAfile", "ca.pem", "-verify_return_error", "-alpn", "mq")
	cmd := exec.CommandContext(ctx, testenv.Program(t, "openssl"), args...)
	o := &openSSL{must(cmd.StdinPipe()), bufio.NewScanner(must(cmd.StdoutPipe()))}
	cmd.Dir, cmd.Stderr = dir, cmd.Stdout
	t.Cleanup(func() {
		cancel()
		_ = cmd.Wait()
	})
	check(t, cmd.Start())
	return o
}

func (o *openSSL) say(t *testing.T, line string) {
	_, err := io.WriteString(o.stdin, line+"\n")
	check(t, err)
}

// await returns what follows text in the next line of output that has it.
func (o *openSSL) await(t *testing.T, text string) string {
	t.Helper()
	var seen []string
	for o.output.Scan() {
		if _, rest, ok := strings.Cut(o.output.Text(), text); ok {
			return rest
		}
		seen = append(seen, o.output.Text())
	}
	t.Fatalf("openssl never printed %.40q:\n%s", text, strings.Join(seen, "\n"))
	return ""
}

// chat sends a line each way, the Layer's being of several records.
func (o *openSSL) chat(t *testing.T, l *link) {
	t.Helper()
	o.say(t, "from openssl")
	l.expect(t, []byte("from openssl\n"))
	line := strings.Repeat("from the layer ", 1200)
	check(t, errors.Join(l.send([]byte(line+"the end\n")), l.flush()))
	o.await(t, "the end")
}

// updateKeys has OpenSSL change its key, and ask for the Layer's to change.
func (o *openSSL) updateKeys(t *testing.T, l *link, acknowledgement string) {
	t.Helper()
	d := l.direct(t)
	in, out := string(d.in.secret), string(d.out.secret)
	o.say(t, "K")
	if acknowledgement != "" {
		o.await(t, acknowledgement)
	} else {
		check(t, l.until(func() bool { return d.updateDue }))
	}
	o.chat(t, l)
	o.chat(t, l)
	if in == string(d.in.secret) || out == string(d.out.secret) {
		t.Error("a key did not change")
	}
}

var openSSLSuites = map[uint16][]string{
	tls.TLS_AES_128_GCM_SHA256:                        {"-tls1_3", "-ciphersuites", "TLS_AES_128_GCM_SHA256", "-record_padding", "512"},
	tls.TLS_AES_256_GCM_SHA384:                        {"-tls1_3", "-ciphersuites", "TLS_AES_256_GCM_SHA384"},
	tls.TLS_CHACHA20_POLY1305_SHA256:                  {"-tls1_3", "-ciphersuites", "TLS_CHACHA20_POLY1305_SHA256"},
	tls.TLS_ECDHE_ECDSA_WITH_AES_128_GCM_SHA256:       {"-tls1_2", "-cipher", "ECDHE-ECDSA-AES128-GCM-SHA256"},
	tls.TLS_ECDHE_ECDSA_WITH_AES_256_GCM_SHA384:       {"-tls1_2", "-cipher", "ECDHE-ECDSA-AES256-GCM-SHA384"},
	tls.TLS_ECDHE_ECDSA_WITH_CHACHA20_POLY1305_SHA256: {"-tls1_2", "-cipher", "ECDHE-ECDSA-CHACHA20-POLY1305"},
	tls.TLS_ECDHE_ECDSA_WITH_AES_128_CBC_SHA:          {"-tls1_2", "-cipher", "ECDHE-ECDSA-AES128-SHA"},
}

// mutualConfig serves either role.
func mutualConfig() *tls.Config {
	return &tls.Config{
		Certificates: []tls.Certificate{leaf}, NextProtos: []string{"mq"},
		ClientAuth: tls.RequireAndVerifyClientCert, ClientCAs: authority.Pool,
		RootCAs: authority.Pool, ServerName: "localhost", ClientSessionCache: tls.NewLRUClientSessionCache(1),
	}
}

// session checks a connection with OpenSSL, up to where it would close.
func (o *openSSL) session(t *testing.T, l *link, suite uint16, resumed bool, acknowledgement string) {
	t.Helper()
	check(t, l.establish())
	state := l.ConnectionState()
	if state.CipherSuite != suite || state.DidResume != resumed || state.NegotiatedProtocol != "mq" || len(state.VerifiedChains) == 0 {
		t.Fatalf("state is %+v", state)
	}
	if suiteByID(suite) != nil {
		l.direct(t)
	}
	o.chat(t, l)
	if state.Version == tls.VersionTLS13 {
		o.updateKeys(t, l, acknowledgement)
	}
}

func acceptOpenSSL(t *testing.T, dir string, cfg *tls.Config, args ...string) (*openSSL, *link) {
	listener := listen(t)
	o := startOpenSSL(t, dir, append([]string{"s_client", "-connect", listener.Addr().String(), "-servername", "localhost"}, args...)...)
	socket, err := listener.Accept()
	check(t, err)
	return o, newLink(t, socket, cfg, false)
}

func TestOpenSSLClient(t *testing.T) {
	for suite, args := range openSSLSuites {
		t.Run(tls.CipherSuiteName(suite), func(t *testing.T) {
			dir, cfg := t.TempDir(), mutualConfig()
			for i, flag := range []string{"-sess_out", "-sess_in"} {
				o, l := acceptOpenSSL(t, dir, cfg, append([]string{flag, "session.pem"}, args...)...)
				o.session(t, l, suite, i > 0, "KEYUPDATE")
				check(t, o.stdin.Close())
				if err := l.drain(); !errors.Is(err, codec.ErrPeerClosed) {
					t.Errorf("input ended with %v, want ErrPeerClosed", err)
				}
			}
		})
	}
}

// Each line is a record in each direction, and their lengths cover every way in
// which one can end within a stride of AES-GCM. The last takes many full records.
func TestOpenSSLClientWithRecordsOfEveryLength(t *testing.T) {
	for suite, args := range openSSLSuites {
		if !strings.Contains(tls.CipherSuiteName(suite), "GCM") {
			continue
		}
		t.Run(tls.CipherSuiteName(suite), func(t *testing.T) {
			t.Logf("AES-GCM is %s", aesblock.GCMKernel())
			o, l := acceptOpenSSL(t, t.TempDir(), mutualConfig(), append(args[:3:3], "-nocommands")...)
			check(t, l.establish())
			l.direct(t)
			text := hex.EncodeToString(noise(30_000))
			echo := func(line string) {
				o.say(t, line)
				l.expect(t, []byte(line+"\n"))
				check(t, errors.Join(l.send([]byte("echo:"+line+"\n")), l.flush()))
				if o.await(t, "echo:") != line {
					t.Fatalf("the echo of %d bytes differs", len(line))
				}
			}
			for size := range 800 {
				echo(text[:size])
			}
			echo(text)
		})
	}
}

func TestOpenSSLServer(t *testing.T) {
	for suite, args := range openSSLSuites {
		t.Run(tls.CipherSuiteName(suite), func(t *testing.T) {
			o := startOpenSSL(t, t.TempDir(), append([]string{"s_server", "-accept", "127.0.0.1:0", "-Verify", "1"}, args...)...)
			addr, cfg := o.await(t, "ACCEPT "), mutualConfig()
			for i := range 2 {
				socket, err := net.Dial("tcp", addr)
				check(t, err)
				l := newLink(t, socket, cfg, true)
				o.session(t, l, suite, i > 0, "")
				l.closeWrite()
				if err := l.drain(); !errors.Is(err, codec.ErrPeerClosed) && !errors.Is(err, io.EOF) {
					t.Errorf("input ended with %v", err)
				}
				o.await(t, "DONE") // its word for close_notify
				check(t, socket.Close())
			}
		})
	}
}

func TestOpenSSLCannotRenegotiate(t *testing.T) {
	o, l := acceptOpenSSL(t, t.TempDir(), mutualConfig(), "-tls1_2")
	check(t, l.establish())
	o.say(t, "R")
	wantError(t, l.drain(), "asked to renegotiate")
	l.closeWrite()
	check(t, l.flush())
	o.await(t, "no renegotiation")
}
