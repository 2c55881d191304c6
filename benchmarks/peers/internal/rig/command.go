//go:build linux

package rig

import (
	"errors"
	"fmt"
	"net"
	"os"
	"os/exec"
	"syscall"
	"time"

	"golang.org/x/sys/unix"

	"github.com/framewire-go/framewire/benchmarks/peers/internal/driver"
)

// The environment variables that tell a command where to listen and what to serve.
// README.md has the contract.
const (
	hostVariable = "FRAMEWIRE_PEERS_HOST"
	portVariable = "FRAMEWIRE_PEERS_PORT"
	modeVariable = "FRAMEWIRE_PEERS_MODE"
)

// The values of [modeVariable].
const (
	echoMode = "echo"
	hubMode  = "hub"
)

// commandPatience is how long a command may take to listen.
const commandPatience = 10 * time.Second

// startCommand starts a server that is not this program, and so answers no calls.
// It returns once the server listens.
func startCommand(command []string, core int, choice Choice) (*process, driver.Target, error) {
	ln, err := net.ListenTCP("tcp", &net.TCPAddr{IP: net.IPv4(127, 0, 0, 1)})
	if err != nil {
		return nil, driver.Target{}, err
	}
	target := driver.Target{Addr: ln.Addr().String(), Protocol: choice.Protocol, Hub: choice.Broadcast}
	host, port, err := net.SplitHostPort(target.Addr)
	if err := errors.Join(err, ln.Close()); err != nil {
		return nil, target, err
	}
	mode := echoMode
	if choice.Broadcast {
		mode = hubMode
	}
	cmd := exec.Command(command[0], command[1:]...)
	cmd.Env = append(os.Environ(), hostVariable+"="+host, portVariable+"="+port, modeVariable+"="+mode)
	cmd.Stdout, cmd.Stderr = os.Stderr, os.Stderr
	// A command has no control socket whose closing would end it.
	cmd.SysProcAttr = &syscall.SysProcAttr{Setpgid: true, Pdeathsig: syscall.SIGKILL}
	if err := startOn(core, cmd); err != nil {
		return nil, target, err
	}
	p := &process{cmd: cmd}
	if err := p.awaitListener(target.Addr); err != nil {
		p.stop()
		return nil, target, fmt.Errorf("%s did not listen on %s: %w", command[0], target.Addr, err)
	}
	return p, target, nil
}

func (p *process) awaitListener(addr string) error {
	for start := time.Now(); !p.ended(); time.Sleep(10 * time.Millisecond) {
		c, err := net.DialTimeout("tcp", addr, commandPatience)
		if err == nil {
			return c.Close()
		}
		if time.Since(start) > commandPatience {
			return err
		}
	}
	return errors.New("it has exited")
}

// ended leaves the process for stop to collect, so that its ID is not reused.
func (p *process) ended() bool {
	var info unix.Siginfo
	err := unix.Waitid(unix.P_PID, p.cmd.Process.Pid, &info, unix.WEXITED|unix.WNOHANG|unix.WNOWAIT, nil)
	return err == nil && info.Signo != 0
}
