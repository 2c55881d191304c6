//go:build unix

package atomicfile

import (
	"errors"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"testing"
)

func text(s string, err error) func(io.Writer) error {
	return func(w io.Writer) error {
		_, writeErr := io.WriteString(w, s)
		return errors.Join(writeErr, err)
	}
}

func TestWrite(t *testing.T) {
	dir := t.TempDir()
	path, link := filepath.Join(dir, "file"), filepath.Join(dir, "link")
	holds := func(want string) {
		t.Helper()
		got, _ := os.ReadFile(path)
		entries, _ := os.ReadDir(dir)
		if string(got) != want || len(entries) != 2 {
			t.Fatalf("the file holds %q among %v, want %q and only the link beside it", got, entries, want)
		}
	}
	if err := errors.Join(Write(path, text("old", nil)), os.Chmod(path, 0o640), os.Symlink(path, link), Check(link)); err != nil {
		t.Fatal(err)
	}
	holds("old")

	if err := Write(path, text(strings.Repeat("half", 10_000), io.ErrShortWrite)); !errors.Is(err, io.ErrShortWrite) {
		t.Errorf("got %v, want the writer's error", err)
	}
	holds("old")

	if err := Write(link, text("new", nil)); err != nil {
		t.Fatal(err)
	}
	holds("new")
	if info, err := os.Stat(path); err != nil || info.Mode().Perm() != 0o640 {
		t.Errorf("the mode was not kept: %v, %v", info, err)
	}
}

func TestCheck(t *testing.T) {
	dir := t.TempDir()
	if err := Check(dir); err == nil {
		t.Error("a directory passed")
	}
	if err := Check(filepath.Join(dir, "absent", "file")); !errors.Is(err, fs.ErrNotExist) {
		t.Errorf("got %v for a directory that does not exist", err)
	}
}
