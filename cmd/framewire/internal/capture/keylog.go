package capture

import (
	"bytes"
	"encoding/hex"
	"errors"
	"fmt"
	"io"
	"os"
	"strings"

	"github.com/framewire-go/framewire/internal/textfile"
)

const (
	// idSize is how much of the client's public key picks out a connection.
	idSize = 16

	// maxOpening is how far into a stream the client's public key is sought.
	maxOpening = 16 << 10
)

// KeyLog holds the secrets in a file written with --key-log. Each line is
//
//	LABEL <a part of the client's public key> <secret>
//
// in hex. That part of the key travels in clear, so searching a client's first
// bytes for it finds the line, whatever the protocol. Lines that are added to the
// file later are read when a search fails, as a live capture needs.
type KeyLog struct {
	file    *os.File
	label   string
	secrets map[[idSize]byte][]byte
	lines   int    // how many have been read
	rest    []byte // a last line that is still being written
	rounds  int    // how many times lines have been added
}

// OpenKeyLog reads the lines with the given label, and ignores those of other
// protocols. The file may be empty for now. Close the KeyLog when done.
func OpenKeyLog(path, label string) (*KeyLog, error) {
	file, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	k := &KeyLog{file: file, label: label, secrets: map[[idSize]byte][]byte{}}
	if err = k.readMore(); err == nil && len(k.secrets) == 0 && k.lines > 0 {
		err = fmt.Errorf("%s has no line that starts with %s", path, label)
	}
	if err != nil {
		return nil, errors.Join(err, file.Close())
	}
	return k, nil
}

// Close closes the file.
func (k *KeyLog) Close() error { return k.file.Close() }

func (k *KeyLog) readMore() error {
	added, err := io.ReadAll(k.file)
	if err != nil || len(added) == 0 {
		return err
	}
	k.rounds++
	text := textfile.DecodeLossy(append(k.rest, added...))
	k.rest = nil
	for line := range bytes.Lines(text) {
		err := k.add(string(line))
		if !bytes.HasSuffix(line, []byte("\n")) {
			// It may be whole, as an editor leaves it, or half written. If more comes,
			// it is read again.
			k.rest = bytes.Clone(line)
			break
		}
		if k.lines++; err != nil {
			return fmt.Errorf("%s, line %d: %w", k.file.Name(), k.lines, err)
		}
	}
	return nil
}

func (k *KeyLog) add(line string) error {
	line, _, _ = strings.Cut(line, "#")
	fields := strings.Fields(strings.ReplaceAll(line, "\u200b", ""))
	if len(fields) == 0 || !strings.EqualFold(fields[0], k.label) {
		return nil
	}
	if len(fields) == 3 {
		id, idErr := hex.DecodeString(fields[1])
		secret, secretErr := hex.DecodeString(fields[2])
		if idErr == nil && secretErr == nil && len(id) >= idSize {
			k.secrets[[idSize]byte(id)] = secret
			return nil
		}
	}
	return fmt.Errorf("%s must be followed by a key and a secret, both in hex, on the same line", k.label)
}

// keySearch is how far one connection has been sought.
type keySearch struct{ rounds, searched int }

// find returns the secret for a client whose stream starts with opening, or nil.
func (k *KeyLog) find(s *keySearch, opening []byte) ([]byte, error) {
	if secret := k.search(s, opening); secret != nil {
		return secret, nil
	}
	err := k.readMore()
	return k.search(s, opening), err
}

func (k *KeyLog) search(s *keySearch, opening []byte) []byte {
	if s.rounds != k.rounds {
		*s = keySearch{rounds: k.rounds}
	}
	for ; s.searched+idSize <= len(opening); s.searched++ {
		if secret := k.secrets[[idSize]byte(opening[s.searched:])]; secret != nil {
			return secret
		}
	}
	return nil
}
