package main

import (
	"context"
	"io"

	"github.com/framewire-go/framewire/cmd/framewire/internal/capture"
	"github.com/framewire-go/framewire/codec"
	"github.com/framewire-go/framewire/loadgen"
)

// driver is what the commands do with a protocol, whatever its message type.
// Each method stands in its command's file.
type driver interface {
	err() error
	textOnly() bool
	overWebSocket(*protocolFlags) driver
	load(ctx context.Context, job *loadJob) (*loadgen.Result, error)
	echoServer(echoSettings) server
	datagramEchoServer(echoSettings) datagramServer
	decode(ctx context.Context, w io.Writer, job *decodeJob) error
}

// wire is the driver of a protocol whose messages are of type M.
type wire[M any] struct {
	protocol codec.Protocol[M]

	// put makes *m carry r's payload, and carries reports whether m does. They
	// run for every message of a load test, and do not allocate once m is warm.
	put     func(m *M, r loadgen.Request)
	carries func(m *M, r loadgen.Request) bool

	// payload returns what m carries: a view of it, or bytes built in *buffer.
	payload func(m *M, buffer *[]byte) []byte

	// isError reports whether a reply says that its request failed. It may be nil.
	isError func(m *M) bool

	// stream is set if the protocol does not say where a message ends.
	stream bool

	// text is set if a payload must hold no CR or LF.
	text bool

	// These are as in [capture.Printer]. keyLabel starts the protocol's lines in a
	// key log.
	describe      func(*capture.Line, *M) error
	describeClose func(*capture.Line, error)
	resume        func([]byte) int
	withSecret    func([]byte) codec.Protocol[M]
	keyLabel      string
}

func (w wire[M]) err() error { return w.protocol.Err }
