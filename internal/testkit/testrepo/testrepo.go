// Package testrepo makes scratch git repositories for tests.
package testrepo

import (
	"os"
	"os/exec"
	"path/filepath"
	"testing"

	"github.com/framewire-go/framewire/internal/testkit/testenv"
)

// Files is the content of files, by their slash-separated paths.
type Files map[string]string

// New makes dir a repository with files in its one commit, on the branch main.
func New(tb testing.TB, dir string, files Files) string {
	tb.Helper()
	Write(tb, dir, files)
	Git(tb, dir, "init", "--initial-branch=main")
	Commit(tb, dir)
	return dir
}

// Commit commits all that has changed in dir.
func Commit(tb testing.TB, dir string) {
	tb.Helper()
	Git(tb, dir, "add", "--all")
	Git(tb, dir, "commit", "--allow-empty", "-m", "Change")
}

// Write writes files below dir, and makes their directories.
func Write(tb testing.TB, dir string, files Files) {
	tb.Helper()
	for name, content := range files {
		path := filepath.Join(dir, name)
		if err := os.MkdirAll(filepath.Dir(path), 0o700); err != nil {
			tb.Fatal(err)
		}
		if err := os.WriteFile(path, []byte(content), 0o600); err != nil {
			tb.Fatal(err)
		}
	}
}

// Git runs git in dir, without the user's configuration, and returns what it printed.
func Git(tb testing.TB, dir string, args ...string) string {
	tb.Helper()
	settings := []string{"-c", "user.name=test", "-c", "user.email=test@example.com", "-c", "protocol.file.allow=always"}
	cmd := exec.CommandContext(tb.Context(), testenv.Program(tb, "git"), append(settings, args...)...)
	cmd.Dir = dir
	cmd.Env = append(cmd.Environ(), "GIT_CONFIG_GLOBAL="+os.DevNull)
	out, err := cmd.CombinedOutput()
	if err != nil {
		tb.Fatalf("git %q: %v\n%s", args, err, out)
	}
	return string(out)
}
