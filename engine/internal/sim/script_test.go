package sim_test

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"time"

	"github.com/framewire-go/framewire/engine"
	"github.com/framewire-go/framewire/engine/internal/machine"
)

// This file turns a seed into a script, and shrinks a script that fails.

// tuning is tiny, so that a few hundred bytes reach every state.
var tuning = machine.Tuning{
	ReadSize: 512, Allowance: 128, MailboxSize: 1024, ChunkSize: 1024, DirectWrite: 64, SealBatchMin: 32,
	MinProgress: 64, StallTime: 700 * time.Millisecond, QuietTime: 200 * time.Millisecond,
}

const largestMessage = 7000

type mode uint8

const (
	onLoop mode = iota
	onWorkers
	withReceive
)

// setup is what holds for a whole run.
type setup struct {
	client, lockstep, onEnd, layer, tls bool
	mode                                mode
	workers, loops, codec               int
	limits                              engine.Limits
	peers                               []temper
}

func (s setup) String() string {
	l := s.limits
	return fmt.Sprintf("client %t, handlers %s (%d workers), %d loops, codec %d, lockstep %t, OnEnd %t, layer %t\n"+
		"budgets %d in and %d out, queue %d, high water %d, in flight %d, read timeout %v, connections %d, handshakes %d\npeers %+v",
		s.client, [...]string{"on the loop", "on workers", "by Receive"}[s.mode], s.workers, s.loops, s.codec, s.lockstep, s.onEnd, s.layer,
		l.InputBudget, l.OutputBudget, l.MaxQueuedOutput, l.OutputHighWater, l.MaxInFlight, l.ReadTimeout, l.MaxConnections, l.MaxHandshakes, s.peers)
}

// temper is the character of one peer.
type temper struct {
	// An honest peer sends and reads all it can before any time passes. Any other
	// does so only when the script says.
	honest bool

	// A peer that trickles ends the run by sending a byte now and then.
	trickles bool

	capacity     int           // of its socket
	compute      time.Duration // that its handshake takes a worker
	receiveAfter time.Duration // until the application first calls Receive
}

// verb is what one step of a script does.
type verb string

// What the peer or the scheduler does.
const (
	connect   verb = "connect"
	request   verb = "request"
	ping      verb = "ping"
	garble    verb = "garble"
	push      verb = "push"
	take      verb = "take"
	halfClose verb = "half-close"
	reset     verb = "reset"
	steps     verb = "steps"
	wait      verb = "wait"
	jump      verb = "jump" // time passes although goroutines could run
	meet      verb = "meet" // time passes until something is due, and the next step comes at that very moment
	shutdown  verb = "Shutdown"
)

// What the application does, in a handler or on a goroutine of its own.
const (
	nothing     verb = "nothing"
	send        verb = "Send"
	sendContext verb = "SendContext"
	broadcast   verb = "Broadcast"
	flush       verb = "Flush"
	forward     verb = "Forward"
	pause       verb = "Pause"
	closeBoth   verb = "Close"
	closeWrite  verb = "CloseWrite"
	abort       verb = "Abort"
	after       verb = "After"
	every       verb = "Every"
	setIdle     verb = "SetIdleTimeout"
	setRead     verb = "SetReadTimeout"
	call        verb = "Call"
	task        verb = "Go"
	orderedTask verb = "GoInOrder"
	reframe     verb = "SetDecoder"
	startTLS    verb = "StartTLS"
	slow        verb = "be slow"
	fail        verb = "fail"
	crash       verb = "panic"
)

// step is one line of a script. Each verb uses the fields that it needs.
type step struct {
	verb         verb
	peer, other  int
	count        int
	size         int // of the requests, or the bytes to push or take
	reply        int // the size of what the application sends
	time         time.Duration
	handler      verb   // what each request makes the handler do
	then         verb   // what the peer does right behind its requests
	interleaving uint64 // seeds the World's choices during the step
}

func (s step) String() string {
	return fmt.Sprintf("#%d %s {count %d, size %d, reply %d, time %v, handler %s, other #%d, then %s}",
		s.peer, s.verb, s.count, s.size, s.reply, s.time, s.handler, s.other, s.then)
}

type script struct {
	setup
	steps []step
}

func pick[T any](r *rand.Rand, among ...T) T { return among[r.IntN(len(among))] }

// someOf leaves out each rare verb with some chance. Runs then differ in kind, and
// many live long enough to reach deep states.
func someOf(r *rand.Rand, common []verb, rare ...verb) []verb {
	keep := pick(r, 2, 4, 8)
	return append(slices.DeleteFunc(rare, func(verb) bool { return r.IntN(keep) != 0 }), common...)
}

func newSetup(r *rand.Rand) setup {
	s := setup{
		client: r.IntN(3) == 0, lockstep: r.IntN(4) == 0, layer: r.IntN(3) == 0,
		mode: pick(r, onLoop, onWorkers), workers: 1 + r.IntN(3), loops: 1 + r.IntN(2), codec: r.IntN(4),
		limits: engine.Limits{
			InputBudget: pick(r, 1<<10, 4<<10, 16<<10, 0), OutputBudget: pick(r, 2<<10, 8<<10, 32<<10, 0),
			MaxQueuedOutput: pick(r, 600, 4000, 20000), OutputHighWater: pick(r, 200, 1500, 0),
			MaxInFlight: pick(r, 1, 3, 0), ReadTimeout: pick(r, 0, 0, 45*time.Second), HandshakeWorkers: 1,
			MaxConnections: pick(r, 3, 0, 0, 0, 0, 0), MaxHandshakes: pick(r, 2, 0, 0, 0, 0, 0),
		},
	}
	if s.client && r.IntN(2) == 0 {
		s.mode = withReceive
	}
	s.onEnd = s.mode != withReceive && r.IntN(3) == 0
	s.tls = !s.layer && r.IntN(24) == 0
	for range pick(r, 1, 2, 3, 4, 6, 6) {
		s.peers = append(s.peers, temper{
			honest: r.IntN(2) == 0, trickles: r.IntN(4) == 0, capacity: pick(r, 40, 300, 2000, 2000, 20000),
			compute: pick(r, 0, 0, 4*time.Second), receiveAfter: pick(r, 0, 0, time.Second, 3*time.Minute),
		})
	}
	return s
}

func newScript(seed uint64) script {
	r := rand.New(rand.NewPCG(seed, 0))
	s := script{setup: newSetup(r)}
	verbs := someOf(r,
		[]verb{request, request, request, request, push, push, take, steps, steps, wait},
		push, take, wait, jump, meet, meet, ping, garble, halfClose, halfClose, reset, shutdown, send, send, sendContext, broadcast,
		flush, pause, closeBoth, closeWrite, abort, after, every, setIdle, setRead, call, task)
	handlers := someOf(r,
		[]verb{send, send, nothing},
		send, forward, forward, slow, slow, pause, task, orderedTask, reframe, sendContext, broadcast, after,
		closeBoth, closeWrite, abort, fail, crash)
	if s.tls {
		handlers = append(handlers, startTLS, startTLS)
	}
	largest := pick(r, 20, 400, largestMessage, largestMessage)
	hoarding := r.IntN(8) == 0 // many large messages are unfinished at once
	size := func() int { return r.IntN(pick(r, 20, min(400, largest), largest)) }

	for i := range len(s.peers) + pick(r, 8, 20, 40) {
		next := step{
			verb: pick(r, verbs...), peer: r.IntN(len(s.peers)), other: r.IntN(len(s.peers)),
			count: pick(r, 1, 1, 2, 3, 8), size: size(), reply: size(), handler: pick(r, handlers...), interleaving: r.Uint64(),
			time: pick(r, 0, time.Millisecond, 150*time.Millisecond, time.Second, time.Second, 3*time.Second, pick(r, 25*time.Second, 70*time.Second, 130*time.Second)),
		}
		if next.then = nothing; r.IntN(16) == 0 {
			next.then = pick(r, halfClose, reset)
		}
		if hoarding && next.verb == request {
			next.size = largestMessage - next.size/8
		}
		if next.size > 1000 {
			next.count = min(next.count, 2)
		}
		if i < len(s.peers) {
			next.verb, next.peer = connect, i
		}
		s.steps = append(s.steps, next)
	}
	return s
}

// shrink drops steps, and repeats within a step, for as long as s still fails.
func shrink(s script, fails func(script) bool) script {
	for progress := true; progress; {
		progress = false
		for i := len(s.steps) - 1; i >= 0; i-- {
			without := script{s.setup, slices.Delete(slices.Clone(s.steps), i, i+1)}
			once := script{s.setup, slices.Clone(s.steps)}
			once.steps[i].count = 1
			if fails(without) {
				s, progress = without, true
			} else if s.steps[i].count > 1 && fails(once) {
				s, progress = once, true
			}
		}
	}
	return s
}
