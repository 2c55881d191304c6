// Package testbin compiles the benchmarks of Go packages, and runs them.
package testbin

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"regexp"
	"runtime"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/framewire-go/framewire/benchmarks/internal/program"
	"github.com/framewire-go/framewire/benchmarks/internal/snapshot"
)

// timeout ends a test binary whose benchmarks hang, which -test.timeout does not.
const timeout = 10 * time.Minute

var (
	// procs is the GOMAXPROCS of every run. The testing package appends it to names.
	procs = runtime.GOMAXPROCS(0)

	declaration = regexp.MustCompile(`(?m)^func\s+Benchmark`)
)

// Package is a package that declares benchmarks.
type Package struct {
	Path   string // its import path
	dir    string
	tree   snapshot.Tree
	binary string
}

// List returns the packages with benchmarks among those that the patterns match in
// a tree. It also returns what is wrong with each pattern that names no package,
// which is no fault if the package is new or has been removed.
func List(ctx context.Context, tree snapshot.Tree, patterns []string) (packages []*Package, absent []string, err error) {
	if _, err := os.Stat(tree.Dir); errors.Is(err, fs.ErrNotExist) {
		return nil, []string{"the directory does not exist"}, nil
	}
	module, err := program.Output(ctx, tree.Dir, tree.Env, "go", "env", "GOMOD", "GOWORK")
	if err != nil {
		return nil, nil, err
	} else if slices.Equal(strings.Fields(string(module)), []string{os.DevNull, "off"}) {
		return nil, []string{"the directory is not in a Go module"}, nil
	}
	args := []string{"list", "-e", "-buildvcs=false", "-json=ImportPath,Dir,TestGoFiles,XTestGoFiles,GoFiles,Error", "--"}
	out, err := program.Output(ctx, tree.Dir, tree.Env, "go", append(args, patterns...)...)
	if err != nil {
		return nil, nil, err
	}
	for decoder := json.NewDecoder(bytes.NewReader(out)); decoder.More(); {
		var p struct {
			ImportPath, Dir                    string
			GoFiles, TestGoFiles, XTestGoFiles []string
			Error                              *struct{ Err string }
		}
		if err := decoder.Decode(&p); err != nil {
			return nil, nil, fmt.Errorf("reading the output of go list: %w", err)
		}
		tests := slices.Concat(p.TestGoFiles, p.XTestGoFiles)
		if p.Error != nil && len(p.GoFiles)+len(tests) == 0 {
			absent = append(absent, p.ImportPath+": "+strings.ReplaceAll(p.Error.Err, tree.Root+string(filepath.Separator), ""))
		}
		if slices.ContainsFunc(tests, func(file string) bool {
			source, err := os.ReadFile(filepath.Join(p.Dir, file))
			return err != nil || declaration.Match(source) // the compiler will report the error
		}) {
			packages = append(packages, &Package{Path: p.ImportPath, dir: p.Dir, tree: tree})
		}
	}
	return packages, absent, nil
}

// Standard returns the import paths of the standard library.
func Standard(ctx context.Context, tree snapshot.Tree) ([]string, error) {
	out, err := program.Output(ctx, tree.Dir, tree.Env, "go", "list", "std")
	return strings.Fields(string(out)), err
}

// Build compiles the package's tests into the file binary. It does not use
// -trimpath, because some benchmarks find their data through runtime.Caller.
func (p *Package) Build(ctx context.Context, binary string) error {
	p.binary = binary
	_, err := program.Output(ctx, p.tree.Dir, p.tree.Env, "go", "test", "-c", "-vet=off", "-buildvcs=false", "-o", binary, p.Path)
	return err
}

// Run runs the benchmarks that match pattern, as "go test -bench" takes it, and
// returns what they printed, even if one failed.
func (p *Package) Run(ctx context.Context, pattern, benchtime string, flags ...string) ([]byte, error) {
	ctx, cancel := context.WithTimeoutCause(ctx, timeout, fmt.Errorf("still running after %v", timeout))
	defer cancel()
	args := []string{"-test.run=^$", "-test.bench=" + pattern, "-test.benchtime=" + benchtime, "-test.benchmem", "-test.cpu=" + strconv.Itoa(procs)}
	return program.Output(ctx, p.dir, p.tree.Env, p.binary, append(args, flags...)...)
}

// Pattern returns the pattern for a benchmark, given the name that its result has.
// It also matches any benchmark whose name goes on with a slash.
func Pattern(name string) string {
	if procs > 1 {
		name = strings.TrimSuffix(name, "-"+strconv.Itoa(procs))
	}
	return "^" + strings.ReplaceAll(regexp.QuoteMeta(name), "/", "$/^") + "$"
}
