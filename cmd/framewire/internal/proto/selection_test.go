package proto

import (
	"strings"
	"testing"

	"github.com/spf13/cobra"

	"github.com/framewire-go/framewire/loadgen"
)

// selected returns the selection that a command with the given use makes of args.
func selected(use Use, args ...string) (*Selection, error) {
	s, cmd := new(Selection), new(cobra.Command)
	s.Register(cmd, use)
	if err := cmd.ParseFlags(args); err != nil {
		return nil, err
	}
	for _, text := range cmd.Flags().Args() {
		if _, _, err := s.TakeURL(text, false); err != nil {
			return nil, err
		}
	}
	return s, s.Check()
}

// workloadOf returns what load would run with args.
func workloadOf[M any](tb testing.TB, args ...string) loadgen.Workload[M] {
	tb.Helper()
	s, err := selected(ForLoad, args...)
	if err != nil {
		tb.Fatalf("%q: %v", args, err)
	}
	tb.Cleanup(s.Close)
	d, err := s.Open(Env{Load: new(Load)})
	if err != nil {
		tb.Fatalf("%q: %v", args, err)
	}
	return d.(wire[M]).Workload
}

func TestSharedFlagSetsEveryOwner(t *testing.T) {
	s, err := selected(ForServe, "--proto", "length", "--byte-order", "little")
	if err != nil {
		t.Fatal(err)
	}
	if !s.find("dmtp").adapter.(*dmtpAdapter).littleEndian() || !s.find("length").adapter.(*lengthAdapter).order.littleEndian() {
		t.Error("an adapter has kept its default")
	}
	if usage := s.cmd.Flag("byte-order").Usage; usage != "dmtp, length: the byte order: big, little" {
		t.Errorf("the usage is %q", usage)
	}
}

func TestCostlyProtocols(t *testing.T) {
	for line, want := range map[string]bool{
		"ws": false, "line --over ws": false,
		"ws --compression each": true, "line --over ws --compression context": true, "mqttmtd": true,
	} {
		s, err := selected(ForLoad, strings.Fields("--proto "+line)...)
		if err != nil {
			t.Fatal(err)
		}
		if d, err := s.Open(Env{Load: &Load{Local: true}}); err != nil || d.Traits().Costly != want {
			t.Errorf("%s: want costly to be %v, and got the error %v", line, want, err)
		}
	}
}
