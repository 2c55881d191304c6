package loadgen

import (
	"context"
	"errors"
	"slices"
	"time"

	"github.com/framewire-go/framewire/codec"
	"github.com/framewire-go/framewire/engine"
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
	// one m, which still holds its previous request.
	Build func(m *M, r Request)

	// Check reports whether reply, which it borrows, is the right answer to r.
	// It is required with VerifyReplies, unless there is a scenario. A reply that
	// fails is then checked against neighbouring requests, to tell a corrupted
	// reply from a missing, duplicated or reordered one. Over UDP, Check is also
	// what finds the request that a reply belongs to.
	Check func(reply *M, r Request) bool

	// Ignore picks out the messages that answer no request, such as greetings
	// and heartbeats. Nil means that there are none.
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
// It returns an error only if there is no result: the settings are wrong, the
// first connection fails, a request cannot be encoded, or ctx ends before the
// load begins. If ctx ends later, the result covers the run until then. Call
// [Result.Err] to learn whether the server passed.
func Run[M any](ctx context.Context, config Config, w Workload[M]) (*Result, error) {
	if err := config.Validate(); err != nil {
		return nil, err
	}
	config = config.withDefaults()
	if err := w.prepare(&config); err != nil {
		return nil, err
	}
	if err := checkSources(config.Sources); err != nil {
		return nil, err
	}
	if config.overUDP() {
		return runOverUDP(ctx, config, w)
	}
	payloads, transcript := newPayloads(&config), newTranscript(config.Debug)
	return runOrSearch(config, func(c Config) (*Result, error) {
		r := newRun(c)
		d := &dialer[M]{Workload: w, payloads: payloads, run: r, oneWay: c.Replies == NoReplies, transcript: transcript}
		r.medium.listens, r.medium.explainFirstFailure, r.medium.diagnose = !d.oneWay, r.explainFirstFailure, r.diagnose
		d.configureClient()
		r.addLanes(d.newLink)
		return r.execute(ctx, d.shutdown)
	})
}

// prepare checks that w has what c needs, and adapts it to c.
func (w *Workload[M]) prepare(c *Config) (err error) {
	switch {
	case w.Protocol.Err != nil:
		return w.Protocol.Err
	case w.Protocol.NewCodec == nil || w.Build == nil:
		return errors.New("loadgen: the Workload needs a Protocol and Build")
	case w.Check == nil && c.Replies == VerifyReplies && c.Scenario == nil:
		return errors.New("loadgen: the Workload needs Check, unless Config.Replies is CountReplies or NoReplies")
	case w.Text == nil && (c.Scenario != nil || w.ReplySize != nil):
		return errors.New("loadgen: the Workload needs Text, for a scenario or for ReplySize")
	case w.ReplySize != nil && c.Scenario == nil && c.MinSize == 0:
		return errors.New("loadgen: an empty request would send nothing, since this protocol has no framing")
	case slices.Contains(c.targets(), ""):
		return errors.New("loadgen: Config.Addr is empty")
	}
	if c.Replies != VerifyReplies {
		w.Check = nil
	}
	if c.CRLF {
		if w.Protocol, err = withCRLF(w.Protocol); err != nil {
			return err
		}
	}
	if c.Scenario != nil && !c.overUDP() {
		return c.Scenario.checkFraming(w.ReplySize != nil, c.Replies)
	}
	return nil
}

func (w *Workload[M]) isError(m *M) bool { return w.IsError != nil && w.IsError(m) }

func (w *Workload[M]) describe(m *M) string {
	switch {
	case w.Describe != nil:
		return w.Describe(m)
	case w.Text != nil:
		return quote(w.Text(m, new([]byte)))
	}
	return "another message"
}

// dialer is what the links of one run share.
type dialer[M any] struct {
	Workload[M]
	payloads   payloads
	oneWay     bool
	transcript *transcript // nil without Config.Debug
	run        *run
	client     engine.Client[M]
}

func (d *dialer[M]) configureClient() {
	const off, headers = -1, 64 << 10
	c := &d.run.config
	d.client.Protocol, d.client.TLS, d.client.Loops = d.Protocol, c.TLS, c.Loops
	d.client.OnMessage, d.client.Dialer = d.receive, dialFromSource
	// The lanes bound and time the requests themselves, and count the failures.
	d.client.Limits = engine.Limits{
		MaxMessageSize: max(maxReply, c.MaxSize+headers), HandshakeTimeout: c.Timeout, CloseTimeout: closeTimeout,
		MaxConnections: off, InputBudget: off, OutputBudget: off, IdleTimeout: off, MessageTimeout: off, WriteTimeout: off,
	}
}

func (d *dialer[M]) shutdown() {
	ctx, cancel := context.WithTimeout(context.Background(), 2*closeTimeout)
	defer cancel()
	_ = d.client.Shutdown(ctx) // every request is accounted for, so being cut off loses nothing
}

func (d *dialer[M]) newLink(id int) *lane {
	k := &link[M]{dialer: d, firstPayload: d.payloads.first(id)}
	k.init(d.run, k, id)
	if c := &d.run.config; c.Scenario != nil {
		k.player = newPlayer(c, id)
	}
	if id == d.run.config.Shard {
		k.transcript = d.transcript
	}
	return &k.lane
}
