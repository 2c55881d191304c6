//go:build linux

package suite

import (
	"errors"
	"fmt"
	"net"
	"os"
	"os/exec"
	"slices"
	"strconv"
	"strings"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/framewire-go/framewire/benchmarks/peers/internal/rig"
	"github.com/framewire-go/framewire/benchmarks/peers/internal/servers"
	"github.com/framewire-go/framewire/benchmarks/peers/internal/wire"
)

// serveAsCommand keeps a command's side of the contract. Its argument is the one
// core that it must find itself on.
func serveAsCommand(mode string) error {
	core, err := strconv.Atoi(os.Args[1])
	var cores unix.CPUSet
	if err := errors.Join(err, unix.SchedGetaffinity(0, &cores)); err != nil {
		return err
	}
	if cores.Count() != 1 || !cores.IsSet(core) {
		return fmt.Errorf("the command is not pinned to core %d", core)
	}
	addr := net.JoinHostPort(os.Getenv("FRAMEWIRE_PEERS_HOST"), os.Getenv("FRAMEWIRE_PEERS_PORT"))
	server, _ := servers.Find("gorilla", wire.WebSocket)
	listening, err := server.Listen(servers.Config{Addr: addr, Broadcast: mode == "hub"})
	if err != nil {
		return err
	}
	return listening.Serve()
}

// ownCommand returns the command that runs serveAsCommand.
func ownCommand(t *testing.T) []string {
	t.Helper()
	_, core, err := rig.Cores()
	if err != nil {
		t.Skip(err)
	}
	return []string{os.Args[0], strconv.Itoa(core)}
}

func TestACommandIsMeasuredAsAPeer(t *testing.T) {
	o := options(t, "ws/(pingpong$|fanout-burst|idle)", "^$")
	o.Commands = map[string][]string{"mine": ownCommand(t)}
	wantRows(t, o, "ws/pingpong | mine", "ws/fanout-burst | mine", "ws/idle | mine")

	o = options(t, "ws/pingpong$", "^$")
	o.Commands, o.Detail = map[string][]string{"mine": ownCommand(t)}, false
	wantRows(t, o, "ws/pingpong | mine") // the summary's row, against the fastest peer
}

func TestACommandSitsOutWhatItCannotServe(t *testing.T) {
	o := options(t, "mq/pingpong$|slow-subscribers", "^$")
	o.Commands = map[string][]string{"mine": {"/absent"}}
	wantRows(t, o, "mq/pingpong | framewire", "ws/slow-subscribers | framewire")
}

func TestABadCommandFailsItsWorkload(t *testing.T) {
	if _, err := exec.LookPath("sh"); err != nil {
		t.Skip(err)
	}
	for want, command := range map[string][]string{
		"no such file":     {"/absent"},
		"it has exited":    {"sh", "-c", "exit 3"},
		"used no CPU time": slices.Concat([]string{"sh", "-c", `"$0" "$1"; exit`}, ownCommand(t)),
	} {
		o := options(t, "ws/pingpong$", "^$")
		o.Commands = map[string][]string{"mine": command}
		if _, _, err := Run(o); err == nil || !strings.Contains(err.Error(), "mine") || !strings.Contains(err.Error(), want) {
			t.Errorf("%q: got %v, want %q", command, err, want)
		}
	}
}

func TestAddCommand(t *testing.T) {
	var o Options
	if err := o.AddCommand("mine=./server  --size=2"); err != nil || !slices.Equal(o.Commands["mine"], []string{"./server", "--size=2"}) {
		t.Errorf("got %q and %v", o.Commands, err)
	}
	for _, bad := range []string{"./server", "=./server", "other= ", "mine=x", "framewire=x", "floor=x", "control=x", "build old=x"} {
		if o.AddCommand(bad) == nil {
			t.Errorf("%q was accepted", bad)
		}
	}
}
