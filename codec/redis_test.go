package codec_test

import (
	"context"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/framewire-go/framewire/codec"
	"github.com/framewire-go/framewire/engine"
	"github.com/framewire-go/framewire/internal/testkit/testenv"
)

func startRedis(t *testing.T) (addr string) {
	t.Helper()
	program := testenv.Program(t, "redis-server")
	dir, err := os.MkdirTemp("", "redis") // t.TempDir may be too long for a socket's path
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = os.RemoveAll(dir) })
	socket := filepath.Join(dir, "socket")
	server := exec.CommandContext(t.Context(), program, "--port", "0", "--unixsocket", socket, "--save", "", "--dir", dir)
	if err := server.Start(); err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = server.Wait() }) // the end of the test has killed it
	return "unix:" + socket
}

func TestInlineCommandsOfRedis(t *testing.T) {
	addr := startRedis(t)
	long := strings.Repeat("v", 60_000)
	for name, protocol := range map[string]framer{"Line": codec.Line(), "Delimiter": codec.Delimiter("\r\n")} {
		t.Run(name, func(t *testing.T) {
			ctx, cancel := context.WithTimeout(t.Context(), testenv.Patience)
			defer cancel()
			var conn *engine.Conn[codec.Frame]
			testenv.Eventually(t, "redis-server to listen", func() bool {
				var err error
				conn, err = engine.Dial(ctx, addr, protocol)
				return err == nil
			})
			defer conn.Close()

			if err := conn.Send(&frames("PING\r\nECHO smuggled")[0]); err == nil {
				t.Error("two commands went out as one line")
			}
			for _, command := range frames("PING", "SET key "+long, "GET key", `ECHO ""`, "DEL key") {
				if err := conn.Send(&command); err != nil {
					t.Fatal(err)
				}
			}
			for _, want := range []string{"+PONG", "+OK", "$60000", long, "$0", "", ":1"} {
				reply, err := conn.Receive(ctx)
				if err != nil {
					t.Fatal(err)
				}
				if string(reply.Payload) != want {
					t.Fatalf("got %.40q, want %.40q", reply.Payload, want)
				}
			}
		})
	}
}
