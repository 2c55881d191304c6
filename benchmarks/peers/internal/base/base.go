// Package base builds this program around the framewire of another revision, so
// that the two can take turns in one run.
//
// Only the library is taken from that revision. The servers' own code is
// today's, so both builds run the same handlers and answer the same calls.
package base

import (
	"bytes"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
)

const (
	library = "github.com/framewire-go/framewire"
	program = library + "/benchmarks/peers"
)

// features lists what the servers use that some revision lacks. Where git grep
// finds no such text under the path, the build gets the tag, which must leave
// out or replace the files that need the feature.
var features = []struct{ tag, path, text string }{
	{"without_broadcast", "engine", "func Broadcast["},
	{"without_datagrams", "engine", "type DatagramServer["},
	{"without_gcm", "aesblock", "func NewGCM("},
	{"without_loopsof", "engine", "LoopsOf LoopOwner"},
	{"without_sendfile", "engine", "Conn[M]) SendFile("},
	{"without_splice", "engine", "func Splice["},
	{"without_topics", "engine", "type Topics["},
	{"without_websocket", "codec/websocket", "package websocket"},
}

// Build builds the program for a git revision, keeping all of its files in dir,
// and returns its path. The working directory must be in this module.
func Build(revision, dir string) (string, error) {
	path, err := build(revision, dir)
	if err != nil {
		return "", fmt.Errorf("building against %s: %w", revision, err)
	}
	return path, nil
}

func build(revision, dir string) (string, error) {
	source, err := run(".", "go", "list", "-f", "{{.Dir}}", program)
	if err != nil {
		return "", err
	}
	root := filepath.Join(source, "..", "..")
	commit, err := run(root, "git", "rev-parse", "--verify", "--end-of-options", revision+"^{commit}")
	if err != nil {
		return "", err
	}
	var tags []string
	for _, f := range features {
		if _, err := run(root, "git", "grep", "-qF", f.text, commit, "--", f.path); err != nil {
			tags = append(tags, f.tag)
		}
	}
	for _, name := range []string{"go.mod", "go.sum"} {
		content, err := os.ReadFile(filepath.Join(source, name))
		if err != nil {
			return "", err
		}
		if err := os.WriteFile(filepath.Join(dir, name), content, 0o600); err != nil {
			return "", err
		}
	}
	archive, modfile, binary := filepath.Join(dir, "tree.tar"), filepath.Join(dir, "go.mod"), filepath.Join(dir, "peers")
	for _, command := range [][]string{
		{"git", "-C", root, "archive", "--prefix=tree/", "-o", archive, commit},
		{"tar", "-xf", archive, "-C", dir},
		{"go", "mod", "edit", "-replace", library + "=" + filepath.Join(dir, "tree"), modfile},
		{"go", "build", "-mod=mod", "-modfile", modfile, "-tags", strings.Join(tags, ","), "-o", binary, "."},
	} {
		if _, err := run(source, command...); err != nil {
			return "", err
		}
	}
	return binary, nil
}

// run returns a command's output, or an error that holds its complaints.
func run(dir string, command ...string) (string, error) {
	cmd := exec.Command(command[0], command[1:]...)
	var complaints bytes.Buffer
	cmd.Dir, cmd.Stderr = dir, &complaints
	out, err := cmd.Output()
	if err != nil {
		return "", fmt.Errorf("%s %s: %w: %s", command[0], command[1], err, bytes.TrimSpace(complaints.Bytes()))
	}
	return string(bytes.TrimSpace(out)), nil
}
