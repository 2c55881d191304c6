// Package capture prints recorded traffic as JSON lines.
//
// An [Input] holds either one direction of one connection, or whole connections
// as packets or as a text dump. Each direction is a stream, whose bytes take the
// path they take in the engine: up through the protocol's Layers, if it has any,
// and into its Codec. Only the unfinished messages are held. A UDP datagram is a
// short stream of its own.
package capture

import (
	"bufio"
	"cmp"
	"context"
	"errors"
	"io"
	"iter"
	"math"

	"github.com/framewire-go/framewire/cmd/framewire/internal/capture/flow"
	"github.com/framewire-go/framewire/codec"
)

const (
	readSize     = 64 << 10
	maxHandshake = 64 << 10
	defaultLimit = 16 << 20
	noLimit      = math.MaxInt / 4 // leaves a Codec room to add its overhead

	// minBudget bounds the unfinished messages of all streams together. A larger
	// limit on one message raises it.
	minBudget = 256 << 20
)

// Printer says how to read and show a protocol.
type Printer[M any] struct {
	// Protocol must need no bytes from the other direction.
	Protocol codec.Protocol[M]

	// Keys, if set, holds the secrets of encrypted connections. Once a connection's
	// secret is found, WithSecret gives its protocol.
	Keys       *KeyLog
	WithSecret func(secret []byte) codec.Protocol[M]

	// MaxMessageSize bounds a message's payload, and its number of frames. Zero
	// means 16 MiB, and a negative value turns the limit off.
	MaxMessageSize int

	// Describe adds a message's fields to its line.
	Describe func(*Line, *M) error

	// DescribeClose adds the details of a Layer's error that matches
	// codec.ErrPeerClosed. Nil adds none.
	DescribeClose func(*Line, error)

	// Resume returns the first place in bytes after a gap where a message is sure
	// to start, or -1. Nil means that the protocol has no such places, and the rest
	// of a stream is skipped.
	Resume func([]byte) int

	// DatagramHint, if set, is added to the fault of a datagram that ends inside a message.
	DatagramHint string
}

// job is what the streams of one capture share.
type job[M any] struct {
	Printer[M]
	ctx    context.Context
	env    codec.Env
	out    *bufio.Writer
	line   Line
	held   int // bytes that all streams hold
	budget int

	// Of a capture of packets.
	conns              map[*flow.Conn]*connection[M]
	streams, datagrams tally
}

func (p Printer[M]) newJob(ctx context.Context, w io.Writer) *job[M] {
	limit := cmp.Or(p.MaxMessageSize, defaultLimit)
	if limit < 0 || limit > noLimit {
		limit = noLimit
	}
	return &job[M]{
		Printer: p,
		ctx:     ctx,
		env:     codec.Env{MaxMessageSize: limit, MaxFrames: limit, Control: io.Discard},
		out:     bufio.NewWriterSize(w, readSize),
		budget:  max(minBudget, 4*limit),
		conns:   map[*flow.Conn]*connection[M]{},
	}
}

// Print writes a line to w for everything in r, which is one direction of one
// connection, as soon as it has been read. If the stream is malformed or
// truncated, the error gives the offset and the cause.
func (p Printer[M]) Print(ctx context.Context, w io.Writer, r io.Reader) error {
	if p.Protocol.Err != nil {
		return p.Protocol.Err
	}
	c := &connection[M]{job: p.newJob(ctx, w)}
	defer c.release()
	s := c.stream(flow.Client)
	for chunk := make([]byte, readSize); ; {
		n, readErr := r.Read(chunk)
		err := c.feed(flow.Client, chunk[:n])
		switch {
		case err != nil || readErr == nil:
		case readErr == io.EOF:
			err = s.finish(true)
		default:
			err = position{wire: s.fed}.wrap(readErr)
		}
		if flushErr := c.out.Flush(); flushErr != nil {
			return flushErr
		}
		if err != nil || readErr != nil {
			return err
		}
	}
}

// PrintEvents is Print for whole connections and for datagrams. A fault or a gap becomes
// a line and does not disturb the others, and the error at the end counts them.
func (p Printer[M]) PrintEvents(ctx context.Context, w io.Writer, events iter.Seq2[flow.Event, error]) error {
	if p.Protocol.Err != nil {
		return p.Protocol.Err
	}
	j := p.newJob(ctx, w)
	for e, err := range events {
		switch {
		case err != nil:
			return err
		case e.Kind == flow.UDP:
			j.printDatagram(e)
		default:
			j.printSegment(e)
		}
		if err := j.out.Flush(); err != nil {
			return err
		}
	}
	return errors.Join(j.streams.err("streams"), j.datagrams.err("datagrams"))
}

// printSegment hands an event to its connection.
func (j *job[M]) printSegment(e flow.Event) {
	c := j.conns[e.Conn]
	if c == nil {
		c = &connection[M]{job: j, conn: e.Conn}
		j.conns[e.Conn] = c
	}
	if c.handle(e); e.Kind == flow.Closed {
		c.release()
		delete(j.conns, e.Conn)
	}
}
