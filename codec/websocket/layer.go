package websocket

import (
	"bytes"
	"crypto/sha1"
	"encoding/base64"
	"errors"

	"github.com/framewire-go/framewire/codec"
	"github.com/framewire-go/framewire/pool"
)

// Handshake is what a connection's opening handshake said and agreed.
type Handshake struct {
	// Request is the client's request. It is empty on the client.
	Request Request

	// ResponseHeader is the fields of the server's response. It is empty on the server.
	ResponseHeader Header

	// Subprotocol is the agreed subprotocol, or "" if there is none.
	Subprotocol string

	// Identity is the Response.Identity that Config.Accept returned.
	Identity string

	// Compressed reports whether both sides agreed to compress messages.
	Compressed bool
}

// HandshakeOf returns the handshake of an open connection, given the connection's
// Layers. It reports false if the connection is not a WebSocket.
func HandshakeOf(layers []codec.Layer) (Handshake, bool) {
	l := findLayer(layers)
	if l == nil {
		return Handshake{}, false
	}
	h := Handshake{Subprotocol: l.subprotocol, Identity: l.identity, Compressed: l.terms.agreed()}
	if l.client {
		h.ResponseHeader = l.header
	} else {
		h.Request = Request{l.target, l.header}
	}
	return h, true
}

func findLayer(layers []codec.Layer) *layer {
	for _, candidate := range layers {
		if l, ok := candidate.(interface{ opening() *layer }); ok && l.opening().pending == nil {
			return l.opening()
		}
	}
	return nil
}

// layer is the opening handshake (RFC 6455, section 4), and then its record. Both of
// the package's Layers are built on it.
type layer struct {
	pending *pending // nil once the handshake has succeeded

	target      string
	header      Header // the peer's
	subprotocol string
	identity    string
	terms       deflateTerms
	client      bool
}

// pending is what only the handshake needs.
type pending struct {
	*settings
	scanner  headScanner
	stage    stage
	key      string   // the value of Sec-WebSocket-Key
	headOnly bool     // the request's method is HEAD
	interim  int      // bytes of the 1xx responses that a client has passed over
	response Response // from Config.Accept
	err      error    // from Config.Accept
	refusal  *refusal // that a client is reading the body of
}

type stage uint8

const (
	stageStart    stage = iota // nothing has been sent or received
	stageReading               // waiting for the rest of the peer's head
	stageDeciding              // Config.Accept has the request
	stageDecided               // the answer is ready to be sent
	stageRefused               // the refusal has been sent
)

func (s *settings) newLayer(env codec.Env) layer {
	return layer{pending: &pending{settings: s}, client: env.Client}
}

func (l *layer) opening() *layer { return l }

// Handshake implements [codec.Layer].
func (l *layer) Handshake(dst *pool.Buffer, src []byte) (int, codec.Step, error) {
	if l.client {
		return l.dial(dst, src)
	}
	return l.serve(dst, src)
}

// CloseIsFinal implements [codec.FinalCloser].
func (*layer) CloseIsFinal() bool { return true }

// Seal implements [codec.Layer].
func (*layer) Seal(*pool.Buffer) error { return nil }

// upgrade is the Layer under the package's own Codec, which has the frames to itself.
type upgrade struct{ layer }

// Open implements [codec.Layer].
func (*upgrade) Open(src []byte) ([]byte, int, error) { return src, len(src), nil }

// Transparent lets the engine bypass the Layer once its handshake is over.
func (*upgrade) Transparent() {}

// keySuffix and nonceSize are fixed by RFC 6455, sections 1.3 and 4.1.
const (
	keySuffix = "258EAFA5-E914-47DA-95CA-C5AB0DC85B11"
	nonceSize = 16
)

// acceptValue returns the server's proof that it has read the client's key.
func acceptValue(key string) string {
	sum := sha1.Sum([]byte(key + keySuffix))
	return base64.StdEncoding.EncodeToString(sum[:])
}

var errHeadTooLarge = errors.New("the head is too large")

// headScanner finds the empty line that ends an HTTP head, in linear time however
// the bytes arrive. As RFC 9112 allows, a line may end with a bare line feed.
type headScanner struct{ scanned int }

// scan returns the size of the head at the start of src, or zero if more is needed.
func (s *headScanner) scan(src []byte, limit int) (int, error) {
	src = src[:min(len(src), limit)]
	for {
		i := bytes.IndexByte(src[s.scanned:], '\n')
		if i < 0 {
			if s.scanned = len(src); len(src) == limit {
				return 0, errHeadTooLarge
			}
			return 0, nil
		}
		s.scanned += i + 1
		if head := src[:s.scanned]; bytes.HasSuffix(head, []byte("\n\r\n")) || bytes.HasSuffix(head, []byte("\n\n")) {
			s.scanned = 0
			return len(head), nil
		}
	}
}
