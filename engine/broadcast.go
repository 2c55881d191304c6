package engine

import (
	"bytes"
	"iter"
	"sync"

	"github.com/framewire-go/framewire/engine/internal/driver"
	"github.com/framewire-go/framewire/engine/internal/machine"
	"github.com/framewire-go/framewire/pool"
)

// Broadcast sends m to each of conns, such as those of [Server.Conns]. Where the Codec
// is a [codec.Stateless], m is encoded once for each Protocol, and is stored and counted
// toward Limits.OutputBudget once, however many connections have yet to write it.
//
// It then calls failed, unless that is nil, for each connection whose Send would have
// returned an error. [ErrQueueFull] there means that the subscriber is behind, and it can
// be dropped with [Conn.Abort]. [Topics] does all that for connections that join and leave.
func Broadcast[M any](conns iter.Seq[*Conn[M]], m *M, failed func(*Conn[M], error)) {
	b := newBroadcast(m)
	defer b.recycle()
	conns(b.yield)
	for _, r := range b.send(machine.Unlimited) {
		if failed != nil {
			failed(connOf[M](r.Conn), r.Err)
		}
	}
}

// maxGroups bounds the encodings of one message that are held at once.
const maxGroups = 8

// broadcast is the memory of one call to Broadcast. A loop over an iterator that
// the compiler cannot see would put its body's variables on the heap.
type broadcast[M any] struct {
	message M
	yield   func(*Conn[M]) bool // add, made once

	groups   [maxGroups]group
	used     int
	families map[family]*group // nil for those that are among the others
	others   []*Conn[M]        // each is sent the message by itself
	refused  []driver.Refused

	// The last connection's, which are nearly always the next one's too.
	family family
	group  *group
}

// group is the connections of one Server or Client that are sent the same bytes.
type group struct {
	host    *driver.Host
	encoded pool.Buffer
	conns   []*driver.Conn
}

var broadcasts sync.Pool // of *broadcast[M], for any M

func newBroadcast[M any](m *M) *broadcast[M] {
	b, ok := broadcasts.Get().(*broadcast[M])
	if !ok {
		b = new(broadcast[M])
		b.yield = b.add
	}
	b.message = *m
	return b
}

// send returns those that have refused the message, or have the given backlog.
func (b *broadcast[M]) send(backlog int) []driver.Refused {
	for i := range b.groups[:b.used] {
		g := &b.groups[i]
		b.refused = driver.Broadcast(g.conns, &g.encoded, backlog, b.refused)
	}
	for _, c := range b.others {
		err := c.core.CheckBacklog(backlog)
		if err == nil {
			err = c.Send(&b.message)
		}
		if err != nil {
			b.refused = append(b.refused, driver.Refused{Conn: &c.core, Err: err})
		}
	}
	return b.refused
}

func (b *broadcast[M]) add(c *Conn[M]) bool {
	if e := c.encoding(); e.family != b.family {
		b.family, b.group = e.family, b.groupOf(e, c.endpoint.host)
	}
	if g := b.group; g != nil {
		g.conns = append(g.conns, &c.core)
	} else {
		b.others = append(b.others, c)
	}
	return true
}

// groupOf encodes the message for a family that has not been seen yet. It returns nil
// for one that is to be sent it one connection at a time.
func (b *broadcast[M]) groupOf(e *encoding[M], host *driver.Host) *group {
	g, seen := b.families[e.family]
	if seen || !e.stateless() || b.used == maxGroups {
		return g
	}
	if b.families == nil {
		b.families = map[family]*group{}
	}
	g = b.encode(e, host)
	b.families[e.family] = g
	return g
}

func (b *broadcast[M]) encode(e *encoding[M], host *driver.Host) *group {
	g := &b.groups[b.used]
	g.encoded.Reset()
	if e.codec.Encode(&g.encoded, b.message) != nil {
		return nil // Send gives each connection the error
	}
	// A Select that builds its Protocol anew makes a family of each connection.
	for i := range b.used {
		if same := &b.groups[i]; same.host == host && bytes.Equal(same.encoded.Bytes(), g.encoded.Bytes()) {
			return same
		}
	}
	g.host = host
	b.used++
	return g
}

func (b *broadcast[M]) recycle() {
	for i := range min(b.used+1, maxGroups) {
		g := &b.groups[i]
		g.encoded.Reset()
		g.encoded.Trim()
		g.host, g.conns = nil, emptied(g.conns)
	}
	clear(b.families)
	var none M
	b.message, b.used, b.family, b.group = none, 0, family{}, nil
	b.others, b.refused = emptied(b.others), emptied(b.refused)
	broadcasts.Put(b)
}

func emptied[T any](s []T) []T {
	clear(s)
	return s[:0]
}
