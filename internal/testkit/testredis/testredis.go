// Package testredis runs redis-server for a test, on this machine alone.
package testredis

import (
	"bytes"
	"fmt"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"sync"
	"testing"

	"github.com/redis/go-redis/v9"

	"github.com/framewire-go/framewire/internal/testkit/testcert"
	"github.com/framewire-go/framewire/internal/testkit/testenv"
)

// Server is a redis-server that is killed when its test ends.
type Server struct {
	URL    string
	Client *redis.Client

	tb     testing.TB
	dir    string
	args   []string
	cmd    *exec.Cmd
	exited chan struct{}

	port, busPort string // for clients, and for the other nodes of a cluster
}

// Start runs a server on a Unix socket, which no other process can take over
// between Kill and Restart. It saves nothing unless args say so.
func Start(tb testing.TB, args ...string) *Server {
	tb.Helper()
	s := newServer(tb)
	socket := filepath.Join(s.dir, "socket")
	s.args = append([]string{"--port", "0", "--unixsocket", socket}, args...)
	s.Restart()
	s.connect("unix://" + socket)
	return s
}

// StartTCP runs a server on a free loopback port.
func StartTCP(tb testing.TB, args ...string) *Server {
	tb.Helper()
	return newServer(tb).listen("--port", "redis://127.0.0.1:%s", args)
}

// StartTLS is StartTCP for a server that speaks only TLS. Its URL has a query,
// which accepts the throwaway certificate.
func StartTLS(tb testing.TB, args ...string) *Server {
	tb.Helper()
	s := newServer(tb)
	cert, key := testcert.PEM(authority().Issue("127.0.0.1"))
	for name, content := range map[string][]byte{"cert.pem": cert, "key.pem": key, "ca.pem": authority().PEM()} {
		s.check(os.WriteFile(filepath.Join(s.dir, name), content, 0o600))
	}
	return s.listen("--tls-port", "rediss://127.0.0.1:%s?skip_verify=true", append([]string{
		"--port", "0", "--tls-cert-file", "cert.pem", "--tls-key-file", "key.pem", "--tls-ca-cert-file", "ca.pem",
		"--tls-auth-clients", "no", "--tls-cluster", "yes",
	}, args...))
}

// authority is shared, because the nodes of a cluster verify each other.
var authority = sync.OnceValue(testcert.New)

func (s *Server) listen(portOption, urlFormat string, args []string) *Server {
	s.tb.Helper()
	for range 5 { // a port can be taken between its choice and its use
		s.port, s.busPort = freePort(s.tb), freePort(s.tb)
		s.args = append([]string{"--bind", "127.0.0.1", portOption, s.port, "--cluster-port", s.busPort}, args...)
		if s.launch() {
			s.connect(fmt.Sprintf(urlFormat, s.port))
			return s
		}
	}
	s.tb.Fatalf("redis-server did not start:\n%s", s.log())
	return nil
}

// StartCluster runs n primaries that share the slots, and waits until they agree.
func StartCluster(tb testing.TB, n int) []*Server {
	tb.Helper()
	return startCluster(tb, n, StartTCP)
}

// StartTLSCluster is StartCluster with nodes as from StartTLS.
func StartTLSCluster(tb testing.TB, n int) []*Server {
	tb.Helper()
	return startCluster(tb, n, StartTLS)
}

func startCluster(tb testing.TB, n int, start func(testing.TB, ...string) *Server) []*Server {
	tb.Helper()
	const slots = 16384
	ctx, nodes := tb.Context(), make([]*Server, n)
	for i := range nodes {
		node := start(tb, "--cluster-enabled", "yes", "--cluster-config-file", "nodes.conf")
		nodes[i] = node
		node.check(node.Client.ClusterAddSlotsRange(ctx, i*slots/n, (i+1)*slots/n-1).Err())
		node.check(node.Client.Do(ctx, "cluster", "set-config-epoch", i+1).Err())
		for _, other := range nodes[:i] {
			node.check(node.Client.Do(ctx, "cluster", "meet", "127.0.0.1", other.port, other.busPort).Err())
		}
	}
	for _, node := range nodes {
		testenv.Eventually(tb, "the cluster to form", func() bool {
			return strings.Contains(node.Client.ClusterInfo(ctx).Val(), "cluster_state:ok")
		})
	}
	return nodes
}

// Kill ends the process as a crash would.
func (s *Server) Kill() {
	if s.cmd != nil {
		_ = s.cmd.Process.Kill() // it may have exited
		<-s.exited
	}
}

// Restart starts a killed server again, with whatever it had saved.
func (s *Server) Restart() {
	s.tb.Helper()
	if !s.launch() {
		s.tb.Fatalf("redis-server did not start:\n%s", s.log())
	}
}

func newServer(tb testing.TB) *Server {
	tb.Helper()
	// TempDir's names are too long for a socket.
	dir, err := os.MkdirTemp("", "redis")
	s := &Server{tb: tb, dir: dir}
	s.check(err)
	tb.Cleanup(func() {
		s.Kill()
		s.check(os.RemoveAll(dir))
	})
	return s
}

// launch reports whether the server came up.
func (s *Server) launch() (ready bool) {
	s.tb.Helper()
	cmd := exec.Command(testenv.Program(s.tb, "redis-server"), append([]string{"--save", ""}, s.args...)...)
	log, err := os.Create(filepath.Join(s.dir, "log"))
	s.check(err)
	defer log.Close()
	cmd.Dir, cmd.Stdout, cmd.Stderr = s.dir, log, log
	s.check(cmd.Start())

	exited := make(chan struct{})
	s.cmd, s.exited = cmd, exited
	go func() {
		defer close(exited)
		_ = cmd.Wait() // the log says why
	}()
	testenv.Eventually(s.tb, "redis-server to start", func() bool {
		select {
		case <-exited:
			return true
		default:
			ready = bytes.Contains(bytes.ToLower(s.log()), []byte("ready to accept"))
			return ready
		}
	})
	return ready
}

func (s *Server) connect(url string) {
	options, err := redis.ParseURL(url)
	s.check(err)
	options.ReadTimeout = testenv.Patience
	s.URL, s.Client = url, redis.NewClient(options)
	s.tb.Cleanup(func() { s.check(s.Client.Close()) })
}

func (s *Server) log() []byte {
	text, err := os.ReadFile(filepath.Join(s.dir, "log"))
	s.check(err)
	return text
}

func (s *Server) check(err error) {
	s.tb.Helper()
	if err != nil {
		s.tb.Fatal(err)
	}
}

func freePort(tb testing.TB) string {
	tb.Helper()
	ln, err := net.ListenTCP("tcp", &net.TCPAddr{IP: net.IPv4(127, 0, 0, 1)})
	if err != nil {
		tb.Fatal(err)
	}
	defer ln.Close()
	return strconv.Itoa(ln.Addr().(*net.TCPAddr).Port)
}
