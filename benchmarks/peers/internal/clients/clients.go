// Package clients holds the clients that are measured: framewire's, and what a
// user of package net would write in its place. All speak [wire.Plain].
//
// Each builds every request from its payload, and finds the payload in every reply.
// The peers enforce no limits and have no timeouts.
package clients

import (
	"context"
	"errors"
	"slices"
)

// Style is how a client uses its connections.
type Style string

// The styles under test.
const (
	Call        Style = "call"         // one goroutine makes calls
	SharedCall  Style = "shared call"  // many goroutines make calls on one connection
	SendReceive Style = "send-receive" // one goroutine sends, and then receives
	Receive     Style = "receive"      // one goroutine receives what the server pushes
)

// Names of the clients.
const (
	Framewire = "framewire"
	Net       = "net"
	NetYield  = "net-yield" // only for SharedCall
)

// exchange sends payload, unless its style only receives, and returns the payload
// that comes back, borrowed until the next call. It serves one goroutine.
type exchange func(ctx context.Context, payload []byte) ([]byte, error)

// dial connects, and returns what gives each goroutine its exchange. The connection
// lasts as long as the process.
type dial func(ctx context.Context, addr string) (newExchange func() exchange, err error)

var dialers = map[string]map[Style]dial{
	Framewire: {
		Call:        dialFramewire(framewireCall),
		SharedCall:  dialFramewire(framewireCall),
		SendReceive: dialFramewire(framewireSendReceive),
		Receive:     dialFramewire(framewireReceive),
	},
	Net: {
		Call:        dialNet(netCall),
		SharedCall:  dialMultiplexer(false),
		SendReceive: dialNet(netCall),
		Receive:     dialNet(netReceive),
	},
	NetYield: {SharedCall: dialMultiplexer(true)},
}

// Peers names the clients beside framewire's that have the given style.
func Peers(style Style) []string {
	return slices.DeleteFunc([]string{Net, NetYield}, func(name string) bool { return dialers[name][style] == nil })
}

var errWrongReply = errors.New("a message differs from the one that was due")
