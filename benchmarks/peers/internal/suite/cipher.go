//go:build linux

package suite

import (
	"bytes"
	"crypto/aes"
	"crypto/cipher"
	"errors"
	"runtime"
	"time"

	"golang.org/x/sys/unix"

	"github.com/framewire-go/framewire/aesblock"
	"github.com/framewire-go/framewire/benchmarks/peers/internal/report"
)

// cipherCall is the bytes in one call of a cipher: those of a full TLS record.
const cipherCall = 16 << 10

var (
	cipherKey [32]byte
	cipherIV  [aesblock.BlockSize]byte
)

func (s *suite) decryption(w workload) error {
	ours, err := aesblock.NewDecrypter(cipherKey[:], cipherIV)
	if err != nil {
		return err
	}
	return s.raceCiphers(w, ours.Decrypt, cipher.NewCBCDecrypter)
}

func (s *suite) encryption(w workload) error {
	ours, err := aesblock.NewEncrypter(cipherKey[:], cipherIV)
	if err != nil {
		return err
	}
	return s.raceCiphers(w, ours.Encrypt, cipher.NewCBCEncrypter)
}

// raceCiphers runs AES-256-CBC over 16 KiB in this process, in turns.
func (s *suite) raceCiphers(w workload, ours func([]byte), newMode func(cipher.Block, []byte) cipher.BlockMode) error {
	block, err := aes.NewCipher(cipherKey[:])
	if err != nil {
		return err
	}
	mode := newMode(block, cipherIV[:])
	theirs := func(b []byte) { mode.CryptBlocks(b, b) }
	a, b := make([]byte, cipherCall), make([]byte, cipherCall)
	ours(a)
	if theirs(b); !bytes.Equal(a, b) {
		return errors.New("aesblock and crypto/cipher disagree")
	}
	var ourRates, theirRates []float64
	for range s.Rounds {
		ourRates, theirRates = append(ourRates, s.cipherTurn(ours, a)), append(theirRates, s.cipherTurn(theirs, b))
	}
	s.summary.AddRatio(w.name(), "crypto/cipher", report.Ratio(ourRates, theirRates), nil, w.goal)
	s.table("AES-256-CBC", "Bytes per second of CPU time, on one stream in 16 KiB calls.", "Workload", "aesblock", "crypto/cipher").
		Add(w.name(), report.Rate(report.Quantile(ourRates, 0.5)), report.Rate(report.Quantile(theirRates, 0.5)))
	return nil
}

func (s *suite) cipherTurn(crypt func([]byte), buf []byte) (bytesPerSecond float64) {
	runtime.LockOSThread()
	defer runtime.UnlockOSThread()
	const callsPerLook = 32
	start, calls := threadTime(), 0
	for ; threadTime()-start < s.Turn; calls += callsPerLook {
		for range callsPerLook {
			crypt(buf)
		}
	}
	return float64(calls*len(buf)) / (threadTime() - start).Seconds()
}

func threadTime() time.Duration {
	var t unix.Timespec
	_ = unix.ClockGettime(unix.CLOCK_THREAD_CPUTIME_ID, &t) // every Linux has this clock
	return time.Duration(t.Nano())
}
