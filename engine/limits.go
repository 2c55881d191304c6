package engine

import (
	"runtime"
	"time"

	"github.com/framewire-go/framewire/engine/internal/machine"
)

// Limits bounds what peers can make a Server or Client spend. In every field
// zero means the default, and a negative value turns the limit off.
type Limits struct {
	// MaxMessageSize is the most payload bytes in one message, sent or
	// received. The default is 16 MiB.
	MaxMessageSize int

	// MaxFrames is the most frames in one message, where a protocol spreads a
	// message over frames. WebSocket counts only control frames and fragments of
	// under 16 bytes. The default is 65,536.
	MaxFrames int

	// MaxQueuedOutput is how many unsent bytes a connection may hold before
	// Send returns ErrQueueFull. A message is accepted whole while the queue is
	// below it. The default is 32 MiB, or twice OutputHighWater if that is more.
	MaxQueuedOutput int

	// MaxConnections is the most connections at once. A server refuses further
	// ones, and Dial fails. The default is 65,536.
	MaxConnections int

	// MaxHandshakes is the most unfinished handshakes on a server, which
	// refuses further connections. The default is 4,096.
	MaxHandshakes int

	// HandshakeWorkers is how many goroutines do public-key work. The default
	// is GOMAXPROCS.
	HandshakeWorkers int

	// InputBudget is the memory that all connections together may hold in
	// input that is half-received or waiting for its handler, at its inflated
	// size. Beyond it, large messages are read one at a time. While another
	// waits, a peer that has stalled inside one is closed. Each connection has
	// 32 KiB outside the budget, and as much again for each Layer, so small
	// messages still flow. The default is 256 MiB.
	InputBudget int

	// HandshakeTimeout closes a connection that has not opened after this
	// long. The default is 10 seconds.
	HandshakeTimeout time.Duration

	// IdleTimeout closes a connection on which nothing has been received and no
	// message sent for this long. The default is 2 minutes.
	IdleTimeout time.Duration

	// MessageTimeout closes a connection whose peer takes this long over one
	// message. Time in which we were not reading does not count. The default is
	// 1 minute.
	MessageTimeout time.Duration

	// WriteTimeout closes a connection whose peer takes none of the waiting
	// output for this long. The default is 30 seconds.
	WriteTimeout time.Duration

	// CloseTimeout is how long a closing connection may take to flush, and how
	// long Serve drains once its context has ended. The default is 30 seconds.
	CloseTimeout time.Duration

	// KeepAlive is how long either direction may be quiet before a ping is
	// sent, where the protocol has pings. The default is 20 seconds.
	KeepAlive time.Duration

	// OutputHighWater is how many unsent bytes make a server stop reading from a
	// connection, until the peer has taken some. A client that writes all its
	// requests before it reads needs room for their replies here. The default is
	// 16 MiB. Unless it is off, it is never more than half of MaxQueuedOutput.
	OutputHighWater int

	// OutputBudget is the memory that all connections together may hold in
	// unsent output. Each connection has 32 KiB outside it, and a share of it
	// that shrinks as it fills. One that holds more than its share is held back:
	// SendContext, Call and the sources of Forward wait, a server stops reading
	// from it, and Send may return ErrQueueFull. Large replies can still fill the
	// budget, and handlers then wait. Peers that have stalled, and after a second
	// those that hold the most, are closed with codec.ReasonSlowConsumer. The
	// default is 256 MiB.
	OutputBudget int

	// MaxConnectionsPerAddress is the most connections that a server keeps from
	// one IPv4 address or one IPv6 /64. Behind a trusted proxy, the address is
	// that of the proxy's client. By default there is no such limit.
	MaxConnectionsPerAddress int

	// MaxInFlight is how many requests of one connection may be unanswered after
	// Conn.Go, Conn.GoInOrder or Conn.Reserve, before its next message has to wait.
	// The default is 128.
	MaxInFlight int

	// ReadTimeout closes a connection on which nothing has been received for
	// this long, whatever has been sent. Time in which we were not reading does
	// not count. By default there is no such limit.
	ReadTimeout time.Duration

	// MaxCalls is how many requests of Conn.CallAsync may be unanswered on one
	// connection before further calls fail. Where replies come in order, a call
	// that has been given up counts too, until its reply has come. The default is
	// 65,536.
	MaxCalls int

	// MaxKernelOutput is how many bytes may wait unsent in the kernel before it
	// takes no more (TCP_NOTSENT_LOWAT, on Linux). Those on their way to the peer
	// do not count, so it costs wake-ups and not bandwidth. Without it megabytes
	// wait there, out of sight of Conn.Unsent and of Topics, and a slow peer gets
	// them seconds late. 16 KiB suits live data. By default there is no such limit.
	MaxKernelOutput int

	// MaxTopics is how many topics one connection may have joined. A topic counts
	// once more for every 256 bytes of its name. The default is 1,024.
	MaxTopics int
}

// framingSlack is what headers and padding may add to MaxMessageSize, beside an eighth of it.
const framingSlack = 1 << 20

// resolved returns l with a positive value in every field.
func (l Limits) resolved() Limits {
	const off, never = machine.Unlimited, machine.Never
	resolve(&l.MaxMessageSize, 16<<20, off)
	resolve(&l.MaxFrames, 1<<16, off)
	resolve(&l.OutputHighWater, 16<<20, off)
	resolve(&l.MaxQueuedOutput, min(max(32<<20, 2*l.OutputHighWater), off), off)
	if l.OutputHighWater != off {
		l.OutputHighWater = min(l.OutputHighWater, (l.MaxQueuedOutput+1)/2)
	}
	resolve(&l.MaxConnections, 1<<16, off)
	resolve(&l.MaxConnectionsPerAddress, off, off)
	resolve(&l.MaxHandshakes, 4096, off)
	resolve(&l.MaxInFlight, 128, off)
	resolve(&l.MaxCalls, 1<<16, off)
	resolve(&l.MaxKernelOutput, off, off)
	resolve(&l.MaxTopics, 1024, off)
	resolve(&l.HandshakeWorkers, runtime.GOMAXPROCS(0), off)
	resolve(&l.InputBudget, 256<<20, off)
	resolve(&l.OutputBudget, 256<<20, off)
	resolve(&l.HandshakeTimeout, 10*time.Second, never)
	resolve(&l.IdleTimeout, 2*time.Minute, never)
	resolve(&l.ReadTimeout, never, never)
	resolve(&l.MessageTimeout, time.Minute, never)
	resolve(&l.WriteTimeout, 30*time.Second, never)
	resolve(&l.CloseTimeout, 30*time.Second, never)
	resolve(&l.KeepAlive, 20*time.Second, never)
	return l
}

func resolve[T int | time.Duration](v *T, byDefault, off T) {
	switch {
	case *v == 0:
		*v = byDefault
	case *v < 0 || *v > off:
		*v = off
	}
}

// config returns the machine's form of limits that have been resolved.
func (l *Limits) config(tuning machine.Tuning) *machine.Config {
	c := &machine.Config{
		MaxMessageSize:   l.MaxMessageSize,
		MaxFrames:        l.MaxFrames,
		MaxUnfinished:    l.MaxMessageSize + l.MaxMessageSize/8 + framingSlack + 4*min(l.MaxFrames, 1<<24),
		MaxQueuedOutput:  l.MaxQueuedOutput,
		OutputHighWater:  l.OutputHighWater,
		MaxInFlight:      l.MaxInFlight,
		MaxCalls:         l.MaxCalls,
		HandshakeTimeout: l.HandshakeTimeout,
		IdleTimeout:      l.IdleTimeout,
		ReadTimeout:      l.ReadTimeout,
		MessageTimeout:   l.MessageTimeout,
		WriteTimeout:     l.WriteTimeout,
		CloseTimeout:     l.CloseTimeout,
		KeepAlive:        l.KeepAlive,
		Tuning:           tuning,
	}
	c.SetBudgets(l.InputBudget, l.OutputBudget)
	return c
}
