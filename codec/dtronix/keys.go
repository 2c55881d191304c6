package dtronix

import (
	"crypto/ecdh"
	"crypto/sha512"
	"errors"
	"fmt"
	"io"
	"strings"
	"sync"

	"github.com/framewire-go/framewire/aesblock"
	"github.com/framewire-go/framewire/pool"
)

// A key record is sent in plaintext: its type, the header of a Windows CNG blob for
// an ECDH P-521 public key, X and Y in big-endian, and padding to a block.
const (
	keyPrefix      = "\x04ECK5\x42\x00\x00\x00"
	coordinateSize = 66
	keySuffix      = "\x02\x02\x02"
	keyRecordSize  = len(keyPrefix) + 2*coordinateSize + len(keySuffix)

	uncompressedPoint = 4 // SEC 1's tag before X and Y
)

func appendKeyRecord(dst *pool.Buffer, key *ecdh.PublicKey) {
	dst.Append([]byte(keyPrefix))
	dst.Append(key.Bytes()[1:])
	dst.Append([]byte(keySuffix))
}

// parseKeyRecord reads the start of a stream, and fails at the first byte that
// cannot belong there. The key is nil until the record is whole; n then covers
// only the padding before it.
func parseKeyRecord(src []byte) (key *ecdh.PublicKey, n int, err error) {
	for n < len(src) && src[n] == recordPadding {
		n++
	}
	src = src[n:]
	switch {
	case len(src) == 0, len(src) == 1 && src[0] == recordClose:
		return nil, n, nil
	case src[0] == recordClose:
		return nil, n + 2, &PeerCloseError{Code: CloseCode(src[1])}
	case src[0] != recordKey:
		return nil, n, fmt.Errorf("dtronix: the stream starts with byte %#02x, not a key record: is the peer using the encrypted transport?", src[0])
	case !strings.HasPrefix(keyPrefix, string(src[:min(len(src), len(keyPrefix))])):
		return nil, n, errors.New("dtronix: the key record does not hold an ECDH P-521 public key")
	case len(src) < keyRecordSize:
		return nil, n, nil
	case string(src[keyRecordSize-len(keySuffix):keyRecordSize]) != keySuffix:
		return nil, n, errors.New("dtronix: the key record is not padded to a block")
	}
	point := append([]byte{uncompressedPoint}, src[len(keyPrefix):][:2*coordinateSize]...)
	if key, err = ecdh.P521().NewPublicKey(point); err != nil {
		return nil, n, fmt.Errorf("dtronix: the peer's public key is not on P-521: %w", err)
	}
	return key, n + keyRecordSize, nil
}

// deriveKeys splits SHA-384 of the secret into the IV and key that both
// directions start from.
func deriveKeys(secret []byte) (iv [blockSize]byte, key [32]byte) {
	material := sha512.Sum384(secret)
	return [blockSize]byte(material[:blockSize]), [32]byte(material[blockSize:])
}

func newChains(secret []byte) (*aesblock.Encrypter, *aesblock.Decrypter, error) {
	iv, key := deriveKeys(secret)
	out, outErr := aesblock.NewEncrypter(key[:], iv)
	in, inErr := aesblock.NewDecrypter(key[:], iv)
	return out, in, errors.Join(outErr, inErr)
}

// keyLogMutex is global because any number of protocols may share a writer.
var keyLogMutex sync.Mutex

func logSecret(w io.Writer, client *ecdh.PublicKey, secret []byte) error {
	keyLogMutex.Lock()
	defer keyLogMutex.Unlock()
	if _, err := fmt.Fprintf(w, "DTRONIX_SECRET %x %x\n", client.Bytes()[1:][:coordinateSize], secret); err != nil {
		return fmt.Errorf("dtronix: writing the key log: %w", err)
	}
	return nil
}
