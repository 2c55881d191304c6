//go:build linux

package driver

import (
	"cmp"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"io"
	"net"
	"syscall"
)

// tlsPlaintext is where every connection decrypts to: one record's worth.
var tlsPlaintext [16 << 10]byte

// tlsClient runs crypto/tls on the socket for the handshake, and in memory
// afterwards.
type tlsClient struct {
	net.Conn
	session     *tls.Conn
	established bool
	in, out     []byte
}

func (s *site) tlsConfig() *tls.Config {
	roots := x509.NewCertPool()
	roots.AppendCertsFromPEM(s.Authority)
	version := cmp.Or(s.Resume, tls.VersionTLS13)
	return &tls.Config{
		RootCAs: roots, ServerName: "localhost", MinVersion: version, MaxVersion: version,
		DynamicRecordSizingDisabled: true, ClientSessionCache: s.sessions,
	}
}

func startOrdinaryTLS(at *site, c net.Conn) (io.ReadWriter, error) {
	session := tls.Client(c, at.tlsConfig())
	return session, session.Handshake()
}

func startTLS(at *site, c net.Conn, _ []byte) (transport, error) {
	mustResume := at.sessions != nil
	if at.Resume != 0 && !mustResume {
		at.sessions = tls.NewLRUClientSessionCache(1)
	}
	return at.newTLSClient(c, func(session *tls.Conn) error {
		err := session.Handshake()
		if err == nil && mustResume && !session.ConnectionState().DidResume {
			return errors.New("the server did not resume the TLS session")
		}
		return err
	})
}

// newTLSClient runs handshake while the session is still on the socket.
func (s *site) newTLSClient(c net.Conn, handshake func(*tls.Conn) error) (transport, error) {
	t := &tlsClient{Conn: c}
	t.session = tls.Client(t, s.tlsConfig())
	err := handshake(t.session)
	t.established = true
	return t, err
}

func (t *tlsClient) Read(p []byte) (int, error) {
	if !t.established {
		return t.Conn.Read(p)
	}
	if len(t.in) == 0 {
		return 0, syscall.EAGAIN // crypto/tls carries on after a temporary error
	}
	n := copy(p, t.in)
	t.in = t.in[n:]
	return n, nil
}

func (t *tlsClient) Write(p []byte) (int, error) {
	if !t.established {
		return t.Conn.Write(p)
	}
	t.out = append(t.out, p...)
	return len(p), nil
}

func (t *tlsClient) seal(request []byte) ([]byte, error) {
	t.out = t.out[:0]
	_, err := t.session.Write(request)
	return t.out, err
}

func (t *tlsClient) open(src []byte, c *conn) error {
	for t.in = src; ; {
		n, err := t.session.Read(tlsPlaintext[:])
		if checkErr := c.check(tlsPlaintext[:n]); checkErr != nil || errors.Is(err, syscall.EAGAIN) {
			return checkErr
		}
		if err != nil {
			return err
		}
	}
}
