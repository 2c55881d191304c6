package main

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"time"
)

// A mutant may loop for ever. A timeout would find that out slowly, and on a busy
// machine would also stop tests that were about to pass. So the switches count
// steps, and a run may take this many times the steps of a run with no mutant.
const (
	stepFactor = 8
	minSteps   = 1 << 20
)

// exitEndless is the exit code of a run that has taken too many steps.
const exitEndless = 86

// suite is the test binary of one package, built with the mutants.
type suite struct {
	name, dir string
	command   []string
	timeout   time.Duration

	// What the run with no mutant showed.
	reached map[int]bool
	steps   int

	caught, endless int
}

// newSuite builds the tests of the package args[0], and checks that they pass
// with the flags args[1:] while no mutant is on.
func newSuite(scratch, overlay string, args []string, timeout time.Duration) (*suite, error) {
	dir, err := goTool("list", "-f", "{{.Dir}}", args[0])
	if err != nil {
		return nil, err
	}
	own, err := os.MkdirTemp(scratch, "suite")
	if err != nil {
		return nil, err
	}
	binary := filepath.Join(own, "test.exe")
	if _, err := goTool("test", "-c", "-vet=off", "-pgo=off", "-ldflags=-s -w", "-overlay", overlay, "-o", binary, args[0]); err != nil {
		return nil, err
	}
	if _, err := os.Stat(binary); err != nil {
		return nil, fmt.Errorf("%s has no tests", args[0])
	}
	s := &suite{
		name: args[0], dir: string(bytes.TrimSpace(dir)), timeout: timeout, reached: map[int]bool{},
		command: append([]string{binary, "-test.failfast"}, args[1:]...),
	}

	ctx, cancel := context.WithTimeout(context.Background(), timeout)
	defer cancel()
	output, err := s.start(ctx, 0).CombinedOutput()
	var rest strings.Builder
	for line := range strings.Lines(string(output)) {
		before, news, _ := strings.Cut(line, "mutate: ")
		kind, number, _ := strings.Cut(strings.TrimSpace(news), " ")
		switch n, _ := strconv.Atoi(number); kind {
		case "reached":
			s.reached[n] = true
		case "steps":
			s.steps = max(s.steps, n)
		default:
			before = line
		}
		rest.WriteString(before)
	}
	if err != nil {
		return nil, fmt.Errorf("the tests of %s fail with no mutant: %w\n%s", s.name, err, &rest)
	}
	return s, nil
}

func (s *suite) start(ctx context.Context, id int) *exec.Cmd {
	cmd := exec.CommandContext(ctx, s.command[0], s.command[1:]...)
	cmd.Dir = s.dir
	cmd.Env = append(cmd.Environ(), fmt.Sprint("MUTANT=", id), fmt.Sprint("MUTANT_STEPS=", max(stepFactor*s.steps, minSteps)))
	return cmd
}

// catches reports whether the tests fail while m is on.
func (s *suite) catches(m mutant) (bool, error) {
	ctx, cancel := context.WithTimeout(context.Background(), s.timeout)
	defer cancel()
	err := s.start(ctx, m.id).Run()
	exit, failed := errors.AsType[*exec.ExitError](err)
	if !failed {
		return false, err
	}
	if s.caught++; exit.ExitCode() == exitEndless || ctx.Err() != nil {
		s.endless++
	}
	return true, nil
}

func goTool(args ...string) ([]byte, error) {
	output, err := exec.Command("go", args...).Output()
	if exit, ok := errors.AsType[*exec.ExitError](err); ok {
		err = fmt.Errorf("go %s: %w\n%s", args[0], err, exit.Stderr)
	}
	return output, err
}
