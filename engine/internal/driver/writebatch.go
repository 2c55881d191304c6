package driver

import "github.com/framewire-go/framewire/internal/mark"

// writeBatch holds connections whose turn has stopped short of its write, as a broadcast
// leaves thousands. A system call leaves the processor's caches cold. So it is cheaper to
// begin many turns, make their calls one after another, and then end those turns.
type writeBatch struct {
	writes []parkedWrite
	parts  [][]byte // of all the writes

	written, resumed int // how many of the writes have got so far
}

type parkedWrite struct {
	conn     *Conn
	from, to int // in parts
	n        int
	err      error
}

// maxWriteBatch is few enough for their state to stay in the cache meanwhile.
const maxWriteBatch = 32

var writtenTogether = mark.New("several connections write one after another")

func (b *writeBatch) add(c *Conn, parts [][]byte) {
	c.parked = true
	b.writes = append(b.writes, parkedWrite{conn: c, from: len(b.parts), to: len(b.parts) + len(parts)})
	b.parts = append(b.parts, parts...)
	if len(b.writes) >= maxWriteBatch {
		b.finish()
	}
}

// finish makes the writes and lets those turns go on. If a callback ends the goroutine,
// the next call does what is left.
func (b *writeBatch) finish() {
	if len(b.writes) == 0 {
		return
	}
	if len(b.writes) > 1 {
		writtenTogether.Reach()
	}
	for ; b.written < len(b.writes); b.written++ {
		w := &b.writes[b.written]
		w.n, w.err = w.conn.socket.Write(b.parts[w.from:w.to])
	}
	for b.resumed < len(b.writes) {
		w := &b.writes[b.resumed]
		b.resumed++
		c := w.conn
		c.parked = false
		c.traffic().bytesOut.Add(uint64(w.n))
		c.mu.Lock()
		c.m.HandleWritten(&c.loop.scratch, w.n, w.err)
		c.act(false)
	}
	clear(b.writes)
	clear(b.parts)
	*b = writeBatch{writes: b.writes[:0], parts: b.parts[:0]}
}
