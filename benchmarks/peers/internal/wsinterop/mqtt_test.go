//go:build unix

package wsinterop

import (
	"net"
	"os/exec"
	"strings"
	"testing"

	"github.com/framewire-go/framewire/internal/testkit/testenv"
)

// Mosquitto's clients over TCP and MQTT.js over WebSocket meet in the MQTT example. MQTT.js
// writes each field of a packet as a WebSocket message of its own.
func TestMQTTBroker(t *testing.T) {
	sub, pub, node := testenv.Program(t, "mosquitto_sub"), testenv.Program(t, "mosquitto_pub"), testenv.Program(t, "node")
	program, dir := buildExample(t, "mqtt"), installNode(t)
	for _, mode := range []string{"plain", "compressed"} {
		t.Run(mode, func(t *testing.T) {
			t.Parallel()
			addr := after(t, start(t, exec.Command(program, "-listen", "127.0.0.1:0")), "listening on ")
			host, port, err := net.SplitHostPort(addr)
			check(t, err)
			flags := []string{"-h", host, "-p", port, "-V", "mqttv311"}

			// It reports its subscription only among its debugging lines, and holds those back in a pipe.
			terminal := start(t, exec.Command(testenv.Program(t, "stdbuf"), append([]string{"-oL", sub, "-d", "-t", "to/terminal"}, flags...)...))
			after(t, terminal, "Subscribed")
			script := exec.Command(node, "mqtt.js", "ws://"+addr+"/mqtt", mode)
			script.Dir = dir
			web := start(t, script)
			after(t, web, "subscribed with QoS 0")

			for _, text := range []string{"hello", strings.Repeat("é€😀.", 6000)} {
				if out, err := exec.CommandContext(patient(t), pub, append(flags, "-t", "to/web", "-m", text)...).CombinedOutput(); err != nil {
					t.Fatalf("mosquitto_pub: %v\n%s", err, out)
				}
				if got := after(t, terminal, "web heard "); got != text {
					t.Errorf("sent %d bytes, and %d came back: %.40q", len(text), len(got), got)
				}
			}
			after(t, web, "ping answered")
			check(t, script.Process.Kill())
			after(t, terminal, "the web client has gone")
		})
	}
}
