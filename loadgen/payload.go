package loadgen

import (
	"crypto/sha256"
	"encoding/binary"
	"encoding/hex"
	"math/rand/v2"

	"github.com/framewire-go/framewire/loadgen/internal/match"
)

// payloadCycle is how many generated payloads there are before they repeat.
const payloadCycle = 1 << 16

// payloads numbers the payloads of a run. A generated payload is a window on
// one block of random text, a byte further on than the one before, so making a
// request and checking its echo need no copy and no memory of what was sent.
type payloads struct {
	given   [][]byte
	block   []byte
	minSize uint64
	sizes   uint64 // how many different sizes there are
}

func newPayloads(c *Config) payloads {
	if len(c.Payloads) > 0 {
		return payloads{given: c.Payloads}
	}
	const alphabet = "ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789"
	random := rand.New(rand.NewPCG(1+c.Seed, 2)) //nolint:gosec // filler, the same in every run
	block := make([]byte, payloadCycle+c.MaxSize)
	for i := range block {
		block[i] = alphabet[random.IntN(len(alphabet))]
	}
	return payloads{block: block, minSize: uint64(c.MinSize), sizes: uint64(c.MaxSize - c.MinSize + 1)}
}

// first returns the number of a connection's first payload. Connections start
// far apart in the cycle, so an echo sent to the wrong one does not match.
func (p *payloads) first(connection int) uint64 {
	if p.given != nil {
		return uint64(connection)
	}
	return uint64(connection) * 40503 // the cycle divided by the golden ratio
}

// at returns payload n, which nobody may change.
func (p *payloads) at(n uint64) []byte {
	if p.given != nil {
		return p.given[n%uint64(len(p.given))]
	}
	start := n % payloadCycle
	end := start + p.minSize + uint64(uint32(start)*0x9E3779B1)*p.sizes>>32
	return p.block[start:end:end]
}

// connectionPayloads is the payloads of one connection.
type connectionPayloads struct {
	all     *payloads
	first   uint64
	stamped bool // each begins with its Seq
	stamper match.Stamper
	buffer  []byte
}

// at returns the payload of a request. If it is stamped, it is valid until the next call.
func (p *connectionPayloads) at(seq uint64) []byte {
	payload := p.all.at(p.first + seq)
	if !p.stamped {
		return payload
	}
	p.buffer = append(p.buffer[:0], payload...)
	p.stamper.Stamp(p.buffer, seq)
	return p.buffer
}

func (p *connectionPayloads) size(seq uint64) int { return len(p.all.at(p.first + seq)) }

// digest tells lists of payloads apart without revealing them.
func digest(given [][]byte) string {
	if len(given) == 0 {
		return ""
	}
	h := sha256.New()
	for _, p := range given {
		h.Write(binary.BigEndian.AppendUint64(nil, uint64(len(p))))
		h.Write(p)
	}
	return hex.EncodeToString(h.Sum(nil)[:4])
}
