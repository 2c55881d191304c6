//go:build linux

// Package servers holds the echo servers, hubs, relays and file servers that are measured.
//
// Every peer that echoes finds each message and makes a reply to it, and sends the replies
// to one read in one write. A message that fills a read by itself is written
// straight from the read buffer. Peers enforce no limits and have no timeouts.
// Those of [wire.InOrder] differ: see net_inorder.go. Over UDP a peer sends each datagram
// back by itself.
package servers

import (
	"crypto/tls"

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
	Listen   Listen
}

// The values of [Server.Hub].
const echoOnly, withHub = false, true

// workers is the size of a pool of goroutines, in framewire or in a peer.
const workers = 64

// Config is what a workload asks of a server.
type Config struct {
	Addr       string      // where to listen
	SendBuffer int         // SO_SNDBUF for each TCP connection; zero leaves it to the kernel
	TLS        *tls.Config // nil unless the protocol needs it
	Broadcast  bool        // behave as a [hub]
	Upstream   string      // the address that a relay dials
}

// All lists the servers. One that needs a part of framewire that older revisions
// lack adds itself from a file with a build tag: see package base.
var All = []Server{
	{Framewire, wire.Plain, withHub, OnTCP(serveFramewirePlain)},
	{Floor, wire.Plain, echoOnly, OnTCP(serveFloor)},
	{"gnet", wire.Plain, withHub, OnTCP(serveGnet)},
	{"nbio", wire.Plain, withHub, OnTCP(serveNbio)},
	{"netpoll", wire.Plain, withHub, OnTCP(serveNetpoll)},
	{"net", wire.Plain, withHub, OnTCP(acceptEach(echoPlain))},
	{Framewire, wire.Workers, echoOnly, OnTCP(serveFramewireWorkers)},
	{"net", wire.Workers, echoOnly, OnTCP(acceptEach(echoPlain))},
	{Framewire, wire.InOrder, echoOnly, OnTCP(serveFramewireInOrder)},
	{"net", wire.InOrder, echoOnly, OnTCP(acceptEach(echoInOrder))},
	{"net-yield", wire.InOrder, echoOnly, OnTCP(acceptEach(echoInOrderYielding))},
	{Framewire, wire.Costly, echoOnly, OnTCP(serveFramewireCostly)},
	{"net", wire.Costly, echoOnly, OnTCP(acceptEach(echoCostly))},
	{Floor, wire.Stream, echoOnly, OnTCP(acceptEach(pushSequence))},
	{Framewire, wire.Secure, echoOnly, OnTCP(serveFramewireSecure)},
	{"net", wire.Secure, echoOnly, OnTCP(acceptEach(echoSecure))},
	{Framewire, wire.TLS, echoOnly, OnTCP(serveFramewirePlain)},
	{"net", wire.TLS, echoOnly, OnTCP(acceptEach(echoTLS))},
	{Floor, wire.WebSocket, withHub, OnTCP(serveFloorHub)},
	{"gorilla", wire.WebSocket, withHub, OnTCP(serveGorilla)},
	{"coder", wire.WebSocket, echoOnly, OnTCP(serveCoder)},
	{"gobwas", wire.WebSocket, echoOnly, OnTCP(serveGobwas)},
	{"nbio", wire.WebSocket, echoOnly, OnTCP(serveNbioWebSocket)},
	{"gws", wire.WebSocket, echoOnly, OnTCP(serveGws)},
	{"gorilla", wire.WebSocketTLS, withHub, OnTCP(serveGorilla)},
	{Framewire, wire.Relay, echoOnly, OnTCP(serveFramewireRelay)},
	{Forward, wire.Relay, echoOnly, OnTCP(serveFramewireForward)},
	{"net", wire.Relay, echoOnly, OnTCP(serveNetRelay)},
	{"net", wire.Download, echoOnly, OnTCP(serveNetDownload)},
	{"net", wire.DownloadTLS, echoOnly, OnTCP(serveNetDownload)},
	{Floor, wire.UDP, echoOnly, OnUDP(serveFloorUDP)},
	{"gnet", wire.UDP, echoOnly, listenGnetUDP},
	{"nbio", wire.UDP, echoOnly, OnUDP(serveNbioUDP)},
	{"net", wire.UDP, echoOnly, OnUDP(serveNetUDP)},
	{"net", wire.UDPWorkers, echoOnly, OnUDP(serveNetUDPWorkers)},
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
