package wire

import "math/rand/v2"

// Sequence is an endless series of payloads of 40 bytes, the same in every process.
// It repeats after a prime number of them, so that no lost batch is likely to be as long.
type Sequence [509][40]byte

// NewSequence returns the series.
func NewSequence() *Sequence {
	s, random := new(Sequence), rand.NewChaCha8([32]byte{})
	for i := range s {
		_, _ = random.Read(s[i][:]) // it never fails
	}
	return s
}

// At returns a payload, borrowed from s.
func (s *Sequence) At(position uint) []byte { return s[position%uint(len(s))][:] }

// AppendMessages appends one period of s, each payload as a message.
func (s *Sequence) AppendMessages(dst []byte) []byte {
	for i := range s {
		dst = AppendMessage(dst, s[i][:], 1)
	}
	return dst
}
