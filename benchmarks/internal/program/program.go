// Package program runs the outside programs that a comparison needs: git, go and
// test binaries.
package program

import (
	"bytes"
	"context"
	"fmt"
	"os/exec"
	"path/filepath"
	"strings"
	"time"
)

const (
	// maxQuoted is how much of a failed program's output its error holds, from each stream's end.
	maxQuoted = 4 << 10

	// pipePatience is how long a program's own children may keep its output open after it has ended.
	pipePatience = 2 * time.Second
)

// Output runs a program in dir, with env added to the environment, and returns its
// standard output, even if it fails. An error holds the last that it printed.
func Output(ctx context.Context, dir string, env []string, name string, args ...string) ([]byte, error) {
	var stderr bytes.Buffer
	cmd := exec.CommandContext(ctx, name, args...)
	cmd.Dir, cmd.Stderr, cmd.WaitDelay = dir, &stderr, pipePatience
	cmd.Env = append(cmd.Environ(), env...)
	out, err := cmd.Output()
	if err == nil || cmd.ProcessState != nil && cmd.ProcessState.Success() {
		return out, nil
	}
	if ctx.Err() != nil {
		err = context.Cause(ctx)
	}
	printed := strings.TrimRight("\n"+tail(out)+tail(stderr.Bytes()), "\n")
	return out, fmt.Errorf("%s: %w%s", filepath.Base(name), err, printed)
}

func tail(text []byte) string {
	if len(text) > maxQuoted {
		return "..." + string(text[len(text)-maxQuoted:])
	}
	return string(text)
}
