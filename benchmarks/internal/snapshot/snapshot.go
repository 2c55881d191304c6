// Package snapshot copies a git revision and the working tree into a scratch
// directory. Building and running there leaves the repository untouched, whatever
// a benchmark writes, and lets its owner go on editing.
package snapshot

import (
	"context"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"

	"github.com/framewire-go/framewire/benchmarks/internal/program"
)

// Tree is a copy of the repository.
type Tree struct {
	Root string   // the copy of the repository's top directory
	Dir  string   // the copy of the directory that Take was given; a revision may lack it
	Env  []string // what the go command needs in its environment there
}

// Pair is the result of Take.
type Pair struct {
	Trees   [2]Tree  // the revision, and the working tree
	Commit  string   // the revision's abbreviated hash
	Ahead   bool     // the revision has commits that HEAD lacks
	Skipped []string // ignored files and directories that were too large to copy
}

// Take copies the repository that holds dir into scratch twice: as it was at a
// revision, and as it is now, with uncommitted changes and new files.
func Take(ctx context.Context, dir, revision, scratch string) (*Pair, error) {
	top, err := git(ctx, dir, "rev-parse", "--show-toplevel")
	if errors.Is(err, exec.ErrNotFound) || ctx.Err() != nil {
		return nil, err
	} else if err != nil {
		return nil, fmt.Errorf("comparing with a revision needs a git repository: %w", err)
	}
	top = filepath.FromSlash(top)
	within, err := git(ctx, dir, "rev-parse", "--show-prefix")
	if err != nil {
		return nil, err
	}
	commit, ahead, err := resolve(ctx, top, revision)
	if err != nil {
		return nil, err
	}
	if scratch, err = filepath.EvalSymlinks(scratch); err != nil {
		return nil, err
	}

	p := &Pair{Commit: commit[:min(len(commit), 12)], Ahead: ahead}
	// The names are of one length, so that paths in the binaries shift no code or data.
	mirrors := [2]mirror{{filepath.Join(scratch, "old"), top}, {filepath.Join(scratch, "new"), top}}
	for i, m := range mirrors {
		p.Trees[i] = Tree{Root: m.of(top), Dir: filepath.Join(m.of(top), within)}
	}
	if err := export(ctx, top, commit, p.Trees[0].Root, filepath.Join(scratch, "index")); err != nil {
		return nil, fmt.Errorf("copying %s: %w", revision, err)
	}
	c := copier{scratch: scratch}
	if err := c.workingTree(ctx, top, p.Trees[0].Root, p.Trees[1].Root); err != nil {
		return nil, fmt.Errorf("copying the working tree: %w", err)
	}
	p.Skipped = c.skipped
	for i, m := range mirrors {
		if p.Trees[i].Env, err = m.linkModules(ctx, filepath.Join(top, within)); err != nil {
			return nil, err
		}
	}
	return p, nil
}

func git(ctx context.Context, dir string, args ...string) (string, error) {
	out, err := program.Output(ctx, dir, nil, "git", args...)
	return strings.TrimRight(string(out), "\r\n"), err
}

// paths splits the output of a git command that was given -z.
func paths(list string) []string {
	return strings.FieldsFunc(list, func(r rune) bool { return r == 0 })
}

// resolve returns the hash of a revision, and whether it has commits that HEAD lacks.
func resolve(ctx context.Context, top, revision string) (commit string, ahead bool, err error) {
	find := func(revision string) (string, error) {
		return git(ctx, top, "rev-parse", "--quiet", "--verify", "--end-of-options", revision+"^{commit}")
	}
	shallow, err := git(ctx, top, "rev-parse", "--is-shallow-repository")
	if err != nil {
		return "", false, err
	}
	if commit, err = find(revision); err == nil {
		// Without a HEAD, or with part of the history, the count means nothing.
		count, err := git(ctx, top, "rev-list", "--count", "HEAD.."+commit)
		return commit, err == nil && count != "0" && shallow != "true", nil
	}
	if _, err := find("origin/" + revision); err == nil {
		return "", false, fmt.Errorf("%q is not a revision of this repository, but %q is", revision, "origin/"+revision)
	}
	if shallow == "true" {
		return "", false, fmt.Errorf(`%q is not in this shallow clone: get its history with "git fetch --unshallow", `+
			`or another branch with "git fetch origin BRANCH:BRANCH"; in GitHub Actions, give actions/checkout "fetch-depth: 0"`, revision)
	}
	return "", false, fmt.Errorf("%q is not a revision of this repository", revision)
}

// export writes the files of a commit into dest, with those of the submodules
// that are checked out. It goes through an index file of its own.
func export(ctx context.Context, top, commit, dest, index string) error {
	if err := errors.Join(os.MkdirAll(dest, 0o700), os.RemoveAll(index)); err != nil {
		return err
	}
	var entries []byte
	for _, args := range [][]string{{"read-tree", commit}, {"checkout-index", "--all", "--prefix=" + dest + "/"}, {"ls-files", "--stage", "-z"}} {
		// A split index would leave a file in the repository, and a sparse one would leave files out.
		args = append([]string{"-c", "core.splitIndex=false", "-c", "core.sparseCheckout=false", "-c", "core.fsmonitor="}, args...)
		var err error
		if entries, err = program.Output(ctx, top, []string{"GIT_INDEX_FILE=" + index}, "git", args...); err != nil {
			return err
		}
	}
	for _, entry := range paths(string(entries)) {
		about, path, _ := strings.Cut(entry, "\t")
		const submoduleMode = "160000"
		if fields := strings.Fields(about); fields[0] == submoduleMode && isRepository(filepath.Join(top, path)) {
			if err := export(ctx, filepath.Join(top, path), fields[1], filepath.Join(dest, path), index); err != nil {
				return fmt.Errorf("submodule %s: %w", path, err)
			}
		}
	}
	return nil
}

func isRepository(dir string) bool { return exists(filepath.Join(dir, ".git")) }

func exists(path string) bool {
	_, err := os.Lstat(path)
	return err == nil
}
