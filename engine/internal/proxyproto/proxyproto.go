// Package proxyproto reads the header that a proxy sends ahead of a client's
// bytes, in versions 1 and 2 of HAProxy's PROXY protocol.
package proxyproto

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"net"

	"github.com/framewire-go/framewire/codec"
	"github.com/framewire-go/framewire/pool"
)

var errNoHeader = errors.New("a trusted proxy must send one first, and this peer sent something else")

// endpoints are those of the connection that the proxy accepted, or both nil.
type endpoints struct{ remote, local net.Addr }

// header is what a proxy said about a connection.
type header struct {
	endpoints
	tlvs []byte
}

// Layer is a handshake that consumes one header and sends nothing.
type Layer struct{ header }

// New returns the Layer for one connection.
func New() *Layer { return &Layer{} }

// Addrs returns the client's address and the one it connected to. Both are nil
// if the header names none: the socket's own addresses then apply.
func (l *Layer) Addrs() (remote, local net.Addr) { return l.remote, l.local }

// TLVs returns the type-length-value extensions of a version 2 header as they
// were sent, or nil if there were none. They are well formed, and [All] walks
// them. The slice is a copy that the caller may keep.
func (l *Layer) TLVs() []byte { return l.tlvs }

// Preamble marks the Layer as one that is dropped after its handshake.
func (*Layer) Preamble() {}

// Handshake consumes the header once all of it has come.
func (l *Layer) Handshake(_ *pool.Buffer, src []byte) (int, codec.Step, error) {
	h, n, err := parse(src)
	if err != nil {
		return 0, codec.NeedInput, fmt.Errorf("PROXY header: %w", err)
	}
	if n == 0 {
		return 0, codec.NeedInput, nil
	}
	l.endpoints, l.tlvs = h.endpoints, append([]byte(nil), h.tlvs...)
	return n, codec.Established, nil
}

// Compute has nothing to do.
func (*Layer) Compute(context.Context) error { return nil }

// Open passes bytes through.
func (*Layer) Open(src []byte) ([]byte, int, error) { return src, len(src), nil }

// Seal passes bytes through.
func (*Layer) Seal(*pool.Buffer) error { return nil }

// parse reads a header of either version. n is zero if more bytes are needed.
// The header's TLVs are borrowed from src.
func parse(src []byte) (h header, n int, err error) {
	switch {
	case mayStartWith(src, v1Signature):
		h.endpoints, n, err = parseV1(src)
		return h, n, err
	case mayStartWith(src, v2Signature):
		return parseV2(src)
	}
	return header{}, 0, errNoHeader
}

// mayStartWith reports whether src agrees with signature as far as both go.
func mayStartWith(src []byte, signature string) bool {
	return bytes.HasPrefix(src, []byte(signature[:min(len(src), len(signature))]))
}
