package mask

import (
	crand "crypto/rand"
	"math/rand/v2"
	"sync"
)

// Keys must be unpredictable (RFC 6455, section 10.3), and a client needs one for
// every frame. ChaCha8 is cryptographically strong, and spares the system call
// that crypto/rand makes on some platforms.
var generators = sync.Pool{New: func() any {
	var seed [32]byte
	crand.Read(seed[:])
	return rand.NewChaCha8(seed)
}}

// NewKey returns a random key. It is safe from any goroutine.
func NewKey() Key {
	g, _ := generators.Get().(*rand.ChaCha8)
	key := Key(g.Uint64())
	generators.Put(g)
	return key
}
