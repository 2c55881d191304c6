package tlslayer

import (
	"bytes"
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"io"
	"net"
	"runtime/debug"
	"sync"

	"github.com/framewire-go/framewire/codec"
	"github.com/framewire-go/framewire/pool"
)

const (
	// maxOffer is the most input that is copied for one Compute.
	maxOffer = 32 << 10

	// maxHandshakeInput is the most that a peer may send in one handshake.
	// crypto/tls has lower limits for each message.
	maxHandshakeInput = 512 << 10
)

// handshake runs crypto/tls's handshake on a goroutine, in turns:
//
//	offer    copies the whole records that have arrived, and consumes nothing
//	advance  lets the goroutine run until it has read them all, or is done
//	collect  hands over what it wrote, and consumes what it read
//
// So records behind the peer's Finished stay with the caller. The goroutine
// touches the fields only during advance.
type handshake struct {
	config *tls.Config
	client bool
	pipe   *pipe
	conn   *tls.Conn

	resume  chan struct{} // nil until the goroutine starts
	paused  chan struct{}
	done    chan struct{}
	aborted chan struct{}
	cutOff  bool // the goroutine's own: it has seen aborted, outside its turn

	offered   []byte // whole records that the goroutine has yet to start on
	record    []byte // the rest of the one that it is reading
	taken     int    // bytes read since the last collect
	received  int    // bytes read before that
	sent      []byte // everything written
	collected int    // how much of sent has been handed over

	secrets *secrets
	peer    peerTrace
	result  error // the goroutine's, once done is closed
	err     error // why the handshake failed: result once advance has seen it, or a refusal of the input
}

// offer checks the record headers in src and copies the whole records.
func (h *handshake) offer(src []byte) (codec.Step, error) {
	if h.client && h.resume == nil {
		return codec.NeedCompute, nil
	}
	if h.received == 0 && len(src) > 0 && src[0] != typeHandshake && src[0] != typeAlert {
		return codec.NeedInput, fmt.Errorf("tls: the peer is not speaking TLS: it began with %q", src[:min(len(src), 8)])
	}
	n := 0
	for len(src)-n >= headerSize {
		size := recordSize(src[n:])
		if n == 0 {
			// Later records are judged when they come first: until then they
			// may lie behind the handshake.
			if err := h.admit(src, size); err != nil {
				return codec.NeedInput, err
			}
		}
		if n+size > min(len(src), maxOffer) {
			break
		}
		n += size
	}
	if n == 0 {
		return codec.NeedInput, nil
	}
	h.offered = bytes.Clone(src[:n])
	return codec.NeedCompute, nil
}

// admit decides from its header whether a record is worth waiting for.
func (h *handshake) admit(header []byte, size int) error {
	switch {
	case header[0] < typeChangeCipherSpec || header[0] > typeData || header[1] != 3:
		return fmt.Errorf("tls: %x is not the header of a TLS record", header[:headerSize])
	case size-headerSize > maxCiphertext12:
		return faultf(alertRecordOverflow, "record of %d bytes", size-headerSize)
	case h.received+size > maxHandshakeInput:
		return fmt.Errorf("tls: the peer's handshake is longer than %d bytes", maxHandshakeInput)
	}
	return nil
}

// collect appends new output to dst, and returns how much input has been read.
func (h *handshake) collect(dst *pool.Buffer) int {
	dst.Append(h.sent[h.collected:])
	h.collected = len(h.sent)
	n := h.taken
	h.received, h.taken = h.received+n, 0
	return n
}

// advance gives the goroutine a turn, and reports whether the handshake has
// succeeded.
func (h *handshake) advance(ctx context.Context) bool {
	if h.resume == nil {
		h.start(ctx)
	} else {
		select {
		case h.resume <- struct{}{}:
		case <-h.done:
		}
	}
	select {
	case <-h.paused:
		return false
	case <-h.done:
	}
	if p, ok := errors.AsType[*callbackPanic](h.result); ok {
		panic(p)
	}
	if h.err = h.result; errors.Is(h.err, io.EOF) {
		h.err = fmt.Errorf("tls: the handshake ended early: %w", h.err) // as on close_notify
	}
	return h.err == nil
}

func (h *handshake) start(ctx context.Context) {
	aborted := make(chan struct{})
	h.resume, h.paused, h.done, h.aborted = make(chan struct{}), make(chan struct{}), make(chan struct{}), aborted
	h.pipe.end, h.pipe.abort = h, sync.OnceFunc(func() { close(aborted) })
	h.secrets = new(secrets)
	go func() {
		defer close(h.done)
		defer catch(&h.result)
		h.result = errors.New("tls: a callback ended the handshake's goroutine")
		if h.client {
			h.conn = tls.Client(h.pipe, h.secrets.watchClient(h.config))
		} else {
			h.conn = tls.Server(h.pipe, h.secrets.watchServer(h.config))
		}
		h.result = h.conn.HandshakeContext(ctx)
	}()
}

// abandon makes the goroutine end, without waiting for it.
func (h *handshake) abandon() {
	if h.resume != nil {
		h.pipe.abort()
	}
}

// read never crosses the end of a record, because crypto/tls keeps whatever it
// is given.
func (h *handshake) read(p []byte) (int, error) {
	for !h.cutOff && len(h.record) == 0 {
		if len(h.offered) == 0 {
			h.pause()
			continue
		}
		size := recordSize(h.offered)
		h.record, h.offered = h.offered[:size], h.offered[size:]
		h.peer.note(h.record)
	}
	if h.cutOff {
		return 0, net.ErrClosed
	}
	n := copy(p, h.record)
	h.record = h.record[n:]
	h.taken += n
	return n, nil
}

// pause ends the goroutine's turn and waits for the next.
func (h *handshake) pause() {
	h.offered, h.record = nil, nil
	h.paused <- struct{}{}
	select {
	case <-h.resume:
	case <-h.aborted:
		h.cutOff = true
	}
}

func (h *handshake) write(p []byte) {
	if !h.cutOff {
		h.sent = append(h.sent, p...)
	}
}

// connectionState returns a state that does not keep the tls.Conn alive.
func (h *handshake) connectionState() tls.ConnectionState {
	state := h.conn.ConnectionState()
	state.TLSUnique = bytes.Clone(state.TLSUnique)
	return state
}

// records sets up the protection of all that follows a successful handshake.
func (h *handshake) records(state *tls.ConnectionState) (records, error) {
	defer h.secrets.forget()
	if d := h.takeOver(state); d != nil {
		return d, nil
	}
	if state.Version == tls.VersionTLS13 && keyUpdateHangs(goVersion) {
		return nil, fmt.Errorf("tls: with %s, a TLS 1.3 peer could hang the event loop in FIPS 140 mode: build with %s or later", goVersion, keyUpdateFixed)
	}
	return newDelegate(h.conn, h.pipe), nil
}

// callbackPanic carries a panic out of the handshake's goroutine.
type callbackPanic struct{ report string }

func (p *callbackPanic) Error() string { return p.report }

// catch, when deferred, turns a panic into a *callbackPanic in *err.
func catch(err *error) {
	if v := recover(); v != nil {
		*err = &callbackPanic{fmt.Sprintf("%v\n\n%s", v, debug.Stack())}
	}
}
