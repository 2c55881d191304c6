package driver

import (
	"github.com/framewire-go/framewire/aesblock"
	"github.com/framewire-go/framewire/internal/mark"
)

// sealLanes is how many CBC chains the kernels interleave.
const sealLanes = 8

var (
	sealedTogether = mark.New("several connections are sealed side by side")
	sealWaited     = mark.New("the seal batch waits for another round")
)

// sealBatch holds connections whose turn has stopped short of encrypting their
// output, so that several chains can be encrypted side by side. They wait until
// the lanes are full or the loop has served the sockets that are ready.
type sealBatch struct {
	conns   [sealLanes]*Conn
	streams [sealLanes]aesblock.Stream
	n       int
	size    int  // of all the streams
	growing bool // one has joined since the last round ended

	sealed []*Conn // their output is encrypted, and their turn has yet to go on
}

func (b *sealBatch) add(c *Conn, e *aesblock.Encrypter) {
	c.parked = true
	b.conns[b.n], b.streams[b.n] = c, aesblock.Stream{Encrypter: e, Blocks: c.m.Wire().Bytes()}
	b.size, b.growing = b.size+c.m.Wire().Len(), true
	b.n++
	switch b.n {
	case 1:
		c.loop.Ring()
	case sealLanes:
		b.finish()
	}
}

// endRound finishes the batch, unless the next round is likely to add to it.
func (b *sealBatch) endRound() {
	// From this size, another chain saves more than another look at the sockets costs.
	if b.growing && b.size >= sealLanes*b.conns[0].host.Config.SealBatchMin {
		sealWaited.Reach()
		b.growing = false
		b.conns[0].loop.Ring()
		return
	}
	b.finish()
}

// finish encrypts the waiting output and lets those turns go on.
func (b *sealBatch) finish() {
	if b.n > 1 {
		sealedTogether.Reach()
	}
	if b.n > 0 {
		aesblock.EncryptStreams(b.streams[:b.n])
		b.sealed = append(b.sealed, b.conns[:b.n]...)
		*b = sealBatch{sealed: b.sealed}
	}
	for len(b.sealed) > 0 {
		last := len(b.sealed) - 1
		c := b.sealed[last]
		b.sealed[last], b.sealed = nil, b.sealed[:last]
		c.parked = false
		c.mu.Lock()
		c.m.HandleSealed(nil)
		c.act(false)
	}
}
