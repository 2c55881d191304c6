package main

import (
	"bytes"
	"crypto/tls"
	"crypto/x509"
	"encoding/pem"
	"fmt"
	"os"

	"github.com/spf13/cobra"

	"github.com/framewire-go/framewire/cmd/framewire/internal/cli"
	"github.com/framewire-go/framewire/internal/textfile"
)

// keyPairFlags name this side's own certificate.
type keyPairFlags struct{ certFile, keyFile string }

func (f *keyPairFlags) register(cmd *cobra.Command, certUsage string) {
	cmd.Flags().StringVar(&f.certFile, "tls-cert", "", certUsage)
	cmd.Flags().StringVar(&f.keyFile, "tls-key", "", "PEM `file` with the private key of --tls-cert")
}

// load returns no certificate if neither flag was given.
func (f *keyPairFlags) load() ([]tls.Certificate, error) {
	if (f.certFile == "") != (f.keyFile == "") {
		return nil, cli.Usagef("--tls-cert and --tls-key go together")
	}
	if f.certFile == "" {
		return nil, nil
	}
	cert, err := readPEM("--tls-cert", f.certFile)
	if err != nil {
		return nil, err
	}
	key, err := readPEM("--tls-key", f.keyFile)
	if err != nil {
		return nil, err
	}
	if bytes.Contains(key, []byte("BEGIN ENCRYPTED PRIVATE KEY")) || bytes.Contains(key, []byte("Proc-Type: 4,ENCRYPTED")) {
		return nil, fmt.Errorf("--tls-key: %s is encrypted; decrypt it with: openssl pkey -in FILE -out NEWFILE", f.keyFile)
	}
	pair, err := tls.X509KeyPair(cert, key)
	if err != nil {
		return nil, fmt.Errorf("--tls-cert %s with --tls-key %s: %w", f.certFile, f.keyFile, err)
	}
	return []tls.Certificate{pair}, nil
}

type serverTLSFlags struct {
	keyPairFlags
	clientCAFile string
}

func (f *serverTLSFlags) register(cmd *cobra.Command) {
	f.keyPairFlags.register(cmd, "serve TLS with the certificate chain in this PEM `file`")
	cmd.Flags().StringVar(&f.clientCAFile, "tls-client-ca", "", "require client certificates signed by an authority in this PEM `file`")
}

// config returns nil if no flag asks for TLS.
func (f *serverTLSFlags) config() (*tls.Config, error) {
	if f.clientCAFile != "" && f.certFile == "" {
		return nil, cli.Usagef("--tls-client-ca needs --tls-cert and --tls-key")
	}
	certs, err := f.load()
	if certs == nil {
		return nil, err
	}
	config := &tls.Config{Certificates: certs}
	if f.clientCAFile != "" {
		config.ClientAuth = tls.RequireAndVerifyClientCert
		config.ClientCAs, err = readAuthorities("--tls-client-ca", f.clientCAFile)
	}
	return config, err
}

type clientTLSFlags struct {
	keyPairFlags
	enabled, insecure  bool
	caFile, serverName string
}

func (f *clientTLSFlags) register(cmd *cobra.Command) {
	flags := cmd.Flags()
	flags.BoolVar(&f.enabled, "tls", false, "connect with TLS; any other --tls flag implies it")
	flags.StringVar(&f.caFile, "tls-ca", "", "trust the authorities in this PEM `file` in place of the system's")
	flags.StringVar(&f.serverName, "tls-server-name", "", "the `name` that the server's certificate must bear (default: the address's host)")
	flags.BoolVar(&f.insecure, "tls-insecure", false, "accept any server certificate")
	f.keyPairFlags.register(cmd, "present the client certificate in this PEM `file`")
	cmd.MarkFlagsMutuallyExclusive("tls-ca", "tls-insecure")
}

// config returns nil if no flag asks for TLS.
func (f *clientTLSFlags) config() (*tls.Config, error) {
	if *f == (clientTLSFlags{}) {
		return nil, nil
	}
	certs, err := f.load()
	if err != nil {
		return nil, err
	}
	config := &tls.Config{Certificates: certs, ServerName: f.serverName, InsecureSkipVerify: f.insecure}
	if f.caFile != "" {
		config.RootCAs, err = readAuthorities("--tls-ca", f.caFile)
	}
	return config, err
}

func readAuthorities(flag, path string) (*x509.CertPool, error) {
	text, err := readPEM(flag, path)
	if err != nil {
		return nil, err
	}
	authorities := x509.NewCertPool()
	if !authorities.AppendCertsFromPEM(text) {
		return nil, fmt.Errorf("%s: %s holds no PEM certificate", flag, path)
	}
	return authorities, nil
}

// readPEM returns a file's text in the form that crypto/tls reads.
func readPEM(flag, path string) ([]byte, error) {
	raw, err := os.ReadFile(path)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", flag, err)
	}
	if _, err := x509.ParseCertificate(raw); err == nil {
		return nil, fmt.Errorf("%s: %s is DER, not PEM; convert it with: openssl x509 -inform der -in FILE -out NEWFILE", flag, path)
	}
	text := textfile.DecodePEM(raw)

	// encoding/pem passes over a damaged block, which would shorten a chain or a
	// list of authorities without a word.
	begun, whole := bytes.Count(text, []byte("-----BEGIN ")), 0
	for block, rest := pem.Decode(text); block != nil; block, rest = pem.Decode(rest) {
		whole++
	}
	if whole < begun {
		return nil, fmt.Errorf("%s: %s has a damaged PEM block: each needs a BEGIN line, lines of base64 and a matching END line", flag, path)
	}
	return text, nil
}
