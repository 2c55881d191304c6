package loadgen

import (
	"context"
	"time"

	"github.com/framewire-go/framewire/codec"
	"github.com/framewire-go/framewire/internal/excerpt"
)

const (
	// maxReply is the largest reply, unless the payloads are larger.
	maxReply = 64 << 20

	// closeTimeout is how long a connection that is done may take to flush.
	closeTimeout = time.Second
)

// Workload is what [Run] must know about a protocol. Its functions are called
// for every message, on many goroutines at once but never twice at once for one
// connection. They must not block.
type Workload[M any] struct {
	// Protocol is what the client speaks. It is required.
	Protocol codec.Protocol[M]

	// Build makes *m the message for r. It is required. Each connection reuses
	// one m, which still holds its previous request. Before a run, Build is also
	// given samples of a scenario's messages, which are encoded but not sent.
	Build func(m *M, r Request)

	// Check reports whether reply, which it borrows, is the right answer to r.
	// It is required with VerifyReplies, unless there is a scenario. A reply that
	// fails is then checked against neighbouring requests, to tell a corrupted
	// reply from a missing, duplicated or reordered one. Over UDP, Check is also
	// what finds the request that a reply belongs to.
	Check func(reply *M, r Request) bool

	// Ignore picks out the messages that answer no request, such as greetings
	// and heartbeats. A scenario's respond and receive still see them. Nil means
	// that there are none.
	Ignore func(m *M) bool

	// Describe shows the first wrong reply in the report. Nil leaves that to Text.
	Describe func(reply *M) string

	// Text returns a message as the bytes that a scenario's conditions are
	// applied to. It may return a view of m, or build them in *buffer, which is
	// the connection's own. A scenario and ReplySize require it.
	Text func(m *M, buffer *[]byte) []byte

	// IsError picks out the replies with which a server reports a failure. Such
	// a reply fails its request, unless Check or a scenario's condition accepts
	// it. Nil means that the protocol has none.
	IsError func(reply *M) bool

	// ReplySize is for a protocol without message boundaries, whose messages are
	// whatever bytes have arrived. It returns the size of the reply to r, which
	// must be above zero. The bytes are cut accordingly, and Build turns each
	// piece into a message for Check. A scenario gives its own sizes. Over UDP it
	// is never called, since a datagram is one message.
	ReplySize func(r Request) int

	// Split is for a protocol whose commands are written one to a line. It returns the
	// first command in text, without its line end, and what follows that. A scenario's
	// send is then as many messages as it has commands, each with a reply of its own.
	// Split is called before the run, with a letter in place of each placeholder.
	Split func(text []byte) (command, rest []byte)

	// ProtocolFor, if set, makes the protocol of each connection, for a handshake that
	// differs between them. Protocol then stands for them all in the checks before the
	// run. fill returns text with a scenario's placeholders filled in for the connection,
	// each passed through escape unless that is nil. It works without a scenario too.
	ProtocolFor func(fill func(text string, escape func(string) string) string) codec.Protocol[M]
}

// Request identifies one request.
type Request struct {
	// Connection is below Config.Connections, and differs between shards.
	Connection int

	// Seq counts the connection's requests from zero, and carries on when the
	// connection is dialled again.
	Seq uint64

	// Payload is generated or comes from Config.Payloads, and stays valid. From a
	// scenario, it is valid until the connection's next Build, and over UDP until
	// its next Build or Check. It must not be changed.
	Payload []byte

	// Binary is set if a scenario gave the payload as hex or as a file, for
	// protocols that tell text from binary data.
	Binary bool
}

// Run puts load on a server, and returns what it measured.
//
// It returns an error if the settings are wrong, the first connection fails, a
// request cannot be encoded, or ctx ends before the load begins. If something had
// been measured by then, it returns that too, with [Result.Aborted] set. If ctx ends
// later, the result covers the run until then, and there is no error. Call
// [Result.Err] to learn whether the server passed.
func Run[M any](ctx context.Context, config Config, w Workload[M]) (*Result, error) {
	if err := config.Validate(); err != nil {
		return nil, err
	}
	config = config.withDefaults()
	s, err := newScript(w, &config)
	if err != nil {
		return nil, err
	}
	if err := checkSources(config.Sources); err != nil {
		return nil, err
	}
	var ports portPicker
	return runOrSearch(config, func(c Config) (*Result, error) {
		if s.datagrams {
			return runOverUDP(ctx, c, s, &ports)
		}
		return runOverStreams(ctx, c, s)
	})
}

func (w *Workload[M]) isError(m *M) bool { return w.IsError != nil && w.IsError(m) }

// describe shows a message in an error.
func (w *Workload[M]) describe(m *M) string {
	if w.Describe != nil {
		return w.Describe(m)
	}
	return w.show(m)
}

// show is describe for a transcript, which prefers the bytes.
func (w *Workload[M]) show(m *M) string {
	switch {
	case w.Text != nil:
		return excerpt.Of(w.Text(m, new([]byte)))
	case w.Describe != nil:
		return w.Describe(m)
	}
	return "another message"
}
