// Package localcert makes throwaway certificates for servers that live as long
// as one run on this machine, such as those of "framewire load --local". It
// panics if the system's source of randomness fails.
package localcert

import (
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"crypto/x509/pkix"
	"net"
	"time"
)

// Authority signs certificates.
type Authority struct {
	Pool *x509.CertPool // holds the authority's own certificate
	self tls.Certificate
}

// New returns an authority with a fresh key.
func New() *Authority {
	self := sign(&x509.Certificate{
		Subject:               pkix.Name{CommonName: "framewire throwaway authority"},
		IsCA:                  true,
		BasicConstraintsValid: true,
		KeyUsage:              x509.KeyUsageCertSign,
	}, time.Now().Add(7*24*time.Hour), nil)
	pool := x509.NewCertPool()
	pool.AddCert(self.Leaf)
	return &Authority{Pool: pool, self: self}
}

// Issue returns a certificate for servers and clients. Each name is a DNS name
// or an IP address.
func (a *Authority) Issue(names ...string) tls.Certificate {
	return a.IssueUntil(a.self.Leaf.NotAfter, names...)
}

// IssueUntil is Issue with a chosen expiry, which may be in the past.
func (a *Authority) IssueUntil(expiry time.Time, names ...string) tls.Certificate {
	template := &x509.Certificate{
		Subject:     pkix.Name{CommonName: "framewire throwaway"},
		KeyUsage:    x509.KeyUsageDigitalSignature,
		ExtKeyUsage: []x509.ExtKeyUsage{x509.ExtKeyUsageServerAuth, x509.ExtKeyUsageClientAuth},
	}
	for _, name := range names {
		if ip := net.ParseIP(name); ip != nil {
			template.IPAddresses = append(template.IPAddresses, ip)
		} else {
			template.DNSNames = append(template.DNSNames, name)
		}
	}
	return sign(template, expiry, &a.self)
}

// Certificate returns the authority's own certificate.
func (a *Authority) Certificate() *x509.Certificate { return a.self.Leaf }

// Loopback returns the two sides' settings for a server on this machine.
func Loopback() (server, client *tls.Config) {
	a := New()
	return &tls.Config{Certificates: []tls.Certificate{a.Issue("localhost", "127.0.0.1", "::1")}},
		&tls.Config{RootCAs: a.Pool}
}

// sign makes a key and its certificate, self-signed if parent is nil.
func sign(template *x509.Certificate, expiry time.Time, parent *tls.Certificate) tls.Certificate {
	key := must(ecdsa.GenerateKey(elliptic.P256(), rand.Reader))
	template.NotBefore, template.NotAfter = expiry.AddDate(0, -1, 0), expiry
	if parent == nil {
		parent = &tls.Certificate{Leaf: template, PrivateKey: key}
	}
	der := must(x509.CreateCertificate(rand.Reader, template, parent.Leaf, &key.PublicKey, parent.PrivateKey))
	return tls.Certificate{Certificate: [][]byte{der}, PrivateKey: key, Leaf: must(x509.ParseCertificate(der))}
}

func must[T any](v T, err error) T {
	if err != nil {
		panic("localcert: " + err.Error())
	}
	return v
}
