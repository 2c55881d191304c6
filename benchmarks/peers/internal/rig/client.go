//go:build linux

package rig

import (
	"cmp"
	"strings"

	"github.com/framewire-go/framewire/benchmarks/peers/internal/clients"
	"github.com/framewire-go/framewire/benchmarks/peers/internal/servers"
	"github.com/framewire-go/framewire/benchmarks/peers/internal/wire"
)

// startClient starts a pair in which the contestant is the driver, and is measured.
// Its server is always this build's floor.
func startClient(c Contestant, use clients.Use, self string, measuredCore, otherCore int) (*Pair, error) {
	p := &Pair{Label: c.Label, client: "Runner"}
	choice := Choice{Server: servers.Floor, Protocol: wire.Plain}
	if use.Style == clients.Receive {
		choice.Protocol = wire.Stream
	}
	server, target, err := startHost(self, otherCore, choice)
	if err != nil {
		return nil, p.named(err)
	}
	runner, err := startProcess(cmp.Or(c.Program, self), measuredCore)
	if err != nil {
		server.stop()
		return nil, p.named(err)
	}
	p.server, p.driver, p.measured = server, runner, runner
	if _, err := call[struct{}](p, runner, "Runner.Aim", clients.Job{Client: c.Server, Use: use, Addr: target.Addr}); err != nil {
		p.Stop()
		if strings.Contains(err.Error(), "rpc: can't find service") { // net/rpc sends only an error's text
			err = p.named(ErrAbsent)
		}
		return nil, err
	}
	return p, nil
}
