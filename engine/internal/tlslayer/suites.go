package tlslayer

import (
	"crypto/cipher"
	"crypto/hmac"
	"crypto/sha256"
	"crypto/sha512"
	"crypto/tls"
	"hash"
	"slices"

	"golang.org/x/crypto/chacha20poly1305"

	"github.com/framewire-go/framewire/aesblock"
)

// suite is the part of a cipher suite that protects records.
type suite struct {
	keySize int
	hash    func() hash.Hash
	aead    func(key []byte) (cipher.AEAD, error)

	// explicit is how many bytes of the nonce each TLS 1.2 record carries
	// (RFC 5288 section 3, RFC 7905 section 2).
	explicit int
}

var (
	aes128GCM = &suite{16, sha256.New, aesblock.NewGCM, 8}
	aes256GCM = &suite{32, sha512.New384, aesblock.NewGCM, 8}
	chaCha20  = &suite{32, sha256.New, chacha20poly1305.New, 0}
)

// suiteByID returns nil for a suite that is not an AEAD.
func suiteByID(id uint16) *suite {
	switch id {
	case tls.TLS_AES_128_GCM_SHA256, tls.TLS_RSA_WITH_AES_128_GCM_SHA256,
		tls.TLS_ECDHE_ECDSA_WITH_AES_128_GCM_SHA256, tls.TLS_ECDHE_RSA_WITH_AES_128_GCM_SHA256:
		return aes128GCM
	case tls.TLS_AES_256_GCM_SHA384, tls.TLS_RSA_WITH_AES_256_GCM_SHA384,
		tls.TLS_ECDHE_ECDSA_WITH_AES_256_GCM_SHA384, tls.TLS_ECDHE_RSA_WITH_AES_256_GCM_SHA384:
		return aes256GCM
	case tls.TLS_CHACHA20_POLY1305_SHA256,
		tls.TLS_ECDHE_ECDSA_WITH_CHACHA20_POLY1305_SHA256, tls.TLS_ECDHE_RSA_WITH_CHACHA20_POLY1305_SHA256:
		return chaCha20
	}
	return nil
}

// expandLabel is HKDF-Expand-Label with an empty context (RFC 8446 section 7.1),
// for at most the size of the hash, which takes one round of HMAC (RFC 5869
// section 2.3). Unlike crypto/hkdf, it can use one mac for all of a secret's labels.
func expandLabel(mac hash.Hash, label string, size int) []byte {
	const prefix = "tls13 "
	b := append(make([]byte, 0, mac.Size()), 0, byte(size), byte(len(prefix)+len(label)))
	b = append(append(b, prefix...), label...)
	b = append(b, 0, 1) // the context's length, and the round's number
	mac.Reset()
	mac.Write(b)
	return mac.Sum(b[:0])[:size]
}

// keyBlock expands a TLS 1.2 master secret (RFC 5246 sections 5 and 6.3).
func (s *suite) keyBlock(master, clientRandom, serverRandom []byte, size int) []byte {
	seed := slices.Concat([]byte("key expansion"), serverRandom, clientRandom)
	mac := hmac.New(s.hash, master)
	sum := func(dst, a, b []byte) []byte {
		mac.Reset()
		mac.Write(a)
		mac.Write(b)
		return mac.Sum(dst)
	}
	var block []byte
	for a := seed; len(block) < size; {
		a = sum(nil, a, nil)
		block = sum(block, a, seed)
	}
	return block[:size]
}

// must is for calls that fail only on a size that the suites never ask for.
func must[T any](v T, err error) T {
	if err != nil {
		panic("tlslayer: " + err.Error())
	}
	return v
}
