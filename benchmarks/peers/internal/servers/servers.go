//go:build linux

// Package servers holds the echo servers, hubs, relays and file servers that are measured.
//
// Every peer that echoes finds each message and makes a reply to it, and sends the replies
// to one read in one write. A message that fills a read by itself is written
// straight from the read buffer. Peers enforce no limits and have no timeouts.
// Those of [wire.InOrder] differ: see net_inorder.go.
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

// Names of the variants, which do the work of [Framewire] through another part of its API.
const (
	Forward = "framewire-forward"
	Topics  = "framewire-topics" // it is only a hub
)

// IsVariant reports whether the named server is a variant, and so no peer.
func IsVariant(name string) bool { return name == Forward || name == Topics }

// Server is one implementation of one protocol.
type Server struct {
	Name     string
	Protocol wire.Protocol
	Hub      bool // it obeys [Config.Broadcast]

	// Serve takes over ln and returns only if it fails.
	Serve func(ln *net.TCPListener, config Config) error
}

// The values of [Server.Hub].
const echoOnly, withHub = false, true

// Config is what a workload asks of a server.
type Config struct {
	TLS       *tls.Config // nil unless the protocol needs it
	Broadcast bool        // behave as a [hub]
	Upstream  string      // the address that a relay dials
}

// All lists the servers. One that needs a part of framewire that older revisions
// lack adds itself from a file with a build tag: see package base.
var All = []Server{
	{Framewire, wire.Plain, withHub, serveFramewirePlain},
	{Floor, wire.Plain, echoOnly, serveFloor},
	{"gnet", wire.Plain, withHub, serveGnet},
	{"nbio", wire.Plain, withHub, serveNbio},
	{"netpoll", wire.Plain, withHub, serveNetpoll},
	{"net", wire.Plain, withHub, acceptEach(echoPlain)},
	{Framewire, wire.Workers, echoOnly, serveFramewireWorkers},
	{"net", wire.Workers, echoOnly, acceptEach(echoPlain)},
	{Framewire, wire.InOrder, echoOnly, serveFramewireInOrder},
	{"net", wire.InOrder, echoOnly, acceptEach(echoInOrder)},
	{"net-yield", wire.InOrder, echoOnly, acceptEach(echoInOrderYielding)},
	{Framewire, wire.Costly, echoOnly, serveFramewireCostly},
	{"net", wire.Costly, echoOnly, acceptEach(echoCostly)},
	{Floor, wire.Stream, echoOnly, acceptEach(pushSequence)},
	{Framewire, wire.Secure, echoOnly, serveFramewireSecure},
	{"net", wire.Secure, echoOnly, acceptEach(echoSecure)},
	{Framewire, wire.TLS, echoOnly, serveFramewirePlain},
	{"net", wire.TLS, echoOnly, acceptEach(echoTLS)},
	{Floor, wire.WebSocket, withHub, serveFloorHub},
	{"gorilla", wire.WebSocket, withHub, serveGorilla},
	{"coder", wire.WebSocket, echoOnly, serveCoder},
	{"gobwas", wire.WebSocket, echoOnly, serveGobwas},
	{"nbio", wire.WebSocket, echoOnly, serveNbioWebSocket},
	{"gws", wire.WebSocket, echoOnly, serveGws},
	{"gorilla", wire.WebSocketTLS, withHub, serveGorilla},
	{Framewire, wire.Relay, echoOnly, serveFramewireRelay},
	{Forward, wire.Relay, echoOnly, serveFramewireForward},
	{"net", wire.Relay, echoOnly, serveNetRelay},
	{"net", wire.Download, echoOnly, serveNetDownload},
	{"net", wire.DownloadTLS, echoOnly, serveNetDownload},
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
