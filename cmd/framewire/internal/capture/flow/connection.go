package flow

import (
	"container/list"
	"encoding/binary"
	"net/netip"
	"time"

	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/layers"
	"github.com/gopacket/gopacket/reassembly"
)

// gapPatience is how long, by the capture's clock, bytes may be missing once the
// receiver has acknowledged them. The sender will not repeat such bytes, so they
// can only still come if the capture itself is out of order.
const gapPatience = time.Second

// connection follows both streams of one TCP connection. It hands the assembler
// only their data, and keeps track of their starts and ends itself: the assembler
// cannot report a gap before a FIN, nor close one connection on request.
type connection struct {
	*Conn
	table          *table
	element        *list.Element
	client, server netip.AddrPort
	streams        [2]stream
	now            time.Time // of the latest segment
	isClosed       bool
}

// stream is what one side sends. Its positions count bytes from its start.
type stream struct {
	started   bool
	first     uint32 // the sequence number of position zero
	delivered int64  // Data and Gap events have covered this much
	sent      int64  // segments have shown that at least this much was sent
	acked     int64  // the other side has acknowledged this much
	awaited   int64  // this much had been acknowledged at the time in since
	since     time.Time
	hasFin    bool // the stream ends at sent
	ended     bool
}

// position places a sequence number, which wraps round, near the present.
func (s *stream) position(seq uint32) int64 {
	return s.delivered + int64(int32(seq-s.sequence(s.delivered)))
}

func (s *stream) sequence(position int64) uint32 { return s.first + uint32(position) }

func (c *connection) sideOf(s segment) Side {
	if s.src == c.client {
		return Client
	}
	return Server
}

// isReplacedBy reports whether s opens a new connection between the same ports.
func (c *connection) isReplacedBy(s segment) bool {
	st := &c.streams[c.sideOf(s)]
	return s.SYN && (st.started && st.first != s.Seq+1 || !st.started && c.isClosed)
}

func (c *connection) emit(e Event) {
	if e.Conn = c.Conn; e.Time.IsZero() {
		e.Time = c.now
	}
	c.table.emit(e)
}

// add takes in a segment, and reports whether the connection is over.
func (c *connection) add(s segment) (over bool) {
	c.now = s.time
	from := c.sideOf(s)
	st, other := &c.streams[from], &c.streams[1-from]
	if s.RST {
		// A reset for bytes long past is stale, and its receiver ignores it too.
		return !st.started || st.position(s.Seq) >= max(st.acked-1, 0)
	}
	seq := s.Seq
	switch {
	case s.SYN:
		seq++
		if c.start(from, seq); s.ACK {
			c.start(1-from, s.Ack)
		}
	case !st.started && s.size > 0:
		c.emit(Event{Kind: Joined, From: from})
		c.start(from, seq)
	case !st.started && s.FIN:
		c.start(from, seq)
	}

	if end := st.position(seq) + int64(s.size); st.started && !st.ended && (s.size > 0 || s.FIN) {
		st.hasFin = st.hasFin || s.FIN && end >= st.sent
		st.sent = max(st.sent, end)
		c.assemble(from, &layers.TCP{Seq: seq, BaseLayer: layers.BaseLayer{Payload: s.Payload}})
	}
	if s.ACK && other.started {
		other.acked = max(other.acked, other.position(s.Ack))
	}
	c.advance(1 - from)
	c.advance(from)
	return st.ended && other.ended
}

func (c *connection) start(from Side, seq uint32) {
	if st := &c.streams[from]; !st.started {
		st.started, st.first = true, seq
		c.assemble(from, &layers.TCP{Seq: seq})
	}
}

// received is how much of the stream is known to have arrived. One more than was
// seen may be the acknowledgement of a FIN, which counts as a byte.
func (s *stream) received() int64 {
	if s.hasFin || s.acked == s.sent+1 {
		return min(s.acked, s.sent)
	}
	return s.acked
}

// advance gives up on bytes that will never come, and ends a complete stream.
func (c *connection) advance(from Side) {
	st := &c.streams[from]
	if st.ended {
		return
	}
	if awaited := min(st.awaited, st.received()); st.delivered < awaited && c.now.Sub(st.since) >= gapPatience {
		c.skipTo(from, awaited)
	}
	if st.delivered >= st.awaited {
		st.awaited, st.since = st.received(), c.now
	}
	if st.hasFin && st.delivered >= st.sent {
		st.ended = true
		c.emit(Event{Kind: Fin, From: from})
	}
}

// skipTo delivers whatever waits before position, with the gaps between.
func (c *connection) skipTo(from Side, position int64) {
	st, assembler := &c.streams[from], c.table.assembler
	// An assembler that is over its limit answers a segment from beyond a hole by
	// skipping that hole. Here the segment is empty and the limit is one page.
	assembler.MaxBufferedPagesPerConnection = 1
	for before := int64(-1); before < st.delivered && st.delivered < min(position, st.sent); {
		before = st.delivered
		c.assemble(from, &layers.TCP{Seq: st.sequence(st.sent)})
	}
	assembler.MaxBufferedPagesPerConnection = maxPagesPerStream
	if st.delivered < position { // nothing waits behind this hole
		c.emit(Event{Kind: Gap, From: from, Size: position - st.delivered})
		st.delivered, st.sent = position, max(st.sent, position)
		c.moveAssembler(from)
	}
}

// moveAssembler makes the assembler expect the byte at delivered, by having it
// skip to a made-up byte just before. ReassembledSG drops that byte as old.
func (c *connection) moveAssembler(from Side) {
	st, assembler := &c.streams[from], c.table.assembler
	assembler.MaxBufferedPagesPerConnection = 1
	c.assemble(from, &layers.TCP{Seq: st.sequence(st.delivered - 1), BaseLayer: layers.BaseLayer{Payload: []byte{0}}})
	assembler.MaxBufferedPagesPerConnection = maxPagesPerStream
}

// close reports what is left, and takes the connection out of the assembler.
func (c *connection) close() {
	for _, from := range []Side{Client, Server} {
		if st := &c.streams[from]; !st.ended {
			c.skipTo(from, max(st.sent, st.received()))
			c.advance(from)
		}
	}
	c.isClosed = true
	for _, from := range []Side{Client, Server} {
		c.assemble(from, &layers.TCP{Seq: c.streams[from].sequence(c.streams[from].delivered), RST: true})
	}
	c.emit(Event{Kind: Closed})
}

// arrival is what the assembler keeps with a segment.
type arrival struct {
	conn *connection
	from Side
	time time.Time
	end  int64 // the position after its last byte
}

// GetCaptureInfo implements [reassembly.AssemblerContext]. It is the only way
// back from assembled bytes to the arrival that they came with.
func (a *arrival) GetCaptureInfo() gopacket.CaptureInfo {
	return gopacket.CaptureInfo{Timestamp: a.time, AncillaryData: []any{a}}
}

// assemble passes a segment on. To the assembler a connection's addresses are its
// number and side, so that it keeps two connections between the same ports apart.
func (c *connection) assemble(from Side, tcp *layers.TCP) {
	var src, dst [8]byte
	binary.BigEndian.PutUint64(src[:], uint64(c.Number)<<1|uint64(from))
	binary.BigEndian.PutUint64(dst[:], uint64(c.Number)<<1|uint64(1-from))
	end := c.streams[from].position(tcp.Seq) + int64(len(tcp.Payload))
	c.table.assembler.AssembleWithContext(gopacket.NewFlow(gopacket.EndpointInvalid, src[:], dst[:]), tcp, &arrival{c, from, c.now, end})
}

type streamFactory struct{}

// New implements [reassembly.StreamFactory].
func (streamFactory) New(_, _ gopacket.Flow, _ *layers.TCP, context reassembly.AssemblerContext) reassembly.Stream {
	return context.(*arrival).conn
}

// Accept implements [reassembly.Stream]. A stream starts at its first segment.
func (*connection) Accept(_ *layers.TCP, _ gopacket.CaptureInfo, _ reassembly.TCPFlowDirection, _ reassembly.Sequence, start *bool, _ reassembly.AssemblerContext) bool {
	*start = true
	return true
}

// ReassemblyComplete implements [reassembly.Stream].
func (*connection) ReassemblyComplete(reassembly.AssemblerContext) bool { return true }

// ReassembledSG implements [reassembly.Stream]. It makes an Event of each segment,
// with the time at which the receiver could first have read it.
func (c *connection) ReassembledSG(run reassembly.ScatterGather, context reassembly.AssemblerContext) {
	from := context.(*arrival).from
	st := &c.streams[from]
	size, _ := run.Lengths()
	data := run.Fetch(size)
	_, _, _, skipped := run.Info()
	var latest time.Time
	for at := 0; at < size; {
		a := run.CaptureInfo(at).AncillaryData[0].(*arrival)
		if a.end <= st.delivered {
			return // the byte that moveAssembler made up
		}
		if a.time.After(latest) {
			latest = a.time
		}
		if at == 0 && skipped > 0 {
			c.emit(Event{Kind: Gap, From: from, Time: latest, Size: int64(skipped)})
			st.delivered += int64(skipped)
		}
		n := int(min(max(a.end-st.delivered, 1), int64(size-at)))
		c.emit(Event{Kind: Data, From: from, Time: latest, Bytes: data[at : at+n]})
		st.delivered += int64(n)
		at += n
	}
}
