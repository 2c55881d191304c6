// Package testcert makes throwaway certificates for tests, in memory and in the
// form that files and outside programs need.
package testcert

import (
	"crypto/tls"
	"crypto/x509"
	"encoding/pem"

	"github.com/framewire-go/framewire/internal/localcert"
)

// Authority signs certificates.
type Authority struct{ *localcert.Authority }

// New returns an authority with a fresh key.
func New() *Authority { return &Authority{localcert.New()} }

// Loopback returns the two sides' settings for a server on this machine.
func Loopback() (server, client *tls.Config) { return localcert.Loopback() }

// PEM returns the authority's certificate.
func (a *Authority) PEM() []byte {
	return pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: a.Certificate().Raw})
}

// PEM returns the contents of c's certificate file and key file.
func PEM(c tls.Certificate) (cert, key []byte) {
	der, err := x509.MarshalPKCS8PrivateKey(c.PrivateKey)
	if err != nil {
		panic("testcert: " + err.Error())
	}
	return pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: c.Certificate[0]}),
		pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: der})
}
