//go:build unix

package wsinterop

import (
	"encoding/json"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/framewire-go/framewire/internal/testkit/testenv"
)

// The run outlasts the server's patience with a client that does not answer a ping.
func TestLoadKeepsSocketIOListeners(t *testing.T) {
	const root, connections, posts = "../../../..", 50, 40
	dir := installNode(t)
	page, err := os.ReadFile(root + "/docs/conversations.md")
	check(t, err)
	_, scenario, _ := strings.Cut(string(page), "```yaml\n# socketio.yaml\n")
	scenario, _, _ = strings.Cut(scenario, "```")
	check(t, os.WriteFile(filepath.Join(dir, "s.yaml"), []byte(scenario), 0o600))
	build := exec.CommandContext(t.Context(), "go", "build", "-C", root, "-pgo=off", "-o", dir, "./cmd/framewire")
	if out, err := build.CombinedOutput(); err != nil {
		t.Fatalf("%v\n%s", err, out)
	}

	server := exec.Command(testenv.Program(t, "node"), "socketio.js", `{"pingInterval": 200, "pingTimeout": 3000}`)
	server.Dir = dir
	url := "ws://127.0.0.1:" + <-start(t, server) + "/socket.io/?EIO=4&transport=websocket"
	load := exec.CommandContext(t.Context(), "./framewire", "load", url, "--scenario", "s.yaml", "--json", "-", "--quiet",
		"-c", "2", "--idle", "48", "-r", "10", "-d", "4s", "--timeout", testenv.Patience.String())
	var summary strings.Builder
	load.Dir, load.Stderr = dir, &summary
	file, err := load.Output()
	var result struct {
		Summary struct {
			Received map[string]struct{ Count int }
		}
	}
	if err != nil || json.Unmarshal(file, &result) != nil || result.Summary.Received["news"].Count != connections*posts {
		t.Errorf("%v:\n%s", err, &summary)
	}
}
