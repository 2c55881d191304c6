//go:build linux

package rig

import (
	"os"
	"os/exec"
	"path/filepath"
	"testing"
	"time"
)

// The child never sleeps, and the readings are much less than a scheduler's tick
// apart. Its output shows that it has run between them.
func TestCPUTimeCountsAThreadThatIsStillRunning(t *testing.T) {
	_, core, err := Cores()
	if err != nil {
		t.Skip(err)
	}
	if _, err := exec.LookPath("sh"); err != nil {
		t.Skip(err)
	}
	output, err := os.Create(filepath.Join(t.TempDir(), "output"))
	if err != nil {
		t.Fatal(err)
	}
	defer output.Close()
	p := &process{cmd: exec.Command("sh", "-c", "while echo; do :; done")}
	p.cmd.Stdout = output
	if err := startOn(core, p.cmd); err != nil {
		t.Fatal(err)
	}
	defer func() { _, _ = p.cmd.Process.Kill(), p.cmd.Wait() }()

	written := func() int64 {
		info, err := output.Stat()
		if err != nil {
			t.Fatal(err)
		}
		return info.Size()
	}
	var before time.Duration
	for range 20 {
		for want, deadline := written()+100, time.Now().Add(time.Minute); written() < want; {
			if time.Now().After(deadline) {
				t.Fatal("the child has stopped writing")
			}
		}
		after, err := p.cpuTime()
		if err != nil || after <= before {
			t.Fatalf("the clock went from %v to %v, with error %v", before, after, err)
		}
		before = after
	}
}
