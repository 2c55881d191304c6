package proto

import (
	"context"
	"crypto/tls"
	"fmt"
	"io"
	"log/slog"
	"net"
	"net/netip"

	"github.com/framewire-go/framewire/cmd/framewire/internal/capture"
	"github.com/framewire-go/framewire/engine"
	"github.com/framewire-go/framewire/loadgen"
)

// Driver is what the commands do with a protocol, whatever its message type.
type Driver interface {
	Traits() Traits
	EchoServer(EchoSettings) Server
	DatagramEchoServer(EchoSettings) DatagramServer
	Load(context.Context, *Load) (*loadgen.Result, error)
	Decode(ctx context.Context, out io.Writer, input *capture.Input, maxMessageSize int) error

	over(*webSocketAdapter, Env) Driver
	err() error
}

// Traits are what the commands should know about a protocol, as its flags have set it up.
type Traits struct {
	// Lines is set if a payload must hold no CR or LF.
	Lines bool

	// Costly is set if a request takes the generator much more than a write and a read.
	Costly bool

	// TimeoutHint says what to try when a server never answers.
	TimeoutHint string

	// Inputs are the files that were read, which no output may replace.
	Inputs []string

	// KeyLog is the file of --key-log.
	KeyLog string

	// Identity is what clients may pin this side by.
	Identity []slog.Attr
}

// wire is the Driver of a protocol whose messages are of type M.
type wire[M any] struct {
	// Workload has the Protocol, and the functions with which load makes and reads
	// messages. Its Check reports whether a message carries a request's payload. None of
	// them allocates once its message is warm.
	loadgen.Workload[M]

	// flow, if set, is the load test of a protocol that has no requests and replies on
	// lasting connections.
	flow func(context.Context, *Load) (*loadgen.Result, error)

	// printer says how decode shows messages. docs/decode.md lists their fields, and scripts
	// depend on them. Decode fills in the Protocol, the Keys and the limit.
	printer capture.Printer[M]

	// keyLabel starts the protocol's lines in a key log.
	keyLabel string

	traits Traits
}

func (w wire[M]) Traits() Traits { return w.traits }
func (w wire[M]) err() error     { return w.Protocol.Err }

// EchoSettings are the fields of an [engine.Server] that flags can set.
type EchoSettings struct {
	TLS            *tls.Config
	TrustedProxies []netip.Prefix
	Loops          int
	Limits         engine.Limits
	Logger         *slog.Logger
}

// Server is an [engine.Server] of any message type.
type Server interface {
	Serve(context.Context, net.Listener) error
	Ready() bool
	Stats() engine.Stats
}

func (w wire[M]) EchoServer(s EchoSettings) Server {
	return &engine.Server[M]{
		Protocol:       w.Protocol,
		TLS:            s.TLS,
		TrustedProxies: s.TrustedProxies,
		OnMessage:      func(c *engine.Conn[M], m *M) error { return c.Send(m) },
		Loops:          s.Loops,
		Limits:         s.Limits,
		Logger:         s.Logger,
	}
}

// DatagramServer is an [engine.DatagramServer] of any message type.
type DatagramServer interface {
	Serve(context.Context, net.PacketConn) error
	Ready() bool
	Stats() engine.Stats
}

func (w wire[M]) DatagramEchoServer(s EchoSettings) DatagramServer {
	return &engine.DatagramServer[M]{
		Protocol:  w.Protocol,
		OnMessage: func(from engine.Remote[M], m *M) error { return from.Send(m) },
		Loops:     s.Loops,
		Logger:    s.Logger,
		Limits: engine.DatagramLimits{
			MaxDatagramSize: s.Limits.MaxMessageSize, MaxQueuedOutput: s.Limits.MaxQueuedOutput, CloseTimeout: s.Limits.CloseTimeout,
		},
	}
}

func (w wire[M]) Decode(ctx context.Context, out io.Writer, input *capture.Input, maxMessageSize int) (err error) {
	printer := w.printer
	printer.Protocol, printer.MaxMessageSize = w.Protocol, maxMessageSize
	if path := w.traits.KeyLog; path != "" {
		if printer.Keys, err = capture.OpenKeyLog(path, w.keyLabel); err != nil {
			return fmt.Errorf("--key-log: %w", err)
		}
		defer printer.Keys.Close()
	}
	if input.Events != nil {
		return printer.PrintEvents(ctx, out, input.Events)
	}
	return input.Explain(printer.Print(ctx, out, input))
}
