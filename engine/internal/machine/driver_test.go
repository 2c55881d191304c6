package machine

import (
	"context"
	"io"
	"strings"
	"time"

	"github.com/framewire-go/framewire/codec"
	"github.com/framewire-go/framewire/internal/stack"
)

// This file is a small driver. It uses a Conn as the real driver does, on a socket
// that is a few fields, and writes down what it is asked to do.

var actionNames = strings.Fields(`Start Feed Compute Establish StartTLS Reframe Measure Ping
	Read Resume Finish Discard Call Submit Reply Seal Write Farewell Shut Close Reset Settle Report Rest`)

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
	agreed        Agreed
	layers        []codec.NewLayer
	lines         lines
	ping, goodbye string
	onMessage     func(string) error
	onOpen, onEnd func() error
	batches       []*letters

	// The driver. If slowWorkers is set, the script runs the workers itself.
	woken, submitted, computing, slowWorkers bool
	wakeAt                                   time.Duration
	before                                   map[Action]func() // runs once, in the middle of the action
	afterInput                               func()            // runs once, between decoding and the report of it

	// What has happened. The list of actions leaves out Measure and Settle.
	actions, callbacks     []string
	turns, settles, pauses int
	accepted               int
	reported               *Failure
}

func (c *link) Wake() { c.woken = true }

func (c *link) turn() {
	m := &c.m
	c.woken = false
	c.turns++
	m.Tick(c.now)
	m.Begin(c.readable, c.writable)
	c.readable, c.writable = false, false
	for steps := 0; ; steps++ {
		a := m.Next(&c.scratch)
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
			m.Panicked(&c.scratch, a, &Failure{codec.ReasonPanic, errApp})
			break
		}
		c.checkFresh()
	}
	c.accepted += m.TakeAccepted()
	e := m.End()
	if m.Gone() {
		c.wakeAt = Never
	} else if e.WakeAt != Never {
		c.wakeAt = e.WakeAt
	}
	if e.Paused {
		c.pauses++
	}
	c.woken = c.woken || e.Again
	equal(c.t, "the lane is open after the turn", c.scratch.Lane.Owner != nil || c.scratch.Lane.Len() > 0, false)
}

// checkFresh checks that an event has worked out all that follows from it. With
// several connections, another may have changed the budgets since.
func (c *link) checkFresh() {
	if m := &c.m; len(c.links) == 1 {
		life, holds := m.life, m.holds
		if m.refresh(); m.life != life || m.holds != holds {
			c.t.Fatalf("a refresh was missing: it changed %+v and %b to %+v and %b", life, holds, m.life, m.holds)
		}
	}
}

// survives does an action, and reports false if the application panics in it.
func (c *link) survives(a Action) (ok bool) {
	defer func() {
		if r := recover(); r != nil && r != any(errApp) {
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
	if c.computing && (a <= Establish || a == Read || a == Seal || a == Farewell) {
		c.t.Fatalf("%s while a worker has the Layers", actionNames[a])
	}
	var it Intake
	switch a {
	case Start, StartTLS, Feed:
		if a != Feed {
			m.In.Layers = stack.New(codec.Env{}, c.layers)
		}
		if !m.Closing() {
			m.In.Feed(s, &it, &m.Wire, nil, nil)
		}
		m.Received(s, &it)
	case Compute:
		c.computing = true
	case Establish:
		m.In.Expansion = &c.lines.expansion
		m.Established(c.agreed)
	case Reframe:
		c.lines.end = ','
	case Measure:
		m.Measured(len(c.incoming), c.unacknowledged)
	case Ping:
		c.queue(c.ping, 0, false)
		m.Pinged(c.ping != "")
	case Read, Resume, Finish:
		var decoder Decoder
		if m.Delivers() {
			decoder = c
		}
		if a == Read {
			c.read(&it, m.In.Room(s, s.Size))
			m.In.Filled(s, &it, &m.Wire, decoder)
		} else {
			m.In.Resume(&it, decoder, a == Finish)
		}
		if f := c.afterInput; f != nil {
			c.afterInput = nil
			f()
		}
		m.Tick(c.now)
		m.Received(s, &it)
	case Discard:
		c.read(&it, s.Trash())
		m.Discarded(&it)
	case Call:
		if job := m.TakeJob(); job.Kind != NoJob {
			c.jobDone(job, c.call(job))
		}
	case Submit:
		equal(c.t, "a second worker is asked for", c.submitted, false)
		c.submitted = true
	case Reply:
		if err := m.TakeTask().Reply(); err != nil {
			m.Close(&Failure{codec.ReasonApplication, err})
		}
		m.Replied()
	case Seal:
		if err := m.In.Layers.Seal(&m.Wire); err != nil {
			m.Sealed(&Failure{codec.ReasonNetwork, err})
		} else {
			m.Sealed(nil)
		}
	case Write:
		c.write()
	case Farewell:
		c.farewell()
	case Close, Reset:
		c.closed = true
	case Settle:
		c.settles++
		m.Settle(c)
	case Report:
		equal(c.t, "an earlier report", c.reported, nil)
		c.reported = m.Over()
	}
}

func (c *link) read(it *Intake, p []byte) {
	if it.Bytes = copy(p, c.incoming); it.Bytes == 0 {
		it.SocketErr = c.inputErr
		return
	}
	c.incoming = c.incoming[it.Bytes:]
	it.More = it.Bytes == len(p) || c.inputErr != nil
}

func (c *link) write() {
	m := &c.m
	c.accepted += m.TakeAccepted()
	if c.inputErr != nil && c.inputErr != io.EOF { //nolint:errorlint // the script sets it
		m.Wrote(&c.scratch, 0, c.inputErr)
		return
	}
	n := min(c.window, m.Wire.Len())
	c.window, c.written = c.window-n, c.written+string(m.Wire.Bytes()[:n])
	m.Wrote(&c.scratch, n, nil)
}

func (c *link) farewell() {
	m, why := &c.m, c.m.Over()
	if why == nil {
		why = &Failure{}
	}
	if m.Opened() && m.Sealable() {
		m.Wire.Append([]byte(c.goodbye))
		equal(c.t, "sealing the goodbye", m.In.Layers.Seal(&m.Wire), nil)
	}
	m.In.Layers.Close(&m.Wire, why.Reason, why.Cause)
	m.Sealed(nil)
}

// Decode implements Decoder.
func (c *link) Decode(d *Decoded, src []byte, last bool) {
	var decoder codec.Codec[string] = &c.lines
	if last {
		decoder = LastMessage[string]{decoder, &c.lines}
	}
	var slot string
	if c.config.Destination == OnLoop {
		Decode(d, decoder, src, &slot, true, &c.m.Gate, c, func(c *link, m *string) error { return c.handle(*m) })
		return
	}
	batch := new(letters)
	Decode(d, decoder, src, &slot, false, &c.m.Gate, batch, func(b *letters, m *string) error {
		if b.list = append(b.list, *m); c.config.Lockstep {
			return io.EOF
		}
		return nil
	})
	if d.Refusal, d.Waiting = nil, len(batch.list); d.Waiting > 0 {
		d.Batch, c.batches = &Batch{Messages: batch}, append(c.batches, batch)
	}
}

func (c *link) handle(message string) error {
	equal(c.t, "Handling, in a handler", c.m.Handling(), true)
	c.callbacks = append(c.callbacks, message)
	if c.onMessage == nil {
		return nil
	}
	return c.onMessage(message)
}

func (c *link) call(job Job) error {
	equal(c.t, "a report before a callback", c.reported, nil)
	callback, name := c.onOpen, "OnOpen"
	switch job.Kind {
	case MessageJob:
		return c.handle(job.Batch.Messages.(*letters).list[job.Index])
	case AlarmJob:
		return job.Alarm.Run()
	case EndJob:
		callback, name = c.onEnd, "OnEnd"
	}
	if c.callbacks = append(c.callbacks, name); callback == nil {
		return nil
	}
	return callback()
}

func (c *link) jobDone(job Job, err error) {
	if c.m.Tick(c.now); err != nil {
		c.m.Close(&Failure{codec.ReasonApplication, err})
	}
	c.m.JobDone(job, err == nil)
}

// change reports events from outside the driver. Unless the script is inside a
// callback, it then lets everything happen that follows from them.
func (c *link) change(events func()) {
	if c.m.Tick(c.now); c.scratch.Lane.Owner == &c.m && !c.elsewhere {
		c.m.CloseLane(&c.scratch)
	}
	events()
	c.checkFresh()
	c.woken = c.woken || c.m.Due()
	c.run()
}

// queue is Send, for what counts as the given number of messages.
func (c *link) queue(data string, messages int, promised bool) Refusal {
	m, lane := &c.m, &c.scratch.Lane
	if lane.Owner == m && !c.elsewhere {
		if !m.Gate.LaneBlocked() {
			lane.Append([]byte(data))
			if lane.Messages += messages; lane.Len() >= lane.Limit {
				c.change(func() {})
			}
			return Accepted
		}
		c.change(func() {})
	}
	queue := m.PlainRoom()
	if queue == nil {
		var refusal Refusal
		if queue, refusal = m.Room(promised); refusal != Accepted {
			equal(c.t, "the queue beside a refusal", queue, nil)
			c.woken = c.woken || m.Due()
			return refusal
		}
	}
	if queue.Append([]byte(data)); m.Queued(messages) {
		if m.Tick(c.now); m.Grown() {
			c.settles++
			m.Settle(c)
		}
	}
	c.woken = c.woken || !m.InTurn()
	return Accepted
}

// takeJob is a worker that starts on the connection's next job.
func (c *link) takeJob() (job Job) {
	c.t.Helper()
	equal(c.t, "a worker has been asked for", c.submitted, true)
	c.change(func() {
		job = c.m.TakeJob()
		c.submitted = job.Kind != NoJob
	})
	return job
}

// finishJob runs the callback of a job that a worker has taken.
func (c *link) finishJob(job Job) {
	err := c.call(job)
	c.change(func() {
		c.jobDone(job, err)
		c.submitted = c.m.KeepWorker()
	})
}

func (c *link) work() {
	if job := c.takeJob(); job.Kind != NoJob {
		c.finishJob(job)
	}
}

// compute is a worker that finishes the action Compute.
func (c *link) compute(failure *Failure) {
	equal(c.t, "Compute", c.m.In.Layers.Compute(context.Background()), nil)
	c.computing = false
	c.change(func() { c.m.Computed(failure) })
}
