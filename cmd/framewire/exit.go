package main

import (
	"errors"
	"fmt"

	"github.com/framewire-go/framewire/cmd/framewire/internal/cli"
)

// Exit codes. Scripts depend on them.
const (
	exitFailure = 1
	exitUsage   = 2
	exitVerdict = 3 // a threshold or comparison failed
)

// exitError is an error that chooses the exit code.
type exitError struct {
	code int
	err  error
}

func (e *exitError) Error() string { return e.err.Error() }
func (e *exitError) Unwrap() error { return e.err }

// verdictf reports a failed threshold or comparison.
func verdictf(format string, args ...any) error {
	return &exitError{exitVerdict, fmt.Errorf(format, args...)}
}

// asFailure gives err the code exitFailure, unless it is nil, has a code or is wrong usage.
func asFailure(err error) error {
	_, isUsage := errors.AsType[cli.UsageError](err)
	if _, hasCode := errors.AsType[*exitError](err); hasCode || isUsage || err == nil {
		return err
	}
	return &exitError{exitFailure, err}
}

// exitCode takes an error without a code to be about the command line, as cobra's are.
func exitCode(err error) int {
	if err == nil {
		return 0
	}
	if e, ok := errors.AsType[*exitError](err); ok {
		return e.code
	}
	return exitUsage
}
