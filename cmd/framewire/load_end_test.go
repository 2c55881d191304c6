//go:build unix

package main

import (
	"errors"
	"io"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/spf13/cobra"

	"github.com/framewire-go/framewire/cmd/framewire/internal/proto"
	"github.com/framewire-go/framewire/loadgen"
)

func TestLoadWritesWhatAnAbortedRunMeasured(t *testing.T) {
	t.Parallel()
	result := passingLoad(t, "--local --proto line -c 1 -n 5")
	failing, err := loadgen.ParseThreshold("p99<1ns")
	if err != nil {
		t.Fatal(err)
	}
	result.Config.Thresholds, result.Aborted = []loadgen.Threshold{failing}, "the data ran out"

	var summary strings.Builder
	cmd, dir := new(cobra.Command), t.TempDir()
	cmd.SetOut(&summary)
	job := &loadJob{output: reportFlags{json: filepath.Join(dir, "r.json"), html: filepath.Join(dir, "r.html")}}
	err = asFailure(job.conclude(cmd, result, errors.New("loadgen: the data ran out")))
	if exitCode(err) != exitFailure || err.Error() != "the data ran out" || !strings.Contains(summary.String(), "5 answered") {
		t.Errorf("exit code %d with %v, after:\n%s", exitCode(err), err, &summary)
	}
	file, _ := os.ReadFile(job.output.json)
	page, _ := os.ReadFile(job.output.html)
	if r := parseLoadResult(t, string(file)); r.Succeeded != 5 || r.Aborted == "" || len(page) == 0 {
		t.Errorf("%d succeeded, aborted by %q, and the page has %d bytes", r.Succeeded, r.Aborted, len(page))
	}
}

func TestLoadGivesNoHintOncePushesArrive(t *testing.T) {
	t.Parallel()
	result := passingLoad(t, "--local --proto line -c 1 -n 5")
	result.Succeeded, result.Errors = 0, map[loadgen.Cause]int64{loadgen.CauseConnect: 1}
	cmd, job := new(cobra.Command), &loadJob{traits: proto.Traits{TimeoutHint: "try --peer"}}
	cmd.SetOut(io.Discard)
	for pushes, hinted := range []bool{true, false} {
		result.Received = []loadgen.Push{{Name: "news", Count: int64(pushes)}}
		if err := job.conclude(cmd, result, nil); err == nil || strings.Contains(err.Error(), "--peer") != hinted {
			t.Errorf("after %d pushes: %v", pushes, err)
		}
	}
}
