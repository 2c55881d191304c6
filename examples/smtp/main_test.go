package main

import (
	"bufio"
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"io"
	"net"
	"net/smtp"
	"net/textproto"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/framewire-go/framewire/codec"
	"github.com/framewire-go/framewire/engine"
	"github.com/framewire-go/framewire/internal/testkit/testcert"
	"github.com/framewire-go/framewire/internal/testkit/testenv"
)

func must(tb testing.TB, err error) {
	tb.Helper()
	if err != nil {
		tb.Fatal(err)
	}
}

type sink struct {
	addr   string
	ca     *testcert.Authority
	mails  chan mail
	closes chan *engine.CloseError
}

func start(t *testing.T) *sink {
	l, err := engine.Listen("127.0.0.1:0")
	must(t, err)
	s := &sink{l.Addr().String(), testcert.New(), make(chan mail, 8), make(chan *engine.CloseError, 8)}
	srv := newServer(&tls.Config{Certificates: []tls.Certificate{s.ca.Issue("127.0.0.1")}}, func(m mail) { s.mails <- m })
	srv.OnClose = func(_ *conn, why *engine.CloseError) { s.closes <- why }
	served := make(chan error, 1)
	go func() { served <- srv.Serve(t.Context(), l) }()
	t.Cleanup(func() { must(t, <-served) })
	return s
}

func (s *sink) dial(t *testing.T) net.Conn {
	c, err := net.Dial("tcp", s.addr)
	must(t, err)
	t.Cleanup(func() { _ = c.Close() })
	must(t, c.SetDeadline(time.Now().Add(testenv.Patience)))
	return c
}

func (s *sink) clientTLS() *tls.Config {
	return &tls.Config{RootCAs: s.ca.Pool, ServerName: "127.0.0.1"}
}

// expect checks the one mail that has been delivered.
func (s *sink) expect(t *testing.T, want mail) {
	t.Helper()
	if len(s.mails) != 1 {
		t.Fatalf("%d mails were delivered", len(s.mails))
	}
	if got := <-s.mails; got.from != want.from || !slices.Equal(got.to, want.to) || string(got.text) != string(want.text) {
		t.Errorf("got %q, want %q", got, want)
	}
}

func TestOpenSSL(t *testing.T) {
	openssl, s := testenv.Program(t, "openssl"), start(t)
	caFile := filepath.Join(t.TempDir(), "ca.pem")
	must(t, os.WriteFile(caFile, s.ca.PEM(), 0o600))
	for _, version := range []string{"-tls1_2", "-tls1_3"} {
		ctx, cancel := context.WithTimeout(t.Context(), testenv.Patience)
		cmd := exec.CommandContext(ctx, openssl, "s_client", "-starttls", "smtp", "-connect", s.addr, version,
			"-CAfile", caFile, "-verify_return_error", "-quiet")
		cmd.Stdin = strings.NewReader("EHLO me\r\nMAIL FROM:<a@example.com>\r\nRCPT TO:<b@example.com>\r\nDATA\r\nhello\r\n.\r\nQUIT\r\n")
		out, err := cmd.CombinedOutput()
		cancel()
		if err != nil || !strings.Contains(string(out), "250 Accepted\r\n221 Bye\r\n") {
			t.Fatalf("%s: %v\n%s", version, err, out)
		}
		s.expect(t, mail{"a@example.com", []string{"b@example.com"}, []byte("hello\r\n")})
	}
}

func TestGoClient(t *testing.T) {
	s := start(t)
	c, err := smtp.NewClient(s.dial(t), "127.0.0.1")
	must(t, err)
	expectCode := func(code int, err error) {
		t.Helper()
		if e, ok := errors.AsType[*textproto.Error](err); !ok || e.Code != code {
			t.Fatalf("got %v, want %d", err, code)
		}
	}
	send := func(text string) error {
		must(t, errors.Join(c.Mail("a@example.com"), c.Rcpt("b@example.com"), c.Rcpt("c@example.com")))
		w, err := c.Data()
		must(t, err)
		_, err = io.WriteString(w, text)
		return errors.Join(err, w.Close())
	}
	expectCode(530, c.Mail("a@example.com"))
	must(t, c.StartTLS(s.clientTLS()))
	expectCode(503, c.StartTLS(s.clientTLS()))
	expectCode(503, c.Rcpt("b@example.com"))

	must(t, c.Mail(""))
	for range maxRecipients {
		must(t, c.Rcpt("b@example.com"))
	}
	expectCode(452, c.Rcpt("b@example.com"))
	must(t, c.Reset())
	expectCode(552, send(strings.Repeat(strings.Repeat("x", maxLine)+"\r\n", maxText/maxLine+1)))

	const text = "Subject: dots\r\n\r\n.\r\n..two\r\n"
	must(t, errors.Join(send(text), c.Quit()))
	s.expect(t, mail{"a@example.com", []string{"b@example.com", "c@example.com"}, []byte(text)})
}

// Anyone on the path can add bytes behind STARTTLS. They must not be taken for
// the client's first encrypted commands.
func TestBytesAheadOfTheUpgradeAreRefused(t *testing.T) {
	const forged = "EHLO me\r\nMAIL FROM:<a@example.com>\r\nRCPT TO:<b@example.com>\r\nDATA\r\nforged\r\n.\r\n"
	for _, ahead := range []string{forged, "N"} {
		s := start(t)
		c := s.dial(t)
		replies := bufio.NewReader(c)
		_, err := replies.ReadString('\n')
		must(t, err)
		fmt.Fprint(c, "STARTTLS\r\n"+ahead)
		_, _ = replies.ReadString('\n') // the go-ahead
		if err := tls.Client(c, s.clientTLS()).Handshake(); err == nil {
			t.Fatalf("TLS started behind %q", ahead)
		}
		if why := <-s.closes; why.Reason != codec.ReasonHandshakeFailed || len(s.mails) > 0 {
			t.Errorf("behind %q: %v, and %d mails", ahead, why, len(s.mails))
		}
	}
}
