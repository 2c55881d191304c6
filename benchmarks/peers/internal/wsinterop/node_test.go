//go:build unix

package wsinterop

import (
	"encoding/json"
	"os"
	"os/exec"
	"strings"
	"testing"

	"github.com/framewire-go/framewire/codec/websocket"
	"github.com/framewire-go/framewire/internal/testkit/testcert"
	"github.com/framewire-go/framewire/internal/testkit/testenv"
)

// nodeSettings is the argument of testdata/peer.js.
type nodeSettings struct {
	URL           string // empty for the server
	Cert, Key, CA string
	Deflate       map[string]int
	ClientCloses  bool
}

// installNode returns a folder with the scripts and the locked versions of their packages.
func installNode(t *testing.T) string {
	dir := t.TempDir()
	check(t, os.CopyFS(dir, os.DirFS("testdata")))
	cmd := exec.CommandContext(t.Context(), testenv.Program(t, "npm"), "ci", "--prefer-offline", "--ignore-scripts", "--no-audit", "--no-fund", "--no-update-notifier")
	cmd.Dir = dir
	if out, err := cmd.CombinedOutput(); err != nil {
		t.Fatalf("npm ci: %v\n%s", err, out)
	}
	return dir
}

func startNode(t *testing.T, dir string, v variant, url string) <-chan string {
	t.Helper()
	settings := nodeSettings{URL: url, ClientCloses: v.clientCloses}
	if v.serverTLS != nil {
		cert, key := testcert.PEM(v.serverTLS.Certificates[0])
		settings.Cert, settings.Key, settings.CA = string(cert), string(key), string(authority().PEM())
	}
	if v.compresses() {
		settings.Deflate = map[string]int{"threshold": 0}
	}
	if v.compression == websocket.CompressWithContext && v.serverTLS == nil {
		// zlib refuses a reference that reaches beyond the window that it was promised.
		settings.Deflate["serverMaxWindowBits"], settings.Deflate["clientMaxWindowBits"] = 9, 9
	}
	argument, err := json.Marshal(settings)
	check(t, err)
	cmd := exec.Command(testenv.Program(t, "node"), "peer.js", string(argument))
	cmd.Dir = dir
	return start(t, cmd)
}

func TestNode(t *testing.T) {
	dir := installNode(t)
	t.Run("server", func(t *testing.T) {
		eachVariant(t, func(t *testing.T, v variant) {
			events := startNode(t, dir, v, "")
			ourClient(t, v, await(t, events), events)
		})
	})
	t.Run("client", func(t *testing.T) {
		eachVariant(t, func(t *testing.T, v variant) {
			againstOurServer(t, v, func(url string) {
				var printed []string
				for events := startNode(t, dir, v, url); len(printed) == 0 || printed[len(printed)-1] != ""; {
					printed = append(printed, await(t, events))
				}
				want := greeting + "\nclosed 4001 as asked\n"
				if v.clientCloses {
					want = greeting + "\nclosed 4000 done\n"
				}
				if got := strings.Join(printed, "\n"); got != want {
					t.Errorf("the client printed:\n%s\nwant:\n%s", got, want)
				}
			})
		})
	})
}
