package output

import (
	"bytes"
	"strings"

	"github.com/framewire-go/framewire/pool"
)

// Below the pool's smallest storage, sizes would make no difference to memory.
const (
	smallest  = 256
	chunkSize = 1024
	pieceSize = 200
	cutAt     = 768
)

func newScratch() *Scratch {
	s := NewScratch(Sizes{Chunk: chunkSize, Piece: pieceSize})
	return &s
}

func text(n int) string { return strings.Repeat("x", n) }

func buffer(content string) (b pool.Buffer) {
	b.Append([]byte(content))
	return b
}

func newShared(content string, references int) *Shared {
	b := buffer(content)
	return NewShared(&b, references)
}

func appendOwn(q *Queue, content string) { q.Append(&Message{Rest: []byte(content)}, cutAt) }

func appendShared(q *Queue, content string) { q.Append(&Message{Shared: newShared(content, 1)}, cutAt) }

// write takes from q and writes all that it has taken. It returns the parts, joined by spaces.
func write(q *Queue, s *Scratch, how Sealing) string {
	q.Take(s, how)
	parts := string(bytes.Join(q.Parts(s), []byte(" ")))
	q.Wrote(s, q.Taken())
	return parts
}
