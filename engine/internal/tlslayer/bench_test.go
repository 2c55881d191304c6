package tlslayer

import (
	"bytes"
	"crypto/tls"
	"fmt"
	"io"
	"net"
	"runtime"
	"testing"

	"github.com/framewire-go/framewire/pool"
)

func sealAndOpen(tb testing.TB, from, to *Layer, buf *pool.Buffer, message []byte) {
	const headroom = 64 // as the engine leaves
	buf.Reset()
	buf.Extend(headroom)
	buf.Discard(headroom)
	buf.Append(message)
	sealErr := from.Seal(buf)
	if plain, _, err := to.Open(buf.Bytes()); sealErr != nil || err != nil || len(plain) != len(message) {
		tb.Fatalf("got %d of %d bytes, %v, %v", len(plain), len(message), sealErr, err)
	}
}

// queue lets two tls.Conns talk through one buffer, on one goroutine.
type queue struct{ bytes.Buffer }

func (q *queue) read(p []byte) (int, error) { return q.Read(p) }
func (q *queue) write(p []byte)             { q.Write(p) }

type switchable struct{ net.Conn }

// standardPair returns two established crypto/tls connections over q.
func standardPair(b *testing.B, serverConfig, clientConfig *tls.Config, q *queue) (server, client *tls.Conn) {
	left, right := net.Pipe()
	serverEnd, clientEnd := &switchable{left}, &switchable{right}
	server, client = tls.Server(serverEnd, serverConfig), tls.Client(clientEnd, clientConfig)
	done := make(chan error)
	go func() { done <- server.Handshake() }()
	check(b, client.Handshake())
	check(b, <-done)
	serverEnd.Conn, clientEnd.Conn = &pipe{end: q}, &pipe{end: q}
	return server, client
}

// BenchmarkRecords seals a message on one side and opens it on the other.
func BenchmarkRecords(b *testing.B) {
	for _, version := range versions {
		serverConfig, clientConfig := configs(version)
		for _, size := range []int{40, 5120, 60048} {
			message := noise(size)
			name := fmt.Sprintf("version=%x/size=%d/impl=", version, size)
			b.Run(name+"layer", func(b *testing.B) {
				server, client := joined(b, serverConfig, clientConfig)
				var buf pool.Buffer
				b.SetBytes(int64(size))
				for b.Loop() {
					sealAndOpen(b, client.Layer, server.Layer, &buf, message)
				}
			})
			b.Run(name+"standard", func(b *testing.B) {
				server, client := standardPair(b, serverConfig, clientConfig, new(queue))
				buf := make([]byte, size)
				b.SetBytes(int64(size))
				for b.Loop() {
					_, writeErr := client.Write(message)
					if _, err := io.ReadFull(server, buf); writeErr != nil || err != nil {
						b.Fatal(writeErr, err)
					}
				}
			})
		}
	}
}

// BenchmarkHandshake does both sides of a full TLS 1.3 handshake.
func BenchmarkHandshake(b *testing.B) {
	serverConfig, clientConfig := configs(tls.VersionTLS13)
	b.Run("impl=layer", func(b *testing.B) {
		for b.Loop() {
			joined(b, serverConfig, clientConfig)
		}
	})
	b.Run("impl=standard", func(b *testing.B) {
		for b.Loop() {
			standardPair(b, serverConfig, clientConfig, nil)
		}
	})
}

// BenchmarkIdle reports the heap that one established Layer keeps.
func BenchmarkIdle(b *testing.B) {
	heap := func() float64 {
		var stats runtime.MemStats
		runtime.GC()
		runtime.GC() // the second empties the pools
		runtime.ReadMemStats(&stats)
		return float64(stats.HeapAlloc)
	}
	for _, version := range versions {
		for _, role := range []string{"server", "client", "caching-client"} {
			b.Run(fmt.Sprintf("version=%x/role=%s", version, role), func(b *testing.B) {
				serverConfig, clientConfig := configs(version)
				if role == "caching-client" {
					clientConfig.ClientSessionCache = tls.NewLRUClientSessionCache(1)
				}
				var kept []*Layer
				before := heap()
				for b.Loop() {
					keep, client := joined(b, serverConfig, clientConfig)
					if role != "server" {
						keep = client
					}
					kept = append(kept, keep.Layer)
				}
				b.ReportMetric((heap()-before)/float64(len(kept)), "B/conn")
				runtime.KeepAlive(kept)
			})
		}
	}
}
