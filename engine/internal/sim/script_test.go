package sim_test

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"time"
)

// This file turns a seed into a script, and shrinks a script that fails.

// verb is what one step of a script does.
type verb string

// What the peer or the scheduler does.
const (
	connect   verb = "connect"
	request   verb = "request"
	pipeline  verb = "pipeline"
	farewell  verb = "close frame"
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
	nothing      verb = "nothing"
	send         verb = "Send"
	sendContext  verb = "SendContext"
	download     verb = "download" // a stream of SendContext, on a goroutine of its own
	broadcast    verb = "Broadcast"
	sendFile     verb = "SendFile"
	sendReader   verb = "SendReader"
	join         verb = "Join"
	leave        verb = "Leave"
	publish      verb = "Publish"
	afterFlush   verb = "AfterFlush"
	flush        verb = "Flush"
	forward      verb = "Forward"
	pause        verb = "Pause"
	closeBoth    verb = "Close"
	closeWrite   verb = "CloseWrite"
	abort        verb = "Abort"
	after        verb = "After"
	every        verb = "Every"
	setIdle      verb = "SetIdleTimeout"
	setRead      verb = "SetReadTimeout"
	call         verb = "Call"
	callAsync    verb = "CallAsync"
	callPaused   verb = "Call during Pause"
	reserve      verb = "Reserve"
	proxy        verb = "proxy" // Reserve, and CallAsync on the other connection
	awaitContext verb = "await the context"
	task         verb = "Go"
	orderedTask  verb = "GoInOrder"
	reframe      verb = "SetDecoder"
	setEncoder   verb = "SetEncoder"
	startTLS     verb = "StartTLS"
	slow         verb = "be slow"
	fail         verb = "fail"
	crash        verb = "panic"
)

// step is one line of a script. Each verb uses the fields that it needs.
type step struct {
	verb         verb
	beside       bool // it is for the Client on the Server's loops
	peer, other  int
	count        int
	size         int // of the requests, or the bytes to push or take
	reply        int // the size of what the application sends
	time         time.Duration
	handler      verb   // what each request makes the handler do
	then         verb   // what the peer does right behind its requests
	interleaving uint64 // seeds the World's choices during the step

	work    verb // what a task does before it replies
	filling filling
	cancels bool // the context of a call ends after the step's time
	stride  int  // one in so many requests of a pipeline is for the handler

	fails bool // the source of a file or a reader does

	compressed bool   // the requests, if the codec expands
	download   int    // the size of a download's messages
	burst      int    // how many broadcasts follow each other
	leftOut    uint16 // a bit for each connection that they are not for
	between    bool   // the other connection is sent a message after the first of them
}

func (s step) String() string {
	text := fmt.Sprintf("#%d %s {count %d, size %d, reply %d, time %v, handler %s, other #%d, then %s, compressed %t",
		s.peer, s.verb, s.count, s.size, s.reply, s.time, s.handler, s.other, s.then, s.compressed)
	if slices.ContainsFunc([]verb{broadcast, publish, join, sendFile, sendReader}, func(v verb) bool { return v == s.verb || v == s.handler }) {
		text += fmt.Sprintf(", burst %d, left out %06b, between %t", s.burst, s.leftOut, s.between)
	}
	return text + fmt.Sprintf(", work %s, filled %s, cancels %t, stride %d, fails %t}", s.work, s.filling, s.cancels, s.stride, s.fails)
}

type script struct {
	setup
	beside *setup // of a Client on the Server's loops, or nil
	steps  []step
}

func pick[T any](r *rand.Rand, among ...T) T { return among[r.IntN(len(among))] }

// someOf leaves out each rare verb with some chance. Runs then differ in kind, and
// many live long enough to reach deep states.
func someOf(r *rand.Rand, common []verb, rare ...verb) []verb {
	keep := pick(r, 2, 4, 8)
	return append(slices.DeleteFunc(rare, func(verb) bool { return r.IntN(keep) != 0 }), common...)
}

func newScript(seed uint64) script {
	r := rand.New(rand.NewPCG(seed, 0))
	theme := pick(r, mixed, mixed, mixed, mixed, hoarding, downloads, pressure, fanOut, tasks, calls, calls, pipelines, departures, streams, topics)
	if r.IntN(40) == 0 {
		theme = relay
	}
	s := newScriptFor(r, newSetup(r, theme, r.IntN(3) == 0))
	if theme == calls && !s.client && r.IntN(3) == 0 {
		s.addClient(r)
	}
	return s
}

// addClient mixes in the script of a Client that runs on the Server's loops.
func (s *script) addClient(r *rand.Rand) {
	other := newScriptFor(r, newSetup(r, calls, true))
	other.loops = s.loops
	s.beside = &other.setup
	at := 0
	for _, next := range other.steps {
		at = min(at+r.IntN(3), len(s.steps))
		next.beside = true
		s.steps = slices.Insert(s.steps, at, next)
		at++
	}
}

func newScriptFor(r *rand.Rand, setup setup) script {
	s := script{setup: setup}
	verbs := someOf(r,
		[]verb{request, request, request, request, push, push, take, steps, steps, wait},
		push, take, wait, jump, meet, meet, ping, garble, halfClose, halfClose, reset, shutdown, send, send, sendContext, broadcast,
		flush, pause, closeBoth, closeWrite, abort, after, every, setIdle, setRead, call, task, download, setEncoder,
		pipeline, farewell, callAsync, callPaused, sendFile, sendReader, afterFlush)
	handlers := someOf(r,
		[]verb{send, send, nothing},
		send, forward, forward, slow, slow, pause, task, orderedTask, reframe, sendContext, broadcast, after,
		closeBoth, closeWrite, abort, fail, crash, download, setEncoder, reserve, proxy, call, callAsync, callPaused, awaitContext,
		sendFile, sendReader, afterFlush)
	works := someOf(r, []verb{nothing, nothing, nothing}, call, call, awaitContext, closeBoth, fail, crash)
	fillings := []filling{atOnce, later, later, later, withNil, twice, pick(r, later, later, forgotten)}
	if s.tls {
		handlers = append(handlers, startTLS, startTLS)
	}
	largest := pick(r, 20, 400, largestMessage, largestMessage)
	switch s.theme {
	case downloads:
		verbs, largest = append(verbs, download, download), 20
	case pressure:
		verbs, handlers = append(verbs, download), append(handlers, send, send)
	case fanOut:
		verbs, handlers = append(verbs, broadcast, broadcast), append(handlers, broadcast, broadcast)
	case streams:
		verbs, handlers = append(verbs, sendFile, sendReader, ping, pick(r, closeBoth, halfClose, farewell)), append(handlers, sendFile, sendFile, sendReader, sendReader)
	case topics:
		verbs, handlers = append(verbs, join, join, publish, publish, publish, leave), append(handlers, join, publish, publish, publish, afterFlush)
	case tasks:
		handlers = append(handlers, task, orderedTask, orderedTask, reserve, reserve, reserve)
	case calls:
		verbs, works = append(verbs, call, callAsync, callAsync, pick(r, pipeline, shutdown, request)), append(works, call, call, call)
		handlers = append(handlers, call, call, callAsync, callPaused, proxy, proxy, task, orderedTask)
	case pipelines:
		verbs, handlers = append(verbs, pipeline, pipeline, send, broadcast, after), append(handlers, slow, slow, slow, after, broadcast)
	case departures:
		verbs, works = append(verbs, halfClose, farewell, pick(r, reset, garble, pipeline)), append(works, awaitContext, awaitContext)
		handlers, fillings = append(handlers, awaitContext, slow, task, orderedTask, reserve, reserve), append(fillings, forgotten, forgotten)
	case relay:
		handlers = append(slices.Repeat([]verb{forward}, 12), broadcast)
	case hoarding:
		handlers = append(handlers, slow)
	}
	size := func() int { return r.IntN(pick(r, 20, min(400, largest), largest)) }

	for i := range len(s.peers) + pick(r, 8, 20, 40) {
		next := step{
			verb: pick(r, verbs...), peer: r.IntN(len(s.peers)), other: r.IntN(len(s.peers)),
			count: pick(r, 1, 1, 2, 3, 8), size: size(), reply: size(), handler: pick(r, handlers...), interleaving: r.Uint64(),
			time: pick(r, 0, time.Millisecond, 150*time.Millisecond, time.Second, time.Second, 3*time.Second, pick(r, 25*time.Second, 70*time.Second, 130*time.Second)),

			compressed: r.IntN(2) == 0, download: pick(r, 100, 500, 2000),
			burst: pick(r, 1, 1, 2, 4), leftOut: pick(r, 0, uint16(r.Uint32())), between: r.IntN(3) == 0,
			work: pick(r, works...), filling: pick(r, fillings...), cancels: r.IntN(4) == 0, stride: pick(r, 1, 3, 7),
			fails: r.IntN(12) == 0,
		}
		if s.theme == departures && s.final != notFinal && i%4 == 0 {
			next.handler, next.filling = reserve, forgotten
		}
		if s.theme == tasks && s.bare && i%4 == 0 {
			next.handler, next.work = task, closeBoth
		}
		if next.then = nothing; r.IntN(16) == 0 {
			next.then = pick(r, halfClose, halfClose, reset, reset, farewell)
		}
		if s.theme == relay {
			next.peer, next.other = i%len(s.peers), 0
			if i < 2*len(s.peers) {
				next.verb = request
			}
		}
		if (s.theme == pressure || s.theme == tasks || s.theme == streams) && r.IntN(2) == 0 {
			next.reply = r.IntN(largestMessage)
		}
		if s.theme == calls && !s.replyIDs && r.IntN(2) == 0 {
			next.cancels, next.time = true, next.time%(2*time.Millisecond) // at once, or nearly
		}
		if !s.replyIDs && len(s.peers) > 1 && (next.verb == call || next.verb == callAsync) {
			next.peer = 1 // a backend
		}
		if s.theme == pipelines && next.verb == pipeline && r.IntN(4) == 0 {
			next.handler, next.count, next.stride, next.time = slow, 8, 1, tuning.TimeSlice
		}
		if s.theme == hoarding && next.verb == request {
			next.size = largestMessage - next.size/8
		}
		if s.theme == downloads {
			next.download = s.limits.OutputBudget / 64
		}
		if next.size > 1000 && (!s.expands || !next.compressed) {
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
			without := script{s.setup, s.beside, slices.Delete(slices.Clone(s.steps), i, i+1)}
			once := script{s.setup, s.beside, slices.Clone(s.steps)}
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
