package snapshot

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/framewire-go/framewire/benchmarks/internal/program"
)

// mirror is a directory that stands for the root of the file system. The copy of
// the repository lies at its own whole path below it, so that a relative path
// that leaves the repository, as in "replace x => ../x", has somewhere to lead.
type mirror struct {
	root string
	top  string // of the real repository
}

func (m mirror) of(path string) string {
	return filepath.Join(m.root, strings.TrimPrefix(path, filepath.VolumeName(path)))
}

// linkModules makes the workspace and the local modules that a build in dir uses
// appear in the mirror. It returns the environment for such a build.
func (m mirror) linkModules(ctx context.Context, dir string) (env []string, err error) {
	var real struct{ GOMOD, GOWORK string }
	if err := goJSON(ctx, dir, &real, "env", "-json", "GOMOD", "GOWORK"); err != nil {
		return nil, err
	}
	env, modules := []string{"GOWORK=off"}, []string{filepath.Dir(real.GOMOD)}
	var replaced []string
	if work := real.GOWORK; filepath.IsAbs(work) {
		if !inside(m.top, work) {
			c := copier{scratch: m.root}
			if err := errors.Join(c.file(work, m.of(work)), c.file(work+".sum", m.of(work)+".sum")); err != nil {
				return nil, err
			}
		}
		if exists(m.of(work)) {
			env = []string{"GOWORK=" + m.of(work)}
			if modules, replaced, err = m.directories(ctx, "work", work); err != nil {
				return nil, err
			}
		}
	}
	if err := m.link(modules); err != nil {
		return nil, err
	}
	for _, module := range modules {
		if file := filepath.Join(module, "go.mod"); filepath.IsAbs(file) && exists(m.of(file)) {
			_, more, err := m.directories(ctx, "mod", file)
			if err != nil {
				return nil, err
			}
			replaced = append(replaced, more...)
		}
	}
	return env, m.link(replaced)
}

// directories reads the mirror's copy of a go.mod or go.work file. It returns the
// real paths of the modules that it uses, and of its local replacements.
func (m mirror) directories(ctx context.Context, kind, file string) (used, replaced []string, err error) {
	var parsed struct {
		Use     []struct{ DiskPath string }
		Replace []struct {
			New struct{ Path, Version string }
		}
	}
	if err := goJSON(ctx, m.root, &parsed, kind, "edit", "-json", m.of(file)); err != nil {
		return nil, nil, err
	}
	add := func(list *[]string, path string) {
		if !filepath.IsAbs(path) {
			*list = append(*list, filepath.Join(filepath.Dir(file), path))
		} else if inside(m.top, path) {
			err = fmt.Errorf("%s names %s by its whole path, so both sides would be built from the working tree: make the path relative", file, path)
		}
	}
	for _, use := range parsed.Use {
		add(&used, use.DiskPath)
	}
	for _, replace := range parsed.Replace {
		if replace.New.Version == "" {
			add(&replaced, replace.New.Path)
		}
	}
	return used, replaced, err
}

// link makes each directory that lies outside the repository appear in the mirror.
func (m mirror) link(dirs []string) error {
	for _, dir := range slices.Sorted(slices.Values(dirs)) { // a parent's link covers its children
		if !filepath.IsAbs(dir) || inside(m.top, dir) || exists(m.of(dir)) || !exists(dir) {
			continue
		}
		if err := os.MkdirAll(filepath.Dir(m.of(dir)), 0o700); err != nil {
			return err
		}
		if err := os.Symlink(dir, m.of(dir)); err != nil {
			return err
		}
	}
	return nil
}

func goJSON[T any](ctx context.Context, dir string, result *T, args ...string) error {
	out, err := program.Output(ctx, dir, nil, "go", args...)
	if err != nil {
		return err
	}
	return json.Unmarshal(out, result)
}
