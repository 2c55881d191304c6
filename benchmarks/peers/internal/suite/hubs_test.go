//go:build linux

package suite

import (
	"net"
	"net/http"
	"slices"
	"testing"

	gorilla "github.com/gorilla/websocket"

	"github.com/framewire-go/framewire/benchmarks/peers/internal/servers"
	"github.com/framewire-go/framewire/benchmarks/peers/internal/wire"
)

func TestEveryHubFansOut(t *testing.T) {
	var rows []string
	for _, name := range []string{"ws/fanout-single", "ws/fanout-burst", "ws/fanout-large"} {
		rows = append(rows, name+" | framewire", name+" | floor", name+" | gorilla", name+" against one peer | floor",
			name+" | framewire-topics", name+" against a variant | framewire-topics")
	}
	wantRows(t, options(t, "fanout", "."), rows...)
}

func TestSlowSubscribersGetTheMessage(t *testing.T) {
	wantRows(t, options(t, "slow-subscribers", "."),
		"ws/slow-subscribers | framewire | 3 | 0", "ws/slow-subscribers | gorilla | 3 | 0",
		"ws-tls/slow-subscribers | framewire | 3 | 0", "ws-tls/slow-subscribers | gorilla | 3 | 0",
		"ws/slow-subscribers | framewire-topics | 3 | 0", "ws-tls/slow-subscribers | framewire-topics | 3 | 0")
}

func TestOrdinaryClientSpeaksWebSocketOverTLS(t *testing.T) {
	all := workloads
	defer func() { workloads = all }()
	workloads = []workload{{wire.WebSocketTLS, "bulk", (*suite).throughput, on(3, ordinary(bulk)), noGoal}}
	wantRows(t, options(t, ".", "."), "ws-tls/bulk/ordinary | gorilla")
}

// refuseVariable makes a child serve [serveRefusals] in place of framewire.
const refuseVariable = "FRAMEWIRE_PEERS_TEST_REFUSE"

func replaceFramewireWithRefusals() {
	servers.All = slices.Insert(servers.All, 0, servers.Server{Name: servers.Framewire, Protocol: wire.WebSocket, Hub: true, Listen: servers.OnTCP(serveRefusals)})
}

// serveRefusals is a hub that closes all its members when one of them publishes.
func serveRefusals(ln *net.TCPListener, _ servers.Config) error {
	published := make(chan struct{})
	return http.Serve(ln, http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		c, err := new(gorilla.Upgrader).Upgrade(w, r, nil)
		if err != nil {
			return
		}
		defer c.Close()
		kind, join, err := c.ReadMessage()
		if err != nil || c.WriteMessage(kind, join) != nil {
			return
		}
		go func() {
			if _, _, err := c.ReadMessage(); err == nil {
				close(published)
			}
		}()
		<-published
	}))
}

func TestRefusedSubscribersAreShown(t *testing.T) {
	t.Setenv(refuseVariable, "1")
	o := options(t, "ws/slow-subscribers", "^$")
	o.Targets = true
	wantRows(t, o, "ws/slow-subscribers | framewire | 3 | 3",
		"ws/slow-subscribers: peak memory beyond idle | – | refused | 16 MiB | 16 MiB | **missed**")
}
