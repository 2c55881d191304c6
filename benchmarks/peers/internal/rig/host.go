//go:build linux

package rig

import (
	"crypto/tls"
	"encoding/pem"
	"fmt"
	"os"
	"runtime"
	"runtime/debug"
	"runtime/pprof"

	"github.com/framewire-go/framewire/benchmarks/peers/internal/driver"
	"github.com/framewire-go/framewire/benchmarks/peers/internal/servers"
	"github.com/framewire-go/framewire/benchmarks/peers/internal/wire"
)

// Host holds the calls that a measured process answers.
type Host struct{ profile *os.File }

// Choice names a server.
type Choice struct {
	Server     string
	Protocol   wire.Protocol
	Broadcast  bool
	SendBuffer int    // SO_SNDBUF for each connection; zero leaves it to the kernel
	Processors int    // GOMAXPROCS; zero leaves it as it is
	Upstream   string // the address that a relay dials
}

// Start starts the server on a loopback port, and says how to reach it. If this
// build has no such server, it leaves the target empty.
func (*Host) Start(choice Choice, target *driver.Target) error {
	server, ok := servers.Find(choice.Server, choice.Protocol)
	if !ok || choice.Broadcast && !server.Hub {
		return nil
	}
	runtime.GOMAXPROCS(choice.Processors)
	if err := servers.StopIdlePools(); err != nil {
		return err
	}
	config := servers.Config{Addr: "127.0.0.1:0", SendBuffer: choice.SendBuffer, Broadcast: choice.Broadcast, Upstream: choice.Upstream}
	if choice.Protocol.OverTLS() {
		cert, err := selfSigned("localhost")
		if err != nil {
			return err
		}
		target.Authority = pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: cert.Certificate[0]})
		config.TLS = &tls.Config{Certificates: []tls.Certificate{cert}, DynamicRecordSizingDisabled: true}
	}
	listening, err := server.Listen(config)
	if err != nil {
		return err
	}
	target.Addr, target.Protocol, target.Hub = listening.Addr.String(), choice.Protocol, choice.Broadcast
	go func() { exit(fmt.Errorf("%s stopped: %w", choice.Server, listening.Serve())) }()
	return nil
}

// Allocations counts the objects allocated so far.
func (*Host) Allocations(_ struct{}, count *uint64) error {
	var stats runtime.MemStats
	runtime.ReadMemStats(&stats)
	*count = stats.Mallocs
	return nil
}

// Collect gives back now what the runtime would give back in time. Emptying a
// sync.Pool takes two collections.
func (*Host) Collect(struct{}, *struct{}) error {
	runtime.GC()
	debug.FreeOSMemory()
	return nil
}

// StartProfile starts a CPU profile.
func (h *Host) StartProfile(path string, _ *struct{}) (err error) {
	if h.profile, err = os.Create(path); err != nil {
		return err
	}
	return pprof.StartCPUProfile(h.profile)
}

// StopProfile finishes the profile's file.
func (h *Host) StopProfile(struct{}, *struct{}) error {
	pprof.StopCPUProfile()
	return h.profile.Close()
}
