//go:build unix

package benchmarks_test

import (
	"bytes"
	"context"
	"crypto/tls"
	"errors"
	"sync/atomic"
	"testing"

	"github.com/framewire-go/framewire/codec"
	"github.com/framewire-go/framewire/codec/dmtp"
	"github.com/framewire-go/framewire/codec/dtronix"
	"github.com/framewire-go/framewire/codec/parrottalk"
	"github.com/framewire-go/framewire/engine"
	"github.com/framewire-go/framewire/internal/testkit/testcert"
)

const echoConnections = 16

var echoLoads = []struct {
	name        string
	size, depth int
}{
	{"pingpong", 40, 1},
	{"pipelined", 40, 128},
	{"medium", 2000, 8},
	{"bulk", 60048, 1},
}

// subject is a protocol, and how to put a payload in its messages.
type subject[M any] struct {
	name     string
	protocol codec.Protocol[M]
	overTLS  bool
	build    func(payload []byte) *M
	holds    func(m *M, payload []byte) bool
}

type benchmarked interface {
	echo(b *testing.B)
	connect(b *testing.B)
}

func subjects() []benchmarked {
	newDtronix := func(p []byte) *dtronix.Message { return dtronix.NewMessage(p) }
	dtronixHolds := func(m *dtronix.Message, p []byte) (ok bool) {
		for frame := range m.Frames() {
			if p, ok = bytes.CutPrefix(p, frame); !ok {
				return false
			}
		}
		return len(p) == 0
	}
	newFrame := func(p []byte) *codec.Frame { return &codec.Frame{Payload: p} }
	frameHolds := func(m *codec.Frame, p []byte) bool { return bytes.Equal(m.Payload, p) }
	return []benchmarked{
		subject[dtronix.Message]{"mq", dtronix.Plain(), false, newDtronix, dtronixHolds},
		subject[dtronix.Message]{"mq-tls", dtronix.Plain(), true, newDtronix, dtronixHolds},
		subject[dtronix.Message]{"dtronix", dtronix.Secure(), false, newDtronix, dtronixHolds},
		subject[dmtp.Message]{
			"dmtp", dmtp.Config{}.Protocol(), false,
			func(p []byte) *dmtp.Message { return dmtp.NewMessage("echo", p) },
			func(m *dmtp.Message, p []byte) bool { return bytes.Equal(m.Data, p) },
		},
		subject[parrottalk.Message]{
			"parrottalk", parrottalk.Config{}.Protocol(), false, parrottalk.NewMessage,
			func(m *parrottalk.Message, p []byte) bool { return bytes.Equal(m.Data, p) },
		},
		subject[codec.Frame]{"length", codec.LengthPrefix{}.Protocol(), false, newFrame, frameHolds},
		subject[codec.Frame]{"line", codec.Line(), false, newFrame, frameHolds},
	}
}

// BenchmarkEcho has an engine client and server in one process, over loopback.
// An operation is one message there and back, checked, so time and allocations
// are those of both sides.
func BenchmarkEcho(b *testing.B) {
	for _, s := range subjects() {
		s.echo(b)
	}
}

// BenchmarkConnect dials, shakes hands and closes, one connection at a time.
func BenchmarkConnect(b *testing.B) {
	for _, s := range subjects() {
		s.connect(b)
	}
}

// start runs an echo server until b ends, and returns a client for it.
func (s subject[M]) start(b *testing.B) (client *engine.Client[M], addr string) {
	b.Helper()
	var serverTLS, clientTLS *tls.Config
	if s.overTLS {
		serverTLS, clientTLS = testcert.Loopback()
	}
	server := &engine.Server[M]{
		Protocol: s.protocol, TLS: serverTLS, Loops: 1,
		OnMessage: func(c *engine.Conn[M], m *M) error { return c.Send(m) },
	}
	ln, err := engine.Listen("127.0.0.1:0")
	if err != nil {
		b.Fatal(err)
	}
	served := make(chan error, 1)
	go func() { served <- server.Serve(b.Context(), ln) }()
	client = &engine.Client[M]{Protocol: s.protocol, TLS: clientTLS, Loops: 1}
	b.Cleanup(func() {
		if err := errors.Join(client.Shutdown(context.Background()), <-served); err != nil {
			b.Error(err)
		}
	})
	return client, ln.Addr().String()
}

func (s subject[M]) connect(b *testing.B) {
	b.Run("proto="+s.name, func(b *testing.B) {
		client, addr := s.start(b)
		cycle := func() {
			c, err := client.Dial(b.Context(), addr)
			if err == nil {
				err = c.Close()
			}
			if err != nil {
				b.Fatal(err)
			}
			<-c.Done()
		}
		cycle() // starts the loops, and makes any long-term key
		for b.Loop() {
			cycle()
		}
	})
}

// exchange is a set number of messages, each sent as a reply makes room for it.
type exchange[M any] struct {
	payload         []byte
	message         *M
	unsent, awaited atomic.Int64
	done            chan error
}

func (x *exchange[M]) send(c *engine.Conn[M]) error {
	if x.unsent.Add(-1) < 0 {
		return nil
	}
	return c.Send(x.message)
}

func (x *exchange[M]) end(err error) {
	select {
	case x.done <- err:
	default:
	}
}

func (s subject[M]) echo(b *testing.B) {
	b.Run("proto="+s.name, func(b *testing.B) {
		var current atomic.Pointer[exchange[M]]
		current.Store(new(exchange[M]))
		client, addr := s.start(b)
		client.OnClose = func(_ *engine.Conn[M], err *engine.CloseError) { current.Load().end(err) }
		client.OnMessage = func(c *engine.Conn[M], m *M) error {
			x := current.Load()
			if !s.holds(m, x.payload) {
				return errors.New("a reply differs from its request")
			}
			if x.awaited.Add(-1) == 0 {
				x.end(nil)
			}
			return x.send(c)
		}
		conns := make([]*engine.Conn[M], echoConnections)
		for i := range conns {
			var err error
			if conns[i], err = client.Dial(b.Context(), addr); err != nil {
				b.Fatal(err)
			}
		}
		for _, load := range echoLoads {
			payload := bytes.Repeat([]byte("01234567"), load.size/8)
			b.Run("load="+load.name, func(b *testing.B) {
				warm, timed := s.newExchange(payload, 4*len(conns)*load.depth), s.newExchange(payload, b.N)
				current.Store(warm)
				warm.run(b, conns, load.depth)
				b.SetBytes(int64(load.size))
				b.ReportAllocs()
				b.ResetTimer()
				current.Store(timed)
				timed.run(b, conns, load.depth)
			})
		}
	})
}

func (s subject[M]) newExchange(payload []byte, messages int) *exchange[M] {
	x := &exchange[M]{payload: payload, message: s.build(payload), done: make(chan error, 1)}
	x.unsent.Store(int64(messages))
	x.awaited.Store(int64(messages))
	return x
}

func (x *exchange[M]) run(b *testing.B, conns []*engine.Conn[M], depth int) {
	b.Helper()
	for i := range len(conns) * depth {
		if err := x.send(conns[i/depth]); err != nil {
			b.Fatal(err)
		}
	}
	if err := <-x.done; err != nil {
		b.Fatal(err)
	}
}
