package snapshot

import (
	"io/fs"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/framewire-go/framewire/benchmarks/internal/program"
	"github.com/framewire-go/framewire/internal/testkit/testrepo"
)

// contents returns the files below dir. A symbolic link's content is its target.
func contents(t *testing.T, dir string) testrepo.Files {
	t.Helper()
	files := testrepo.Files{}
	err := filepath.WalkDir(dir, func(path string, entry fs.DirEntry, err error) error {
		if err != nil || entry.IsDir() {
			return err
		}
		content, err := os.Readlink(path)
		if err != nil {
			var raw []byte
			raw, err = os.ReadFile(path)
			content = string(raw)
		}
		files[filepath.ToSlash(path[len(dir)+1:])] = content
		return err
	})
	if err != nil {
		t.Fatal(err)
	}
	return files
}

func take(t *testing.T, dir, revision string) *Pair {
	t.Helper()
	pair, err := Take(t.Context(), dir, revision, t.TempDir())
	if err != nil {
		t.Fatal(err)
	}
	return pair
}

func TestBothTrees(t *testing.T) {
	const ignore = "*.gen\n/data/\n/huge\n/.cache/\n/vendor/\n"
	library := testrepo.New(t, t.TempDir(), testrepo.Files{"lib": "1"})
	dir := testrepo.New(t, filepath.Join(t.TempDir(), "a space"), testrepo.Files{
		".gitignore": ignore, "edited": "1", "staged": "1", "deleted": "1", "became/a/file": "1", "in/é\tx": "1",
	})
	testrepo.Git(t, dir, "submodule", "add", library, "sub")
	testrepo.Git(t, dir, "config", "core.splitIndex", "true")
	testrepo.Commit(t, dir)
	for _, err := range []error{
		os.Remove(dir + "/deleted"), os.RemoveAll(dir + "/became"), os.Symlink("edited", dir+"/link"), os.WriteFile(dir+"/huge", nil, 0o600), os.Truncate(dir+"/huge", maxIgnoredBytes+1),
	} {
		if err != nil {
			t.Fatal(err)
		}
	}
	testrepo.Write(t, dir, testrepo.Files{
		"edited": "2", "staged": "2", "new": "2", "became": "2", "sub/lib": "2", "deleted/y.gen": "g", "in/x.gen": "g", "data/d": "d", ".cache/c": "c", "vendor/v": "v",
	})
	testrepo.Git(t, dir, "add", "staged")
	before := contents(t, dir)

	pair := take(t, dir+"/in", "HEAD")
	both := testrepo.Files{".gitignore": ignore, ".gitmodules": before[".gitmodules"], "in/é\tx": "1", "in/x.gen": "g", "data/d": "d"}
	for side, want := range []testrepo.Files{
		{"edited": "1", "staged": "1", "deleted": "1", "became/a/file": "1", "sub/lib": "1"},
		{"edited": "2", "staged": "2", "new": "2", "became": "2", "sub/lib": "2", "link": "edited", "deleted/y.gen": "g", "vendor/v": "v"},
	} {
		maps.Copy(want, both)
		if tree := pair.Trees[side]; !maps.Equal(contents(t, tree.Root), want) || tree.Dir != filepath.Join(tree.Root, "in") {
			t.Errorf("side %d is in %s, and has %q; want %q", side, tree.Dir, contents(t, tree.Root), want)
		}
	}
	if !slices.Equal(pair.Skipped, []string{"huge"}) || pair.Ahead {
		t.Errorf("got %+v", pair)
	}
	if !maps.Equal(contents(t, dir), before) {
		t.Error("the repository changed")
	}
}

func TestModulesOutsideTheRepository(t *testing.T) {
	const module, code = "module app\n\ngo 1.26\n", "package app\n\nimport _ \"lib\"\n"
	for name, files := range map[string]testrepo.Files{
		"replace":          {"app/go.mod": module + "require lib v0.0.0\nreplace lib => ../lib\n"},
		"workspace above":  {"app/go.mod": module, "go.work": "go 1.26\nuse ./app\nuse ./lib\n"},
		"workspace within": {"app/go.mod": module, "app/go.work": "go 1.26\nuse .\nuse ../lib\n", "app/.gitignore": "go.work\n"},
	} {
		top := t.TempDir()
		maps.Copy(files, testrepo.Files{"lib/go.mod": "module lib\n\ngo 1.26\n", "lib/lib.go": "package lib\n", "app/app.go": code})
		testrepo.Write(t, top, files)
		for _, tree := range take(t, testrepo.New(t, top+"/app", nil), "HEAD").Trees {
			if out, err := program.Output(t.Context(), tree.Dir, tree.Env, "go", "list", "-deps", "-f", "{{.Dir}}"); err != nil || !strings.HasSuffix(string(out), tree.Dir+"\n") {
				t.Errorf("%s: %s, %v", name, out, err)
			}
		}
	}
}

func TestWhatCannotBeTaken(t *testing.T) {
	origin := testrepo.New(t, t.TempDir(), testrepo.Files{"a": "1"})
	testrepo.Git(t, origin, "branch", "older")
	testrepo.Write(t, origin, testrepo.Files{"go.mod": "module a\n\ngo 1.26\n\nreplace b => " + origin + "/b\n"})
	testrepo.Commit(t, origin)
	clone, shallow := t.TempDir(), t.TempDir()
	testrepo.Git(t, clone, "clone", origin, ".")
	testrepo.Git(t, shallow, "clone", "--depth=1", "file://"+origin, ".")
	for _, c := range []struct{ dir, revision, want string }{
		{shallow, "HEAD~1", "git fetch --unshallow"},
		{shallow, "older", "fetch-depth"},
		{clone, "older", `but "origin/older" is`},
		{clone, "--all", `"--all" is not a revision`},
		{origin, "HEAD", "make the path relative"},
		{t.TempDir(), "HEAD", "needs a git repository"},
	} {
		if _, err := Take(t.Context(), c.dir, c.revision, t.TempDir()); err == nil || !strings.Contains(err.Error(), c.want) {
			t.Errorf("%s: got %v, want %q", c.revision, err, c.want)
		}
	}
	testrepo.Git(t, clone, "checkout", "older")
	if !take(t, clone, "main").Ahead {
		t.Error("main is ahead of older")
	}
}
