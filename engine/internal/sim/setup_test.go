package sim_test

import (
	"fmt"
	"math/rand/v2"
	"strings"
	"time"

	"github.com/framewire-go/framewire/engine"
	"github.com/framewire-go/framewire/engine/internal/machine"
)

// This file chooses what holds for a whole run: the endpoint, its protocol and its
// peers.

// tuning is tiny, so that a few hundred bytes reach every state.
var tuning = machine.Tuning{
	ReadSize: 512, Allowance: 128, MailboxSize: 1024, ChunkSize: 1024, DirectWrite: 64, SealBatchMin: 32,
	TransferSize: 500, MaxStreams: 6, StreamsHighWater: 3,
	MinProgress: 64, StallTime: 700 * time.Millisecond, Patience: time.Second, QuietTime: 200 * time.Millisecond,
	Grace: 500 * time.Millisecond, TimeSlice: time.Millisecond,
}

const largestMessage = 7000

type mode uint8

const (
	onLoop mode = iota
	onWorkers
	withReceive
)

func (m mode) String() string { return [...]string{"on the loop", "on workers", "by Receive"}[m] }

// theme is what a script has more of than chance would give it.
type theme string

const (
	mixed      theme = "mixed"
	hoarding   theme = "hoarding"  // many large messages are unfinished or unhandled at once
	downloads  theme = "downloads" // all large output comes from SendContext
	pressure   theme = "pressure"  // large replies to steady readers fill the output budget
	fanOut     theme = "fan-out"
	tasks      theme = "tasks"
	calls      theme = "calls"
	pipelines  theme = "pipelines"
	departures theme = "departures" // peers leave while work for them goes on
	streams    theme = "files and readers"
	topics     theme = "topics"
	relay      theme = "relay" // a crowd forwards to one connection
)

// setup is what holds for a whole run.
type setup struct {
	theme theme

	client, lockstep, onEnd bool
	selects, proxied        bool // Server.Select and Server.TrustedProxies are set
	bare                    bool // there is neither OnOpen nor OnMessage, so Close waits
	replyIDs                bool // or else answers come in order
	mode                    mode
	workers, loops          int
	limits                  engine.Limits

	codec      codecKind
	expands    bool // the codec is an Expander and a Finisher
	cipher     cipher
	byteStream bool // the cipher takes any piece of the stream
	greets     bool // there is an innermost Layer, which retires after its handshake
	carries    bool // or else is a Carrier
	tls        bool // handlers may call StartTLS
	final      finality

	slow    engine.SlowPolicy
	backlog int

	peers []temper
}

func (s setup) String() string {
	var b strings.Builder
	l := s.limits
	fmt.Fprintf(&b, "%s: client %t, handlers %v (%d workers), %d loops, lockstep %t, OnEnd %t, Select %t\n",
		s.theme, s.client, s.mode, s.workers, s.loops, s.lockstep, s.onEnd, s.selects)
	fmt.Fprintf(&b, "%v codec (expands %t) over %v (byte stream %t), greeting %t (carries %t)\n", s.codec, s.expands, s.cipher, s.byteStream, s.greets, s.carries)
	fmt.Fprintf(&b, "budgets %d in and %d out, queue %d, high water %d, in flight %d, read timeout %v, connections %d, handshakes %d",
		l.InputBudget, l.OutputBudget, l.MaxQueuedOutput, l.OutputHighWater, l.MaxInFlight, l.ReadTimeout, l.MaxConnections, l.MaxHandshakes)
	fmt.Fprintf(&b, "\nOnOpen %t, ReplyID %t, calls %d, a close is final for %s", !s.bare, s.replyIDs, l.MaxCalls, s.final)
	fmt.Fprintf(&b, ", slow policy %d, backlog %d", s.slow, s.backlog)
	for id, t := range s.peers {
		fmt.Fprintf(&b, "\n#%d %+v", id, t)
	}
	return b.String()
}

// paceInterval is short enough, and every pace high enough, that a steady reader
// never stalls.
const paceInterval = 300 * time.Millisecond

// temper is the character of one peer.
type temper struct {
	// An honest peer sends and reads all it can before any time passes. Any other
	// does so only when the script says.
	honest bool

	// An honest peer with a pace reads only that many bytes in each paceInterval.
	pace int

	// A peer that trickles ends the run by sending a byte now and then.
	trickles bool

	// Where answers come in order, a backend sends no requests, and only a backend is called.
	backend bool

	watches bool // the application asks for the context in OnOpen

	capacity     int           // of its socket
	ownLimit     int           // for SetMaxQueuedOutput
	disk         time.Duration // that a slow transfer takes
	compute      time.Duration // that its handshake takes a worker
	receiveAfter time.Duration // until the application first calls Receive

	wide         bool // it speaks the second of Select's protocols
	proxyVersion int  // of its PROXY header, or zero

	// A wrapper around its socket takes some time to prepare, and may fail to.
	wrapped, prepareFails bool
	prepare               time.Duration
}

func (t temper) prompt() bool { return t.honest && t.pace == 0 }

func (t temper) steady() bool { return t.honest && t.pace > 0 }

func newSetup(r *rand.Rand, theme theme, client bool) setup {
	s := setup{
		theme: theme, client: client, lockstep: r.IntN(4) == 0,
		mode: pick(r, onLoop, onWorkers), workers: 1 + r.IntN(3), loops: 1 + r.IntN(2),
		limits: engine.Limits{
			InputBudget: pick(r, 1<<10, 4<<10, 16<<10, 0), OutputBudget: pick(r, 2<<10, 8<<10, 32<<10, 0),
			MaxQueuedOutput: pick(r, 600, 4000, 20000), OutputHighWater: pick(r, 200, 1500, 0),
			MaxInFlight: pick(r, 1, 3, 0), ReadTimeout: pick(r, 0, 0, 45*time.Second), HandshakeWorkers: 1,
			MaxCalls:       pick(r, 1, 3, 0, 0),
			MaxConnections: pick(r, 3, 0, 0, 0, 0, 0), MaxHandshakes: pick(r, 2, 0, 0, 0, 0, 0),
		},
		codec: pick(r, stateful, stateless, verbatim, vectored), expands: r.IntN(3) == 0,
		cipher: pick(r, plaintext, plaintext, plaintext, records, cbc), byteStream: r.IntN(2) == 0, greets: r.IntN(6) == 0,
	}
	if s.client && r.IntN(2) == 0 {
		s.mode = withReceive
	}
	s.onEnd = s.mode != withReceive && r.IntN(3) == 0
	s.carries = s.greets && r.IntN(2) == 0
	s.tls = s.cipher == plaintext && !s.greets && r.IntN(20) == 0
	s.selects, s.proxied = !s.client && r.IntN(5) == 0, !s.client && r.IntN(6) == 0
	s.replyIDs, s.final = r.IntN(4) > 0, pick(r, notFinal, notFinal, finalCodec, finalLayer)
	if s.final == finalLayer && s.cipher == plaintext && !s.greets {
		s.final = finalCodec
	}
	s.slow, s.backlog = pick(r, engine.CloseSlow, engine.DropMessages, engine.KeepLatest, engine.KeepLatest), pick(r, 0, 0, 300)
	peers := pick(r, 1, 2, 3, 4, 6, 6)
	switch s.theme {
	case relay:
		peers = 12
		s.limits.MaxConnections, s.limits.MaxHandshakes = 0, 0
	case pressure:
		s.limits.OutputBudget, peers = pick(r, 2<<10, 8<<10, 16<<10), max(peers, 3)
	case calls:
		s.replyIDs = r.IntN(3) > 0
	case pipelines:
		s.mode, s.workers, s.lockstep, peers = onWorkers, pick(r, 1, 1, 2), false, min(peers, 3)
	case downloads:
		s.limits.OutputBudget = pick(r, 16<<10, 32<<10) // far more than one message for each peer
	}
	s.bare = s.mode == withReceive && r.IntN(3) == 0
	for range peers {
		s.peers = append(s.peers, newTemper(r, &s))
	}
	return s
}

func newTemper(r *rand.Rand, s *setup) temper {
	t := temper{
		honest: r.IntN(5) < 3, trickles: r.IntN(4) == 0, capacity: pick(r, 40, 300, 2000, 2000, 20000),
		compute: pick(r, 0, 0, longestCompute), receiveAfter: pick(r, 0, 0, time.Second, 3*time.Minute),
		wide: s.selects && r.IntN(2) == 0, wrapped: r.IntN(6) == 0,
		backend: !s.replyIDs && len(s.peers)%2 == 1, watches: r.IntN(2) == 0,
		ownLimit: pick(r, 0, 0, 0, 0, 0, 400, 8000), disk: pick(r, 0, 0, time.Millisecond, time.Second),
	}
	if s.theme == relay && len(s.peers) > 0 {
		t.honest, t.compute, t.receiveAfter, t.wrapped = true, 0, 0, false
	}
	if t.honest {
		t.pace = pick(r, 0, 0, 0, 150, 1000)
	}
	if s.theme == pressure && r.IntN(3) > 0 {
		t.honest, t.pace, t.capacity = true, pick(r, 150, 150, 1000), min(t.capacity, 2000)
	}
	if s.proxied {
		t.proxyVersion = r.IntN(3)
	}
	if t.wrapped {
		t.prepare, t.prepareFails = pick(r, 0, 0, 0, 0, time.Second, time.Second, 2*handshakeTimeout), r.IntN(10) == 0
	}
	return t
}
