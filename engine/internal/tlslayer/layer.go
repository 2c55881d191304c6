// Package tlslayer is TLS as a [codec.Layer].
//
// crypto/tls does the handshake, over a connection in memory, on a goroutine
// that runs only while the Layer waits for it (handshake.go, turns.go). The
// traffic secrets are learnt through the hooks of tls.Config (secrets.go,
// keys.go), and from then on this package opens and seals records itself, in
// place (direct.go).
// Where it cannot, records keep going through crypto/tls (delegate.go).
package tlslayer

import (
	"context"
	"crypto/tls"
	"net"

	"github.com/framewire-go/framewire/codec"
	"github.com/framewire-go/framewire/internal/mark"
	"github.com/framewire-go/framewire/pool"
)

// Layer is one side of one TLS connection.
type Layer struct {
	handshake *handshake // nil once established
	records   records    // nil until the handshake has succeeded
	readErr   error      // what ended the input
	state     tls.ConnectionState
}

// records protects the stream after the handshake.
type records interface {
	// open takes one whole record and returns its application data, as a part
	// of the record.
	open(record []byte) ([]byte, error)

	// refuse notes that the input ended for a fault in a record's header.
	refuse(f *fault)

	seal(buf *pool.Buffer) error

	// close appends the last record: the alert for a fault, or close_notify.
	close(dst *pool.Buffer)
}

// New returns the Layer for one connection. It does not change cfg, whose
// callbacks see the two addresses.
func New(cfg *tls.Config, client bool, local, remote net.Addr) *Layer {
	return &Layer{handshake: &handshake{config: cfg, client: client, pipe: &pipe{local: local, remote: remote}}}
}

// ConnectionState describes the connection. Once the Layer is established it
// may be called from any goroutine.
func (l *Layer) ConnectionState() tls.ConnectionState { return l.state }

// Handshake implements [codec.Layer].
func (l *Layer) Handshake(dst *pool.Buffer, src []byte) (n int, next codec.Step, err error) {
	h := l.handshake
	for {
		n += h.collect(dst)
		switch {
		case h.err != nil:
			return n, codec.NeedInput, h.err
		case l.records != nil:
			h.release()
			l.handshake = nil
			return n, codec.Established, nil
		}
		next, h.err = h.offer(src[n:])
		if next != codec.NeedCompute || !h.onlyFinishedIsLeft() {
			return n, next, h.err
		}
		finishedOnLoop.Reach()
		h.resume()
		l.awaitTurn()
	}
}

var finishedOnLoop = mark.New("a TLS client's Finished is checked without a worker")

// Compute implements [codec.Layer]. It runs the handshake until that needs more
// input. A failure is left for Handshake to report, along with its alert. If
// one of the Config's callbacks panics, so does Compute.
func (l *Layer) Compute(ctx context.Context) error {
	if h := l.handshake; h.started() {
		h.resume()
	} else {
		h.start(ctx)
	}
	l.awaitTurn()
	return ctx.Err()
}

// awaitTurn waits for the handshake's goroutine, and takes over if that has finished.
func (l *Layer) awaitTurn() {
	if h := l.handshake; h.wait() {
		l.state = h.connectionState()
		l.records, h.err = h.records(&l.state)
	}
}

// Open implements [codec.Layer]. It reports close_notify as
// [codec.ErrPeerClosed], after which Seal still works.
func (l *Layer) Open(src []byte) (plain []byte, n int, err error) {
	for l.readErr == nil {
		if len(src)-n < headerSize {
			return plain, n, nil
		}
		size, f := checkHeader(src[n:], l.state.Version)
		if f != nil {
			l.records.refuse(f)
			l.readErr = f
			break
		}
		if size > len(src)-n {
			return plain, n, nil
		}
		var data []byte
		data, l.readErr = l.records.open(src[n : n+size])
		n += size
		if len(plain) == 0 {
			plain = data
		} else {
			plain = append(plain, data...) // moves data down within src
		}
	}
	return plain, len(src), l.readErr
}

// Seal implements [codec.Layer].
func (l *Layer) Seal(buf *pool.Buffer) error { return l.records.seal(buf) }

// ByteStream implements stack.ByteStream.
func (*Layer) ByteStream() bool { return true }

// Close implements [codec.Closer]. It abandons an unfinished handshake, and a
// server tells its client so with an alert.
func (l *Layer) Close(dst *pool.Buffer, reason codec.Reason, _ error) {
	if h := l.handshake; h != nil {
		h.collect(dst)
		if l.records == nil {
			h.appendAbort(dst, reason)
		}
		h.abandon()
		h.release()
	}
	if l.records != nil {
		l.records.close(dst)
	}
}
