package base

import (
	"debug/buildinfo"
	"path/filepath"
	"runtime/debug"
	"slices"
	"strings"
	"testing"
)

func TestBuildTakesTheLibraryFromTheRevision(t *testing.T) {
	if _, err := run(".", "git", "rev-parse", "HEAD"); err != nil {
		t.Skip("this is not a clone:", err)
	}
	dir := t.TempDir()
	binary, err := Build("HEAD", dir)
	if err != nil {
		t.Fatal(err)
	}
	info, err := buildinfo.ReadFile(binary)
	if err != nil {
		t.Fatal(err)
	}
	fromTree := func(m *debug.Module) bool { return m.Path == library && m.Replace.Path == filepath.Join(dir, "tree") }
	if !slices.ContainsFunc(info.Deps, fromTree) {
		t.Errorf("the library did not come from the revision's tree:\n%s", info)
	}
}

func TestUnknownRevisionIsNamed(t *testing.T) {
	for _, revision := range []string{"no-such-revision", "--all"} {
		if _, err := Build(revision, t.TempDir()); err == nil || !strings.Contains(err.Error(), revision+": git rev-parse") {
			t.Errorf("%s: got %v", revision, err)
		}
	}
}
