package machine

import (
	"bytes"
	"context"
	"io"
	"strconv"
	"strings"
	"time"

	"github.com/framewire-go/framewire/codec"
	"github.com/framewire-go/framewire/engine/internal/machine/callback"
	"github.com/framewire-go/framewire/engine/internal/machine/input"
	"github.com/framewire-go/framewire/engine/internal/machine/output"
	"github.com/framewire-go/framewire/internal/stack"
	"github.com/framewire-go/framewire/internal/testkit/expect"
)

// This file is a small driver. It uses a Conn as the real driver does, on a socket
// that is a few fields, and writes down what it is asked to do.

var actionNames = strings.Fields(`Start Feed Compute Establish StartTLS Reframe Measure Ping
	Read Resume Finish Discard Call Fail Submit Seal Write Fetch Transfer Watch Release CloseFrame Shut Close Reset Settle Report Rest`)

// link is one connection, with its socket and its application.
type link struct {
	*world
	m Conn

	// The socket.
	incoming           string
	inputErr           error // what a read gives once nothing is left
	window             int   // how many more bytes it takes
	written            string
	unacknowledged     int
	readable, writable bool // news for the next turn
	closed             bool

	// The application. A nil callback does nothing.
	agreed          Agreed
	layers          []codec.NewLayer
	lines           lines
	expands         bool // the machine is told of the Codec's expansion buffer
	uncorked        bool // its handlers send through the queue
	ping, lastFrame string
	onMessage       func(string) error
	onOpen, onEnd   func() error
	batches         []*letters

	// The driver. If slowWorkers is set, the script runs the workers itself.
	woken, submitted, computing, slowWorkers bool
	working                                  bool // the script plays the connection's worker
	wakeAt                                   time.Duration
	before                                   map[Action]func() // runs once, in the middle of the action
	afterInput                               func()            // runs once, between decoding and the report of it

	// What has happened. The list of actions leaves out Measure and Settle.
	actions, callbacks     []string
	turns, settles, pauses int
	room                   int // how many bytes the last read had room for
	reported               *Failure
}

func (c *link) Wake() { c.woken = true }

// Fail implements part of callback.Request.
func (c *link) Fail(error) { c.callbacks = append(c.callbacks, "failed") }

func (c *link) turn() {
	m := &c.m
	c.woken = false
	c.turns++
	m.Tick(c.now)
	m.BeginTurn(c.readable, c.writable)
	c.readable, c.writable = false, false
	for steps := 0; ; steps++ {
		a := m.PollAction(&c.scratch)
		if a == Rest {
			break
		}
		if steps > 200 {
			c.t.Fatalf("the turn does not end: %v", c.actions)
		}
		if a != Settle && a != Measure {
			c.actions = append(c.actions, actionNames[a])
		}
		if !c.survives(a) {
			m.HandlePanic(&c.scratch, a, &Failure{codec.ReasonPanic, errApp})
			break
		}
		c.checkFresh()
	}
	e := m.EndTurn()
	if e.Gone {
		c.wakeAt = Never
	} else if e.WakeAt != Never {
		c.wakeAt = e.WakeAt
	}
	if e.Paused {
		c.pauses++
	}
	c.woken = c.woken || e.Again
	expect.Equal(c.t, "the cork is in use after the turn", m.Corked(&c.scratch) || c.scratch.Out.Cork.Bytes().Len() > 0, false)
}

// checkFresh checks that an event has worked out all that follows from it. With
// several connections, another may have changed the budgets since.
func (c *link) checkFresh() {
	if m := &c.m; len(c.links) == 1 {
		before := consequencesOf(m)
		m.refresh()
		expect.Equal(c.t, "the state after another refresh", consequencesOf(m), before)
	}
}

// consequences is the part of what refresh works out that an event may not leave for later.
type consequences struct {
	life          lifecycle
	holds, passed holds
	requests      callback.Counts
	inRun         bool
}

func consequencesOf(m *Conn) consequences {
	return consequences{m.life, m.holds, m.passed, m.requests(), m.mail != nil && m.mail.InRun()}
}

// survives does an action, and reports false if the application panics in it.
func (c *link) survives(a Action) (ok bool) {
	defer func() {
		if r := recover(); r != nil && r != errApp { //nolint:errorlint // the script panics with it
			panic(r)
		}
	}()
	if f := c.before[a]; f != nil {
		delete(c.before, a)
		f()
	}
	c.do(a)
	return true
}

func (c *link) do(a Action) {
	m, s := &c.m, &c.scratch
	if c.closed && (a == Read || a == Discard || a == Write || a == Measure || a == Shut || a == Close || a == Reset) {
		c.t.Fatalf("%s on a closed socket", actionNames[a])
	}
	if c.computing && (a <= Establish || a == Read || a == Seal || a == CloseFrame) {
		c.t.Fatalf("%s while a worker has the Layers", actionNames[a])
	}
	var it input.Intake
	switch a {
	case Start, StartTLS, Feed:
		if a != Feed {
			m.Layers = stack.New(codec.Env{}, c.layers)
		}
		if !m.Is(Closing) {
			m.In.Feed(&s.In, &m.Layers, &it, m.Wire(), nil, nil)
		}
		m.HandleInput(s, &it)
	case Compute:
		c.computing = true
	case Establish:
		if c.expands {
			m.In.SetExpansion(&c.lines.expansion)
		}
		m.HandleEstablished(c.agreed)
	case Reframe:
		c.lines.end = ','
	case Measure:
		m.HandleMeasured(len(c.incoming), c.unacknowledged, c.unacknowledged > 0)
	case Ping:
		if c.ping != "" {
			m.HandlePinger()
			c.control(c.ping)
		}
	case Read, Resume, Finish:
		var decoder input.Decoder
		if m.Is(Sealable) {
			decoder = c
		}
		if a == Read {
			c.read(&it, m.In.Room(&s.In, &m.Layers))
			m.In.Filled(&s.In, &m.Layers, &it, m.Wire(), decoder)
		} else {
			m.In.Resume(&it, decoder, a == Finish)
		}
		if f := c.afterInput; f != nil {
			c.afterInput = nil
			f()
		}
		m.Tick(c.now)
		m.HandleInput(s, &it)
	case Discard:
		c.read(&it, s.In.Trash())
		m.HandleDiscarded(&it)
	case Call:
		if job := m.PollJob(); job.Kind != callback.None {
			c.jobDone(c.call(job))
		}
	case Fail:
		k := m.PollFailedRequest()
		k.Caller.Fail(k.Err)
	case Submit:
		expect.Equal(c.t, "a second worker is asked for", c.submitted, false)
		c.submitted = true
	case Seal:
		if err := m.Layers.Seal(m.Wire()); err != nil {
			m.HandleSealed(&Failure{codec.ReasonNetwork, err})
		} else {
			m.HandleSealed(nil)
		}
	case Write:
		c.write()
	case Fetch:
		s, size := m.PollStream(a)
		s.Source.Fetch(size)
	case Transfer:
		s, size := m.PollStream(a)
		s.Source.Transfer(size)
	case Release:
		m.PollReleasable().Source.Release()
	case CloseFrame:
		c.closeFrame()
	case Close, Reset:
		c.closed = true
	case Settle:
		c.settles++
		m.Settle(c)
	case Report:
		expect.Equal(c.t, "an earlier report", c.reported, nil)
		c.reported = m.Over()
	}
}

func (c *link) read(it *input.Intake, p []byte) {
	c.room = len(p)
	if it.Bytes = copy(p, c.incoming); it.Bytes == 0 {
		it.SocketErr = c.inputErr
		return
	}
	c.incoming = c.incoming[it.Bytes:]
	it.More = it.Bytes == len(p) || c.inputErr != nil
}

func (c *link) write() {
	m := &c.m
	if c.inputErr != nil && c.inputErr != io.EOF { //nolint:errorlint // the script sets it
		m.HandleWritten(&c.scratch, 0, c.inputErr)
		return
	}
	offered := bytes.Join(m.Parts(&c.scratch), nil)
	n := min(c.window, len(offered))
	c.window, c.written = c.window-n, c.written+string(offered[:n])
	m.HandleWritten(&c.scratch, n, nil)
}

func (c *link) closeFrame() {
	m, why := &c.m, c.m.Over()
	if why == nil {
		why = &Failure{}
	}
	if m.Is(Opened) && m.Is(Sealable) {
		m.Wire().Append([]byte(c.lastFrame))
		expect.Equal(c.t, "sealing the close frame", m.Layers.Seal(m.Wire()), nil)
	}
	m.Layers.Close(m.Wire(), why.Reason, why.Cause)
	m.HandleSealed(nil)
}

// Decode implements Decoder.
func (c *link) Decode(d *input.Decoded, src []byte, last bool) {
	var decoder codec.Codec[string] = &c.lines
	if last {
		decoder = input.LastMessage[string]{Codec: decoder, Finisher: &c.lines}
	}
	var slot string
	if !c.scratch.In.HandsOver() {
		input.Decode(d, decoder, src, &slot, &c.m.Gate, c, func(c *link, m *string) error {
			if c.answersRequest(*m) {
				return nil
			}
			return c.handle(*m)
		})
		return
	}
	slots := make([]string, len(src))
	if c.config.Lockstep {
		slots = slots[:1]
	}
	kept := input.Collect(d, decoder, src, slots, func(m *string) (keep, stop bool) { return !c.answersRequest(*m), c.m.Gate.Stopped() })
	if kept > 0 {
		batch := &letters{list: slots[:kept]}
		d.Batch, c.batches = &input.Batch{Messages: batch}, append(c.batches, batch)
	}
}

// answersRequest reports whether a message is a reply, which is "=" and then an id. One that
// reaches a caller goes on record among the callbacks, with the id of that caller's request.
func (c *link) answersRequest(message string) bool {
	if !strings.HasPrefix(message, "=") {
		return false
	}
	id, _ := strconv.ParseUint(message[1:], 10, 64)
	k, found := c.m.PollRequest(id)
	if k != nil {
		c.callbacks = append(c.callbacks, "answered"+strconv.FormatUint(k.ID, 10))
	}
	return found
}

// handleRun handles a message, and those that the mailbox gives behind it without the lock.
func (c *link) handleRun(b *input.Batch, index int) error {
	if c.m.OffLoop == nil {
		return c.handle(letter(b, index))
	}
	c.working = true
	defer func() { c.working = false }()
	for ; b != nil; b, index = c.m.OffLoop.Mail.Next() {
		if err := c.handle(letter(b, index)); err != nil {
			return err
		}
	}
	return nil
}

func (c *link) handle(message string) error {
	expect.Equal(c.t, "Handling, in a handler", c.m.Is(Handling), true)
	c.callbacks = append(c.callbacks, message)
	if c.onMessage == nil {
		return nil
	}
	return c.onMessage(message)
}

func (c *link) call(job Job) error {
	expect.Equal(c.t, "a report before a callback", c.reported, nil)
	run, name := c.onOpen, "OnOpen"
	switch job.Kind {
	case callback.OnMessage:
		return c.handleRun(job.Batch, job.Index)
	case callback.OnAlarm:
		return job.Alarm.Run()
	case callback.OnEnd:
		run, name = c.onEnd, "OnEnd"
	}
	c.callbacks = append(c.callbacks, name)
	if run == nil {
		return nil
	}
	return run()
}

func (c *link) jobDone(err error) {
	var failure *Failure
	if err != nil {
		failure = &Failure{codec.ReasonApplication, err}
	}
	c.m.Tick(c.now)
	c.m.HandleJobDone(failure)
}

// enter is what precedes an event.
func (c *link) enter() {
	c.m.Tick(c.now)
	if c.m.Corked(&c.scratch) && !c.elsewhere {
		c.m.HandleUncork(&c.scratch)
		c.m.Reconsider(c)
	}
}

// change reports events from outside the driver. Unless the script is inside a
// callback, it then lets everything happen that follows from them.
func (c *link) change(events func()) {
	c.enter()
	events()
	c.checkFresh()
	c.woken = c.woken || c.m.Is(Due)
	c.run()
}

// queue is Send, without the turn that follows it.
func (c *link) queue(by Sender, data string) Refusal {
	if cork := &c.scratch.Out.Cork; c.m.CorkTakes(&c.scratch) && !c.elsewhere && !c.uncorked && by != LastPlaintext {
		cork.Bytes().Append([]byte(data))
		if cork.Commit() {
			c.enter()
		}
		return Accepted
	}
	if c.isWorker(by) && c.m.OffLoop.Cork.Append([]byte(data)) {
		return Accepted
	}
	return c.admit(by, &output.Message{Rest: []byte(data)}, len(data))
}

// isWorker reports whether the sender may use the worker's cork.
func (c *link) isWorker(by Sender) bool {
	return c.working && !c.elsewhere && !c.uncorked && by != LastPlaintext
}

// control queues housekeeping.
func (c *link) control(data string) {
	c.admit(Unpaced, &output.Message{Rest: []byte(data), Housekeeping: true}, len(data))
}

// admit queues a message that takes size bytes of memory, unless it is refused.
func (c *link) admit(by Sender, message *output.Message, size int) Refusal {
	m := &c.m
	if m.Corked(&c.scratch) && !c.elsewhere {
		c.enter()
	}
	refusal := m.Refusal(by, size)
	switch {
	case refusal == Accepted && c.isWorker(by) && !message.Housekeeping && message.Shared == nil && m.HandleWorkerSend(message):
		c.woken = true
	case refusal == Accepted:
		if m.HandleSend(message, by) {
			c.reconsider()
		}
		c.woken = c.woken || !m.Is(InTurn)
	case refusal == QueueFull && by == FirstInLine:
		m.HandleWanted(size)
		c.reconsider()
		c.woken = c.woken || m.Is(Due)
	}
	return refusal
}

func (c *link) reconsider() {
	c.m.Tick(c.now)
	c.m.Reconsider(c)
}

// checkPlain follows one of the events of plain.go, which call for no refresh and no turn.
func (c *link) checkPlain() {
	c.checkFresh()
	expect.Equal(c.t, "a plain event has made a turn due", c.m.Is(Due) && !c.woken, false)
	c.run()
}

// takeJob is a worker that starts on the connection's next job.
func (c *link) takeJob() (job Job) {
	c.t.Helper()
	expect.Equal(c.t, "a worker has been asked for", c.submitted, true)
	job, plain := c.m.PollPlainJob()
	if plain {
		c.checkPlain()
		return job
	}
	c.change(func() {
		job = c.m.PollJob()
		c.submitted = job.Kind != callback.None
	})
	return job
}

// finishJob runs the callback of a job that a worker has taken.
func (c *link) finishJob(job Job) {
	err := c.call(job)
	if err == nil && c.m.HandlePlainJobDone() {
		c.submitted = c.m.PollWorker()
		c.checkPlain()
		return
	}
	c.change(func() {
		c.jobDone(err)
		c.submitted = c.m.PollWorker()
	})
}

func (c *link) work() {
	if job := c.takeJob(); job.Kind != callback.None {
		c.finishJob(job)
	}
}

// compute is a worker that finishes the action Compute.
func (c *link) compute(failure *Failure) {
	expect.Equal(c.t, "Compute", c.m.Layers.Compute(context.Background()), nil)
	c.computing = false
	c.change(func() { c.m.HandleComputed(failure) })
}
