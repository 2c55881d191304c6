//go:build linux

// Package rig runs servers and their drivers as processes, and takes turns
// between them. Unless a [Load] says otherwise, each is pinned to one core with
// GOMAXPROCS=1.
//
// Every server has its own driver process, so that the limit on descriptors
// applies to each pair alone. Children are this same program, controlled by
// net/rpc over a socket pair; they exit when it closes. The exception is a server
// that is given as a command: see command.go.
package rig

import (
	"errors"
	"fmt"
	"net"
	"net/rpc"
	"os"
	"os/exec"
	"runtime"
	"strconv"
	"strings"
	"time"

	"golang.org/x/sys/unix"

	"github.com/framewire-go/framewire/benchmarks/peers/internal/clients"
	"github.com/framewire-go/framewire/benchmarks/peers/internal/driver"
)

const (
	// childVariable marks a child. Its value is the version of the calls.
	childVariable = "FRAMEWIRE_PEERS_CHILD"
	callsVersion  = "1"
	controlFD     = 3
)

// RunIfChild does a child's work and exits, if this process is one.
func RunIfChild() {
	version := os.Getenv(childVariable)
	if version == "" {
		return
	}
	control, err := fileConn(os.NewFile(controlFD, "control"))
	if version != callsVersion {
		err = fmt.Errorf("this build takes version %s of the calls, not %s", callsVersion, version)
	}
	if err = errors.Join(err, rpc.Register(new(Host)), rpc.Register(new(driver.Driver)), rpc.Register(new(driver.Ordinary)), rpc.Register(new(clients.Runner))); err != nil {
		exit(err)
	}
	rpc.ServeConn(control)
	os.Exit(0)
}

func exit(err error) {
	fmt.Fprintln(os.Stderr, "peers:", err)
	os.Exit(1)
}

func fileConn(f *os.File) (net.Conn, error) {
	c, err := net.FileConn(f)
	return c, errors.Join(err, f.Close())
}

// Cores returns the cores for drivers and for servers: the last two that this
// process may use.
func Cores() (driverCore, serverCore int, err error) {
	var set unix.CPUSet
	if err := unix.SchedGetaffinity(0, &set); err != nil {
		return 0, 0, err
	}
	if set.Count() < 2 {
		return 0, 0, errors.New("two cores are needed: one for the server and one for the driver")
	}
	for core, found := 0, 0; found < set.Count(); core++ {
		if set.IsSet(core) {
			driverCore, serverCore = serverCore, core
			found++
		}
	}
	return driverCore, serverCore, nil
}

type process struct {
	*rpc.Client // nil for a command
	cmd         *exec.Cmd
}

// anyCore lets a process run wherever this one may, with the default GOMAXPROCS.
const anyCore = -1

func startProcess(program string, core int) (*process, error) {
	fds, err := unix.Socketpair(unix.AF_UNIX, unix.SOCK_STREAM|unix.SOCK_CLOEXEC, 0)
	if err != nil {
		return nil, err
	}
	theirs := os.NewFile(uintptr(fds[1]), "control")
	defer theirs.Close()
	control, err := fileConn(os.NewFile(uintptr(fds[0]), "control"))
	if err != nil {
		return nil, err
	}
	cmd := exec.Command(program)
	cmd.Env = append(os.Environ(), childVariable+"="+callsVersion)
	cmd.Stdout, cmd.Stderr, cmd.ExtraFiles = os.Stderr, os.Stderr, []*os.File{theirs}
	if err := startOn(core, cmd); err != nil {
		return nil, errors.Join(err, control.Close())
	}
	return &process{rpc.NewClient(control), cmd}, nil
}

// startOn starts cmd from a pinned thread, whose affinity it inherits.
func startOn(core int, cmd *exec.Cmd) error {
	if core == anyCore {
		cmd.Env = append(cmd.Env, "GOMAXPROCS=")
		return cmd.Start()
	}
	cmd.Env = append(cmd.Env, "GOMAXPROCS=1")
	return runOn(core, cmd.Start)
}

// runOn moves this thread to a core, calls f there, and then frees the thread.
func runOn(core int, f func() error) error {
	runtime.LockOSThread()
	defer runtime.UnlockOSThread()
	var before, one unix.CPUSet
	one.Set(core)
	if err := errors.Join(unix.SchedGetaffinity(0, &before), unix.SchedSetaffinity(0, &one)); err != nil {
		return err
	}
	return errors.Join(f(), unix.SchedSetaffinity(0, &before))
}

func (p *process) stop() {
	// The only failure is a child that has ended, which a call has reported.
	if p.Client != nil {
		_ = p.Close()
	} else {
		_ = unix.Kill(-p.cmd.Process.Pid, unix.SIGKILL) // with whatever it started
	}
	_ = p.cmd.Process.Kill()
	_ = p.cmd.Wait()
}

// cpuTime reads the scheduler's count for all of the process's threads.
func (p *process) cpuTime() (time.Duration, error) {
	if err := p.interrupt(); err != nil {
		return 0, err
	}
	const schedulerClock = 2 // as clock_getcpuclockid(3) makes it
	var t unix.Timespec
	err := unix.ClockGettime(int32(^p.cmd.Process.Pid<<3|schedulerClock), &t)
	return time.Duration(t.Nano()), err
}

// interrupt brings the process's clock up to date, by running for a moment on each
// of its cores. The kernel adds a thread's time to that clock only at a tick, up to
// 10 ms away, or when the thread leaves its core. So a short turn would seem to cost
// nothing if the server were still running after it.
func (p *process) interrupt() error {
	var cores unix.CPUSet
	err := unix.SchedGetaffinity(p.cmd.Process.Pid, &cores)
	for core := 0; err == nil && cores.Count() > 0; core++ {
		if cores.IsSet(core) {
			cores.Clear(core)
			err = runOn(core, func() error { return nil })
		}
	}
	return err
}

// memory returns a field of /proc/PID/status in bytes.
func (p *process) memory(field string) (int, error) {
	status, err := os.ReadFile(fmt.Sprintf("/proc/%d/status", p.cmd.Process.Pid))
	if err != nil {
		return 0, err
	}
	_, rest, _ := strings.Cut(string(status), field+":")
	number, _, _ := strings.Cut(rest, "kB")
	kiB, err := strconv.Atoi(strings.TrimSpace(number))
	return kiB << 10, err
}

// resetPeak makes VmHWM start again from the present: see proc_pid_clear_refs(5).
func (p *process) resetPeak() error {
	return os.WriteFile(fmt.Sprintf("/proc/%d/clear_refs", p.cmd.Process.Pid), []byte("5"), 0)
}
