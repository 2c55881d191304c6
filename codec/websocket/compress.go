package websocket

import (
	"bytes"
	"sync"

	"github.com/klauspost/compress/flate"

	"github.com/framewire-go/framewire/codec"
	"github.com/framewire-go/framewire/pool"
)

// Below these sizes a message is sent as it is, because deflate would cost time
// and gain nothing. With a context, even a short message may repeat an earlier one.
const (
	minCompressAlone       = 128
	minCompressWithContext = 16
)

// compressingFramer is the Codec of a Config that allows compression. It acts as
// a plain framer if the handshake did not agree on it.
type compressingFramer struct {
	framer
	terms    deflateTerms
	inflated pool.Buffer // the message that Decode built last
	history  []byte      // with the peer's context: the end of what it has compressed
	deflater *deflater   // with our context: the compressor that holds it
}

// Bind implements [codec.Binder].
func (c *compressingFramer) Bind(layers []codec.Layer) {
	if l := findLayer(layers); l != nil {
		c.agree(l.terms)
	}
}

func (c *compressingFramer) agree(terms deflateTerms) { c.terms, c.compression = terms, terms.agreed() }

// Expansion implements [codec.Expander].
func (c *compressingFramer) Expansion() *pool.Buffer { return &c.inflated }

// Decode implements [codec.Codec].
func (c *compressingFramer) Decode(src []byte, m *Message) (n int, ok bool, err error) {
	n, first, err := c.read(src, m)
	if first&bitCompressed != 0 {
		err = c.inflate(m)
	}
	return n, first != 0 && err == nil, err
}

// Encode implements [codec.Codec].
func (c *compressingFramer) Encode(dst *pool.Buffer, m Message) error {
	rest, err := c.EncodeHead(dst, m)
	dst.Append(rest)
	return err
}

// EncodeHead implements [codec.Vectored].
func (c *compressingFramer) EncodeHead(dst *pool.Buffer, m Message) (rest []byte, err error) {
	if !c.compresses(len(m.Data)) {
		return c.framer.EncodeHead(dst, m)
	}
	if err := c.checkOutgoing(&m); err != nil {
		return nil, err
	}
	if packed, ok := c.deflate(m.Data); ok {
		appendFrame(dst, m.opcode()|bitCompressed, packed.Bytes(), c.client)
		packed.Release()
	} else {
		appendFrame(dst, m.opcode(), m.Data, c.client)
	}
	return nil, nil
}

// compresses reports whether a message of the given size is worth a try.
func (c *compressingFramer) compresses(size int) bool {
	return c.compression && (size >= minCompressAlone || c.terms.sendContext && size >= minCompressWithContext)
}

// deflate returns a message's compressed payload (RFC 7692, section 7.2.1), which the caller
// must send and release, or false if the message is better sent as it is.
func (c *compressingFramer) deflate(data []byte) (packed pool.Buffer, ok bool) {
	d := c.deflater
	if d == nil {
		d = acquireDeflater(c.terms.sendBits)
	}
	packed = d.deflate(data)
	if c.terms.sendContext {
		c.deflater = d
		return packed, true // the peer must see all that the compressor has seen
	}
	d.release()
	if packed.Len() >= len(data) {
		packed.Release()
		return packed, false
	}
	return packed, true
}

// Stateless implements [codec.Stateless]. All connections that say true must send
// the same bytes, so only one set of terms can. It is the one that browsers get from
// CompressEach.
func (c *compressingFramer) Stateless() bool {
	bits, stateless := c.Variant()
	return stateless && bits == maxWindowBits
}

// Variant tells the engine which connections send the same bytes under any other terms
// that keep no context, so that a broadcast is compressed once for each window size.
func (c *compressingFramer) Variant() (variant uint8, stateless bool) {
	return c.terms.sendBits, !c.client && !c.terms.sendContext
}

// Close implements [codec.Closer].
func (c *compressingFramer) Close(dst *pool.Buffer, reason codec.Reason, cause error) {
	if c.deflater != nil {
		c.deflater.release()
		c.deflater = nil
	}
	c.framer.Close(dst, reason, cause)
}

// flushMark ends every flushed deflate stream, and is left out on the wire.
const flushMark = "\x00\x00\xff\xff"

// deflater is a compressor. It takes about a megabyte, so connections share them.
type deflater struct {
	writer *flate.Writer
	out    pool.Buffer
	bits   uint8
}

// deflaters has a pool for each window size.
var deflaters [maxWindowBits + 1]sync.Pool

func acquireDeflater(bits uint8) *deflater {
	if d, ok := deflaters[bits].Get().(*deflater); ok {
		d.writer.Reset(d)
		return d
	}
	// Neither call can fail, since the level and the window are in range.
	d := &deflater{bits: bits}
	if bits == maxWindowBits {
		d.writer, _ = flate.NewWriter(d, flate.BestSpeed)
	} else {
		d.writer, _ = flate.NewWriterWindow(d, 1<<bits)
	}
	return d
}

func (d *deflater) release() { deflaters[d.bits].Put(d) }

// Write takes the compressor's output.
func (d *deflater) Write(p []byte) (int, error) {
	d.out.Append(p)
	return len(p), nil
}

// deflate returns a message's payload, in a buffer that is the caller's.
func (d *deflater) deflate(data []byte) (packed pool.Buffer) {
	// The compressor fails only if d.Write does.
	_, _ = d.writer.Write(data)
	_ = d.writer.Flush()
	packed, d.out = d.out, pool.Buffer{}
	packed.Truncate(len(bytes.TrimSuffix(packed.Bytes(), []byte(flushMark))))
	return packed
}
