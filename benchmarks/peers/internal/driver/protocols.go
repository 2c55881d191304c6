//go:build linux

package driver

import (
	"bytes"
	"crypto/ecdh"
	"crypto/rand"
	"crypto/tls"
	"fmt"
	"io"
	"net"

	"github.com/framewire-go/framewire/benchmarks/peers/internal/wire"
)

// protocol is how the two clients speak one protocol.
type protocol struct {
	network

	// appendMessage appends one message in the form in which its reply comes
	// back, once any encryption is undone.
	appendMessage func(dst, payload []byte, frames int) []byte

	// outgoing returns a request in the form in which a [Driver] sends it, before
	// any encryption.
	outgoing func(request []byte, t Traffic) []byte

	// saturating shakes hands for a [Driver], and returns what turns request
	// into bytes on the wire. It may change the payload in request. A nil
	// transport sends it as it is.
	saturating func(s *site, c net.Conn, request []byte) (transport, error)

	// ordinary shakes hands for an [Ordinary], and returns the stream to write
	// requests to and read their echoes from. It is nil where only a [Driver]
	// can speak the protocol.
	ordinary func(s *site, c net.Conn) (io.ReadWriter, error)
}

var plain = protocol{
	tcp,
	wire.AppendMessage,
	unchanged,
	startPlain,
	func(_ *site, c net.Conn) (io.ReadWriter, error) { return c, nil },
}

var datagrams = protocol{udp, appendDatagram, unchanged, startPlain, startOrdinaryDatagrams}

var protocols = map[wire.Protocol]protocol{
	wire.Plain:   plain,
	wire.Workers: plain,
	wire.InOrder: plain,
	wire.Costly:  plain,

	wire.Secure: {tcp, wire.AppendMessage, unchanged, startSecure, startOrdinarySecure},
	wire.TLS:    {tcp, wire.AppendMessage, unchanged, startTLS, startOrdinaryTLS},

	wire.WebSocket:    {tcp, appendWebSocket, maskRequest, startWebSocket, startOrdinaryWebSocket},
	wire.WebSocketTLS: {tcp, appendWebSocket, maskRequest, startWebSocketTLS, startOrdinaryWebSocketTLS},

	wire.Relay:       {tcp, appendBytes, unchanged, startPlain, nil},
	wire.Download:    {tcp, appendFile, requestFile, startPlain, nil},
	wire.DownloadTLS: {tcp, appendFile, requestFile, startTLS, nil},

	wire.UDP:        datagrams,
	wire.UDPWorkers: datagrams,
}

func startPlain(*site, net.Conn, []byte) (transport, error) { return nil, nil }

func appendBytes(dst, payload []byte, _ int) []byte { return append(dst, payload...) }

func appendFile(dst, _ []byte, _ int) []byte {
	return append(append(dst, wire.SizeLine+"\n"...), wire.File()...)
}

func requestFile(_ []byte, t Traffic) []byte {
	return bytes.Repeat([]byte(wire.FileRequest+"\n"), t.Depth)
}

func unchanged(request []byte, _ Traffic) []byte { return request }

// site is a Target and what every connection to it shares.
type site struct {
	Target
	protocol
	key      *ecdh.PrivateKey       // for Dtronix handshakes
	sessions tls.ClientSessionCache // nil unless TLS sessions are resumed, and before the first
}

func (s *site) aim(target Target) (err error) {
	p, ok := protocols[target.Protocol]
	if !ok {
		return fmt.Errorf("no client speaks %q", target.Protocol)
	}
	s.Target, s.protocol = target, p
	s.key, err = ecdh.P521().GenerateKey(rand.Reader)
	return err
}

// newRequest returns messages with random payloads.
func (s *site) newRequest(t Traffic) (request []byte) {
	payload := make([]byte, t.Payload)
	for range t.Depth {
		_, _ = rand.Read(payload) // it never fails
		request = s.appendMessage(request, payload, t.Frames)
	}
	return request
}
