//go:build linux && !without_gcm

package suite

import (
	"bytes"
	"cmp"
	"crypto/aes"
	"crypto/cipher"
	"errors"
	"fmt"
	"os/exec"
	"strconv"
	"strings"

	"github.com/framewire-go/framewire/aesblock"
	"github.com/framewire-go/framewire/benchmarks/peers/internal/report"
)

// maxOpenSSLRounds is low because a turn of openssl speed lasts at least a second.
const maxOpenSSLRounds = 9

// sealing measures AES-GCM on 16 KiB beside crypto/cipher and, if there is one on
// the PATH, beside openssl.
func sealing(keyBits int) func(*suite, workload) error {
	return func(s *suite, w workload) error {
		key := cipherKey[:keyBits/8]
		block, err := aes.NewCipher(key)
		if err != nil {
			return err
		}
		ourKey, ourErr := aesblock.NewGCM(key)
		theirKey, theirErr := cipher.NewGCM(block)
		if err := cmp.Or(ourErr, theirErr); err != nil {
			return err
		}
		ours, theirs := sealRecord(ourKey), sealRecord(theirKey)
		a, b := make([]byte, cipherCall, cipherCall+16), make([]byte, cipherCall, cipherCall+16)
		ours(a)
		if theirs(b); !bytes.Equal(a[:cap(a)], b[:cap(b)]) {
			return errors.New("aesblock and crypto/cipher disagree")
		}

		openSSL := openSSLVersion()
		var ourRates, theirRates, openSSLRates []float64
		for round := range s.Rounds {
			ourRates, theirRates = append(ourRates, s.cipherTurn(ours, a)), append(theirRates, s.cipherTurn(theirs, b))
			if openSSL != "" && round < maxOpenSSLRounds {
				rate, err := openSSLSpeed(keyBits)
				if err != nil {
					return err
				}
				openSSLRates = append(openSSLRates, rate)
			}
		}

		table := s.table("AES-GCM", "Bytes sealed per second of CPU time, in place, in 16 KiB calls.", "Workload", "Code", "A second")
		table.Add(w.name(), "aesblock, "+aesblock.GCMKernel(), report.Rate(report.Quantile(ourRates, 0.5)))
		compare := func(name string, rates []float64, goal report.Goal) {
			s.summary.AddRatio(w.name(), name, report.Ratio(ourRates[:len(rates)], rates), nil, goal)
			table.Add(w.name(), name, report.Rate(report.Quantile(rates, 0.5)))
		}
		compare("crypto/cipher", theirRates, noGoal)
		if openSSL != "" {
			compare(openSSL, openSSLRates, w.goal)
		}
		return nil
	}
}

func sealRecord(aead cipher.AEAD) func([]byte) {
	nonce, header := make([]byte, aead.NonceSize()), make([]byte, 13)
	return func(b []byte) { aead.Seal(b[:0], nonce, b, header) }
}

// openSSLVersion returns a name such as "OpenSSL 4.0.1", or nothing if there is none.
func openSSLVersion() string {
	out, _ := exec.Command("openssl", "version").Output()
	words := strings.Fields(string(out))
	return strings.Join(words[:min(len(words), 2)], " ")
}

// openSSLSpeed returns bytes per second of CPU time. With -mr, that is the end of
// a line such as "+F:25:AES-128-GCM:4166361424.66".
func openSSLSpeed(keyBits int) (float64, error) {
	name := fmt.Sprintf("aes-%d-gcm", keyBits)
	out, err := exec.Command("openssl", "speed", "-mr", "-seconds", "1", "-bytes", strconv.Itoa(cipherCall), "-evp", name).Output()
	if err != nil {
		return 0, fmt.Errorf("openssl speed: %w", err)
	}
	for line := range strings.Lines(string(out)) {
		if fields := strings.Split(strings.TrimSpace(line), ":"); fields[0] == "+F" {
			return strconv.ParseFloat(fields[len(fields)-1], 64)
		}
	}
	return 0, fmt.Errorf("openssl speed printed no result: %q", out)
}
