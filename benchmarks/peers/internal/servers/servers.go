//go:build linux

// Package servers holds the echo servers that are measured.
//
// Every peer finds each message and makes a reply to it, and sends the replies
// to one read in one write. A message that fills a read by itself is written
// straight from the read buffer. Peers enforce no limits and have no timeouts.
package servers

import (
	"crypto/tls"
	"net"

	"github.com/framewire-go/framewire/benchmarks/peers/internal/wire"
)

// Names of the two servers that are not peers.
const (
	Framewire = "framewire"
	Floor     = "floor"
)

// Server is one implementation of one protocol.
type Server struct {
	Name     string
	Protocol wire.Protocol

	// Serve takes over ln and returns only if it fails.
	Serve func(ln *net.TCPListener, config Config) error
}

// Config is what a workload asks of a server.
type Config struct {
	TLS       *tls.Config // nil unless the protocol needs it
	Broadcast bool        // behave as a [hub]; only [wire.Plain] is asked to
}

// All lists the servers. One that needs a part of framewire that older revisions
// lack adds itself from a file with a build tag: see package base.
var All = []Server{
	{Framewire, wire.Plain, serveFramewirePlain},
	{Floor, wire.Plain, serveFloor},
	{"gnet", wire.Plain, serveGnet},
	{"nbio", wire.Plain, serveNbio},
	{"netpoll", wire.Plain, serveNetpoll},
	{"net", wire.Plain, acceptEach(echoPlain)},
	{Framewire, wire.Secure, serveFramewireSecure},
	{"net", wire.Secure, acceptEach(echoSecure)},
	{Framewire, wire.TLS, serveFramewirePlain},
	{"net", wire.TLS, acceptEach(echoTLS)},
	{"gorilla", wire.WebSocket, serveGorilla},
	{"coder", wire.WebSocket, serveCoder},
	{"gobwas", wire.WebSocket, serveGobwas},
	{"nbio", wire.WebSocket, serveNbioWebSocket},
	{"gws", wire.WebSocket, serveGws},
}

// Find returns the named server of a protocol, if there is one.
func Find(name string, protocol wire.Protocol) (Server, bool) {
	for _, s := range All {
		if s.Name == name && s.Protocol == protocol {
			return s, true
		}
	}
	return Server{}, false
}
