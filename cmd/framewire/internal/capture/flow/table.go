package flow

import (
	"cmp"
	"container/list"
	"net/netip"
	"slices"

	"github.com/gopacket/gopacket/reassembly"
)

const (
	// maxConnections bounds the open connections, and again the closed ones that
	// are remembered. Beyond it the one that has been quiet longest is forgotten.
	maxConnections = 1 << 16

	// Segments behind a hole wait in pages of about 2 KB. At these limits the hole
	// is taken for a gap.
	maxPagesPerStream = 8 << 10
	maxPages          = 32 << 10
)

// table finds the connection that a segment belongs to.
type table struct {
	serverPorts []uint16
	emit        func(Event)
	assembler   *reassembly.Assembler

	conns map[[2]netip.AddrPort]*connection // by their addresses, the lesser first
	count int

	// Both lists start with the quietest connection. A closed one is remembered so
	// that a late retransmission does not look like a new connection.
	open, closed list.List
	limit        int
}

func newTable(serverPorts []uint16, emit func(Event)) *table {
	t := &table{serverPorts: serverPorts, emit: emit, conns: map[[2]netip.AddrPort]*connection{}, limit: maxConnections}
	t.assembler = reassembly.NewAssembler(reassembly.NewStreamPool(streamFactory{}))
	t.assembler.MaxBufferedPagesPerConnection, t.assembler.MaxBufferedPagesTotal = maxPagesPerStream, maxPages
	return t
}

func keyOf(a, b netip.AddrPort) [2]netip.AddrPort {
	if a.Compare(b) > 0 {
		a, b = b, a
	}
	return [2]netip.AddrPort{a, b}
}

func (t *table) add(s segment) {
	c := t.conns[keyOf(s.src, s.dst)]
	if c != nil && c.isReplacedBy(s) {
		t.forget(c)
		c = nil
	}
	if c == nil {
		if !s.SYN && (s.size == 0 || s.RST) {
			return
		}
		c = t.connect(s)
	}
	if c.isClosed {
		return
	}
	t.open.MoveToBack(c.element)
	if over := c.add(s); over {
		t.close(c)
	}
}

func (t *table) connect(s segment) *connection {
	if t.open.Len() == t.limit {
		t.forget(t.open.Front().Value.(*connection))
	}
	client, server := s.src, s.dst
	if t.isFromServer(s) {
		client, server = server, client
	}
	t.count++
	c := &connection{
		Conn:  &Conn{Number: t.count, Addr: [2]string{client.String(), server.String()}},
		table: t, client: client, server: server,
	}
	c.element = t.open.PushBack(c)
	t.conns[keyOf(client, server)] = c
	return c
}

// isFromServer judges the first segment of a connection. Without the TCP
// handshake, the server is the side with a port that was asked for, or else the
// side with the lower port, since clients get high ones.
func (t *table) isFromServer(s segment) bool {
	if s.SYN {
		return s.ACK
	}
	src, dst := slices.Contains(t.serverPorts, s.src.Port()), slices.Contains(t.serverPorts, s.dst.Port())
	if src != dst {
		return src
	}
	return s.src.Port() < s.dst.Port()
}

func (t *table) close(c *connection) {
	c.close()
	t.open.Remove(c.element)
	c.element = t.closed.PushBack(c)
	if t.closed.Len() > t.limit {
		t.forget(t.closed.Front().Value.(*connection))
	}
}

func (t *table) forget(c *connection) {
	if c.isClosed {
		t.closed.Remove(c.element)
	} else {
		c.close()
		t.open.Remove(c.element)
	}
	delete(t.conns, keyOf(c.client, c.server))
}

func (t *table) closeAll() {
	var open []*connection
	for e := t.open.Front(); e != nil; e = e.Next() {
		open = append(open, e.Value.(*connection))
	}
	slices.SortFunc(open, func(a, b *connection) int { return cmp.Compare(a.Number, b.Number) })
	for _, c := range open {
		t.close(c)
	}
}
