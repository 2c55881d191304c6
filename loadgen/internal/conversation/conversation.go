// Package conversation plays a scenario on one connection. It does no I/O and reads no
// clock: its [Host] hands it messages and the time, and is told what to send and what
// became of each request.
//
// A message that arrives is first offered to the scenario's respond, receive and ignore
// (unasked.go). Any other is part of a reply. The connection's pairing finds the call that
// it belongs to (by_order.go, by_id.go, by_content.go), and the call gathers and judges
// the reply (reply.go). Then the call's next step is sent, or its request ends.
package conversation

import (
	"math"
	"time"

	"github.com/framewire-go/framewire/loadgen/internal/match"
	"github.com/framewire-go/framewire/loadgen/internal/scenario"
)

// always is a time by which every request has been sent.
const always = time.Duration(math.MaxInt64)

// Cause is a kind of error. The values are those of package loadgen.
type Cause string

// The causes that a Conversation finds by itself.
const (
	Mismatch   Cause = "mismatch"
	Rejected   Cause = "rejected"
	Unexpected Cause = "unexpected"
	Duplicated Cause = "duplicated"
	Reordered  Cause = "reordered"
	Missing    Cause = "missing"
)

// Host is the connection that a Conversation runs on. Times count from the start of the
// measurement.
type Host interface {
	// Send borrows one message of a step. It reports false if the connection is closing.
	Send(message []byte, step *scenario.Step, seq uint64) bool

	// Congested reports whether the server has left a great deal of output unread.
	Congested() bool

	// SetUp is told the outcome of the connect steps.
	SetUp(err *SetupError)

	// Rest holds the next request back for a think time.
	Rest(now, think time.Duration)

	// StepEnded is told of each step of a flow, and RequestEnded of each request. The cause
	// is empty for a success.
	StepEnded(cause Cause, request Span, part int, due, now time.Duration)
	RequestEnded(cause Cause, request Span, now time.Duration)

	// Counted is told of a reply of a kind that the scenario counts.
	Counted(request Span, part int, now time.Duration)

	// Received is told of a push, which was due at a time that is known if it is stamped.
	Received(part int, due time.Duration, stamped bool, now time.Duration)

	// Paired is told of each reply that was late, reordered or repeated, where those are no errors.
	Paired(outcome match.Outcome, start time.Duration)

	// Error counts an error that ends no request.
	Error(cause Cause, now time.Duration)

	// ShowFailure describes the message at hand, which the protocol marks as an error.
	ShowFailure() string

	// Explain offers the details of an error, in case it is the first of its cause.
	Explain(cause Cause, details func() string)
}

// Span identifies a request to the Host.
type Span struct {
	Start time.Duration // from when its latency counts
	Size  int32         // the bytes that it has sent
	Part  int32         // its index in Scenario.Parts
}

// Message is one that has arrived, or some bytes of a protocol without messages.
type Message struct {
	Text    []byte // borrowed
	Failure bool   // the protocol marks it as an error
	Unasked bool   // the protocol marks it as no reply
}

// Settings are what the connections of a run share.
type Settings struct {
	Scenario *scenario.Scenario // as fitted to Framing
	Framing  scenario.Framing
	Seed     uint64
	Verify   bool // the conditions of requests apply

	// Connections carry requests, and Idle ones do not. Both are of all shards.
	Connections, Idle int
}

// Conversation is one connection's place in a scenario. It outlives the sockets that
// carry it, and is for one goroutine at a time.
type Conversation struct {
	Settings
	host       Host
	connection uint64
	epoch      *int64
	values     scenario.Values

	setup   setup
	pairing pairing
	byID    *byID // the same, or nil
	spare   []*call

	unasked    uint64        // how many responses and heartbeats have been sent
	aside      scenario.Turn // of the latest of those
	cutter     cutter
	sendBuffer []byte
}

// pairing keeps the calls that wait, and finds the one that a message answers.
type pairing interface {
	await(k *call) // its step has been sent
	take(m Message, now time.Duration)

	// expire fails the calls whose steps were sent by the given time. It reports whether that
	// leaves the rest unable to be paired.
	expire(cause Cause, sentBy, now time.Duration) (broken bool)

	// ambiguous reports whether a reply has been right for more than one call.
	ambiguous() bool
}

// New returns the Conversation of the connection with the given number. *epoch is
// the start of the measurement in Unix nanoseconds, and may change while no request is under way.
func New(host Host, s *Settings, connection int, epoch *int64) *Conversation {
	c := &Conversation{Settings: *s, host: host, connection: uint64(connection), epoch: epoch, values: s.Scenario.NewValues(s.Seed, connection, epoch)}
	switch {
	case s.Scenario.HasIDs():
		c.byID = &byID{Conversation: c}
		c.pairing = c.byID
	case s.Framing.Datagrams:
		c.pairing = &byContent{Conversation: c}
	default:
		c.pairing = &byOrder{Conversation: c}
	}
	return c
}

// Receive deals with a message that was read at the given time.
func (c *Conversation) Receive(m Message, now time.Duration) {
	switch {
	case c.Framing.Bytes:
		c.cut(m.Text, now)
	case c.takeUnasked(m.Text, now) || m.Unasked:
	default:
		c.takeReply(m, now)
	}
}

func (c *Conversation) takeReply(m Message, now time.Duration) {
	switch {
	case c.setup.call.Step != nil:
		c.takeSetupReply(m, now)
	case c.setup.done && !c.Framing.OneWay:
		c.pairing.take(m, now)
	}
}

// Expire fails the requests whose latest steps were sent by the given time. If it reports
// true, it has failed the rest too, and later replies cannot be paired: dial again.
func (c *Conversation) Expire(cause Cause, sentBy, now time.Duration) (broken bool) {
	return c.pairing.expire(cause, sentBy, now)
}

// Abandon ends the connect steps, and fails every request that is under way.
func (c *Conversation) Abandon(cause Cause, now time.Duration) {
	c.setup.call.Step, c.setup.done = nil, false
	c.pairing.expire(cause, always, now)
}

// PairedByOrder reports whether a reply has been right for more than one request.
func (c *Conversation) PairedByOrder() bool { return c.pairing.ambiguous() }

// lanes returns how many connections there are in all.
func (c *Conversation) lanes() uint64 { return uint64(c.Connections + c.Idle) }
