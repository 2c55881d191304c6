package match

import (
	"math/bits"
	"strings"
)

const (
	alphabet = "ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789"
	base     = uint64(len(alphabet))

	// stampSize is the most bytes of a payload that a stamp takes.
	stampSize = 8

	// A number is multiplied by scramble before it is written, so that a stamp with a
	// damaged byte is not that of a nearby request. The product of the two factors is
	// one more than a multiple of every Period.
	scramble   = 134941606347813
	unscramble = 47270054669485

	// socketSpacing keeps the numbers of two sockets far apart, so that a reply which
	// is sent to the wrong socket is right for none of its requests.
	socketSpacing = 200_000_033
)

// Stamper writes the Seq of a request into its payload, in letters and digits, and
// reads it back. Its value is the number of the socket.
type Stamper uint64

// Period returns how many requests of a socket have different stamps, if their
// payloads have the given size.
func Period(size int) uint64 {
	period := uint64(1)
	for range min(size, stampSize) {
		period *= base
	}
	return period
}

// Stamp overwrites the start of payload.
func (s Stamper) Stamp(payload []byte, seq uint64) {
	digits := multiply(uint64(s)*socketSpacing+seq, scramble, Period(len(payload)))
	for i := range min(len(payload), stampSize) {
		payload[i], digits = alphabet[digits%base], digits/base
	}
}

// Read returns the highest Seq below next that has the stamp of payload.
func (s Stamper) Read(payload []byte, next uint64) (seq uint64, ok bool) {
	var digits uint64
	for i := min(len(payload), stampSize) - 1; i >= 0; i-- {
		digit := strings.IndexByte(alphabet, payload[i])
		if digit < 0 {
			return 0, false
		}
		digits = digits*base + uint64(digit)
	}
	period := Period(len(payload))
	first := (multiply(digits, unscramble, period) + period - uint64(s)*socketSpacing%period) % period
	if first >= next {
		return 0, false
	}
	return first + (next-1-first)/period*period, true
}

func multiply(a, b, modulus uint64) uint64 {
	high, low := bits.Mul64(a, b)
	return bits.Rem64(high, low, modulus)
}
