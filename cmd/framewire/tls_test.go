package main

import (
	"bytes"
	"encoding/pem"
	"slices"
	"strings"
	"testing"

	"github.com/framewire-go/framewire/internal/testkit/testcert"
)

func clientTLSFiles(t *testing.T, authorities, cert, key []byte) clientTLSFlags {
	t.Helper()
	return clientTLSFlags{
		caFile:       writeTemp(t, "ca.pem", authorities),
		keyPairFlags: keyPairFlags{writeTemp(t, "cert.pem", cert), writeTemp(t, "key.pem", key)},
	}
}

func TestPEMFilesAsPeopleSaveThem(t *testing.T) {
	ca := testcert.New()
	issued := ca.Issue("client")
	cert, key := testcert.PEM(issued)
	replace := func(lineEnd string) func([]byte) []byte {
		return func(text []byte) []byte { return bytes.ReplaceAll(text, []byte("\n"), []byte(lineEnd)) }
	}
	for name, save := range map[string]func([]byte) []byte{
		"CRLF":     replace("\r\n"),
		"CR":       replace("\r"),
		"indented": replace("\n    "),
		"UTF-16": func(text []byte) []byte {
			wide := []byte{0xFF, 0xFE}
			for _, b := range text {
				wide = append(wide, b, 0)
			}
			return wide
		},
	} {
		flags := clientTLSFiles(t, save(ca.PEM()), save(cert), save(key))
		config, err := flags.config()
		if err != nil {
			t.Errorf("%s: %v", name, err)
		} else if !config.RootCAs.Equal(ca.Pool) || !bytes.Equal(config.Certificates[0].Certificate[0], issued.Certificate[0]) {
			t.Errorf("%s: other certificates were read", name)
		}
	}
}

func TestPEMMistakesAreNamed(t *testing.T) {
	ca := testcert.New()
	issued := ca.Issue("client")
	cert, key := testcert.PEM(issued)
	cutShort := ca.PEM()[:100]
	encrypted := pem.EncodeToMemory(&pem.Block{Type: "ENCRYPTED PRIVATE KEY", Bytes: []byte("sealed")})
	for want, flags := range map[string]clientTLSFlags{
		"ca.pem has a damaged PEM block":   clientTLSFiles(t, slices.Concat(ca.PEM(), cutShort), cert, key),
		"cert.pem has a damaged PEM block": clientTLSFiles(t, ca.PEM(), slices.Concat(cert, cutShort), key),
		"cert.pem is DER":                  clientTLSFiles(t, ca.PEM(), issued.Certificate[0], key),
		"key.pem is encrypted":             clientTLSFiles(t, ca.PEM(), cert, encrypted),
	} {
		if _, err := flags.config(); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}
