package tlslayer

import (
	"bytes"
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"io"
	"net"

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
//	resume   lets the goroutine run until it has read them all, or is done
//	collect  hands over what it wrote, and consumes what it read
//
// So records behind the peer's Finished stay with the caller. The goroutine
// touches the fields only during its turn.
type handshake struct {
	config *tls.Config
	client bool
	pipe   *pipe
	conn   *tls.Conn
	turns

	offered   pool.Buffer // whole records that the goroutine has yet to read
	inRecord  int         // how many of those bytes belong to the one that it has begun
	taken     int         // bytes read since the last collect
	received  int         // bytes read before that
	sent      pool.Buffer // everything written
	collected int         // how much of sent has been handed over

	secrets *secrets // apart, because a tls.Conn that is kept refers to it
	peer    peerTrace
	err     error // why the handshake failed: the goroutine's result, or a refusal of the input
}

// offer checks the record headers in src and copies the whole records.
func (h *handshake) offer(src []byte) (codec.Step, error) {
	if h.client && !h.started() {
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
	h.offered.Reset()
	h.offered.Append(src[:n])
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

// onlyFinishedIsLeft reports whether this is a server that has sent its own
// Finished, and asks for no certificate. All that crypto/tls has left to do is
// to compare a hash, with no callback, which is not worth a trip to a worker.
func (h *handshake) onlyFinishedIsLeft() bool {
	return !h.client && sealing(h.sent.Bytes()) && h.secrets.chosen().ClientAuth == tls.NoClientCert
}

// collect appends new output to dst, and returns how much input has been read.
func (h *handshake) collect(dst *pool.Buffer) int {
	dst.Append(h.sent.Bytes()[h.collected:])
	h.collected = h.sent.Len()
	n := h.taken
	h.received, h.taken = h.received+n, 0
	return n
}

// run is the goroutine's work.
func (h *handshake) run(ctx context.Context) error {
	h.secrets = new(secrets)
	if h.client {
		h.conn = tls.Client(h.pipe, h.secrets.watchClient(h.config))
	} else {
		h.conn = tls.Server(h.pipe, h.secrets.watchServer(h.config))
	}
	err := h.conn.HandshakeContext(ctx)
	if errors.Is(err, io.EOF) {
		return fmt.Errorf("tls: the handshake ended early: %w", err) // as on close_notify
	}
	return err
}

// read never crosses the end of a record, because crypto/tls keeps whatever it
// is given.
func (h *handshake) read(p []byte) (int, error) {
	for !h.cutOff && h.offered.Len() == 0 {
		h.offered.Trim()
		h.pause()
	}
	if h.cutOff {
		return 0, net.ErrClosed
	}
	offered := h.offered.Bytes()
	if h.inRecord == 0 {
		h.inRecord = recordSize(offered)
		h.peer.note(offered[:h.inRecord])
	}
	n := copy(p, offered[:h.inRecord])
	h.offered.Discard(n)
	h.inRecord -= n
	h.taken += n
	return n, nil
}

func (h *handshake) write(p []byte) {
	if !h.cutOff {
		h.sent.Append(p)
	}
}

// release gives up the buffers, once the goroutine has had its last turn.
func (h *handshake) release() {
	h.offered.Reset()
	h.offered.Trim()
	h.sent.Reset()
	h.sent.Trim()
	h.collected = 0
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
