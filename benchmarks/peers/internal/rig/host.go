//go:build linux

package rig

import (
	"crypto/tls"
	"encoding/pem"
	"errors"
	"fmt"
	"net"
	"os"
	"runtime"
	"runtime/debug"
	"runtime/pprof"

	"golang.org/x/sys/unix"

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
	ln, err := listen(choice.SendBuffer)
	if err != nil {
		return err
	}
	*target = driver.Target{Addr: ln.Addr().String(), Protocol: choice.Protocol, Hub: choice.Broadcast}
	config := servers.Config{Broadcast: choice.Broadcast, Upstream: choice.Upstream}
	if choice.Protocol.OverTLS() {
		cert, err := selfSigned("localhost")
		if err != nil {
			return err
		}
		target.Authority = pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: cert.Certificate[0]})
		config.TLS = &tls.Config{Certificates: []tls.Certificate{cert}, DynamicRecordSizingDisabled: true}
	}
	go func() { exit(fmt.Errorf("%s stopped: %w", choice.Server, server.Serve(ln, config))) }()
	return nil
}

// listen opens a loopback port. Its connections inherit sendBuffer, unless that
// is zero.
func listen(sendBuffer int) (*net.TCPListener, error) {
	ln, err := net.ListenTCP("tcp", &net.TCPAddr{IP: net.IPv4(127, 0, 0, 1)})
	if err != nil || sendBuffer == 0 {
		return ln, err
	}
	socket, err := ln.SyscallConn()
	if err != nil {
		return nil, err
	}
	controlErr := socket.Control(func(fd uintptr) { err = unix.SetsockoptInt(int(fd), unix.SOL_SOCKET, unix.SO_SNDBUF, sendBuffer) })
	return ln, errors.Join(controlErr, err)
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
