package machine

import (
	"errors"
	"io"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/framewire-go/framewire/codec"
	"github.com/framewire-go/framewire/engine/internal/machine/budget"
	"github.com/framewire-go/framewire/engine/internal/machine/callback"
	"github.com/framewire-go/framewire/engine/internal/machine/output"
	"github.com/framewire-go/framewire/internal/testkit/expect"
)

// This file has the words that the scenarios are written in. Each makes something
// happen, and then runs the driver until all connections are at rest.

// The limits of every scenario that does not change them. No two times are the
// same, so that a test can tell which clock has run.
const (
	readSize    = 256
	allowance   = 64
	mailboxSize = 1024
	chunkSize   = 512
	minProgress = 16
	highWater   = 2048
	maxQueued   = 4096
	maxMessage  = 3000

	quietTime     = 200 * time.Millisecond
	grace         = 500 * time.Millisecond
	stallTime     = 700 * time.Millisecond
	patience      = time.Second
	handshakeTime = 10 * time.Second
	keepAlive     = 15 * time.Second
	closeTime     = 20 * time.Second
	writeTime     = 30 * time.Second
	messageTime   = time.Minute
	idleTime      = 2 * time.Minute
)

// world is one loop and its connections, on a clock that only the script moves.
type world struct {
	t       *testing.T
	config  *Config
	scratch Scratch
	now     time.Duration
	links   []*link

	wrapped   bool // new connections lie under a wrapper
	running   bool
	elsewhere bool // the script plays a goroutine other than the loop's
}

type option func(*Config)

func onLoop(*Config)       {}
func onWorkers(c *Config)  { c.Destination = OnWorkers }
func toReceiver(c *Config) { c.Destination = ToReceiver }
func asClient(c *Config)   { c.Client = true }
func halfOpen(c *Config)   { c.HalfOpen = true }
func lockstep(c *Config)   { c.Lockstep = true }
func replyIDs(c *Config)   { c.ReplyIDs = true }

func maxInFlight(n int) option { return func(c *Config) { c.MaxInFlight = n } }
func readAhead(n int) option   { return func(c *Config) { c.readAhead = n } }

func inputBudget(n int) option  { return func(c *Config) { c.Input.Init(n, 2*readSize) } }
func outputBudget(n int) option { return func(c *Config) { c.Output.Init(n, chunkSize) } }

// withHandlers runs a scenario for both of the destinations that have a handler.
func withHandlers(t *testing.T, scenario func(*testing.T, option)) {
	t.Run("loop", func(t *testing.T) { scenario(t, onLoop) })
	t.Run("workers", func(t *testing.T) { scenario(t, onWorkers) })
}

func newWorld(t *testing.T, options ...option) *world {
	config := &Config{
		MaxMessageSize: maxMessage, MaxUnfinished: maxMessage, MaxQueuedOutput: maxQueued, OutputHighWater: highWater, MaxInFlight: 3, MaxCalls: 4,
		HandshakeTimeout: handshakeTime, IdleTimeout: idleTime, ReadTimeout: Never, MessageTimeout: messageTime,
		WriteTimeout: writeTime, CloseTimeout: closeTime, KeepAlive: keepAlive,
		Tuning: Tuning{
			ReadSize: readSize, Allowance: allowance, MailboxSize: mailboxSize, ChunkSize: chunkSize,
			TransferSize: chunkSize, MaxStreams: 4, StreamsHighWater: 2,
			MinProgress: minProgress, StallTime: stallTime, Patience: patience, QuietTime: quietTime, Grace: grace,
		},
	}
	config.SetBudgets(Unlimited, Unlimited)
	for _, o := range options {
		o(config)
	}
	w := &world{t: t, config: config, scratch: NewScratch(config.Tuning), now: time.Hour}
	t.Cleanup(w.shutDown)
	return w
}

// shutDown checks that nothing is left, wherever a scenario has ended.
func (w *world) shutDown() {
	if w.t.Failed() {
		return
	}
	for _, c := range w.links {
		c.slowWorkers, c.before = false, nil
		c.change(c.m.HandleCutOff)
		if w.config.Destination == ToReceiver {
			c.close()
			c.receive()
		}
		expect.Equal(w.t, "reported and closed", c.reported != nil && c.m.Is(Ended) && c.closed && c.m.life.gone, true)
		expect.Equal(w.t, "input storage at the end", c.inputStorage(), 0)
		if a := c.m.account; a != nil {
			expect.Equal(w.t, "the demand for input at the end", a.inputDemand, budget.InputDemand{})
			expect.Equal(w.t, "the demand for output at the end", a.outputDemand, budget.OutputDemand{})
			expect.Equal(w.t, "the grant at the end", a.grant, budget.NoGrant)
		}
		for _, b := range c.batches {
			expect.Equal(w.t, "times that a batch was recycled", b.recycled, 1)
		}
	}
	w.used(0, 0)
}

// run gives turns and workers to the connections until none wants any.
func (w *world) run() {
	if w.running {
		return
	}
	w.running = true
	defer func() { w.running = false }()
	for round, busy := 0, true; busy; round++ {
		if busy = false; round > 1000 {
			w.t.Fatal("the connections never come to rest")
		}
		for _, c := range w.links {
			switch {
			case c.woken:
				c.turn()
			case c.submitted && !c.slowWorkers:
				c.work()
			case c.computing && !c.slowWorkers:
				c.change(c.m.HandleComputeBegan)
				c.compute(nil)
			default:
				continue
			}
			busy = true
		}
	}
	for _, c := range w.links {
		expect.Equal(w.t, "Due, at rest", c.m.Is(Due), false)
		storage, _ := c.m.out.Audit()
		if c.m.out.Unsent() == 0 {
			expect.Equal(w.t, "output storage with nothing unsent", storage, 0)
		}
		if length, storage := c.m.In.Held(&c.m.Layers); length == 0 {
			expect.Equal(w.t, "input storage with nothing unfinished", storage, 0)
		}
	}
}

// pass moves the clock on, and wakes each connection at the time it asked for.
func (w *world) pass(d time.Duration) {
	for end := w.now + d; ; {
		c := slices.MinFunc(w.links, func(a, b *link) int { return int(min(max(a.wakeAt-b.wakeAt, -1), 1)) })
		if c.wakeAt > end {
			w.now = end
			return
		}
		w.now, c.wakeAt, c.woken = max(w.now, c.wakeAt), Never, true
		w.run()
	}
}

// accept returns a new connection whose socket is not ready yet.
func (w *world) accept(refusal *Failure) *link {
	c := &link{world: w, window: Unlimited, wakeAt: Never, lines: lines{end: '\n'}, before: map[Action]func(){}, woken: true}
	w.links = append(w.links, c)
	c.m.Init(w.config, w.now, refusal, w.wrapped)
	return c
}

func (c *link) start() *link {
	c.change(func() { c.m.HandleComputed(nil) })
	return c
}

// open returns a connection that is established, with nothing on record.
func (w *world) open(setups ...func(*link)) *link {
	c := w.accept(nil)
	for _, setup := range setups {
		setup(c)
	}
	if c.start(); c.layers != nil {
		c.arrive("hi;")
	}
	expect.Equal(w.t, "opened", c.m.Is(Opened), true)
	c.actions, c.written, c.turns, c.settles = nil, "", 0, 0
	return c
}

func layered(c *link)     { c.layers = []codec.NewLayer{newBrackets} }
func bare(*link)          {}
func uncorked(c *link)    { c.uncorked = true }
func expanding(c *link)   { c.expands = true }
func withOnOpen(c *link)  { c.agreed.OnOpen = true }
func finishable(c *link)  { c.agreed.Finishable = true }
func finalCodec(c *link)  { c.agreed.Final = true }
func finalLayer(c *link)  { c.layers = []codec.NewLayer{newFinalBrackets} }
func withPings(c *link)   { c.agreed.Pings, c.ping = true, "ping\n" }
func slowWorkers(c *link) { c.slowWorkers = true }
func notReading(c *link)  { c.window = 0 }

func echoing(c *link) {
	c.onMessage = func(m string) error { c.send(m + "\n"); return nil }
}

// answering has the handler answer each message with n bytes.
func answering(n int) func(*link) {
	return func(c *link) { c.onMessage = func(string) error { c.send(text(n)); return nil } }
}

// What the peer does.

func (c *link) arrive(data string) {
	c.incoming += data
	c.readable, c.woken = true, true
	c.run()
}

// arriveLast sends data, and ends the stream behind it.
func (c *link) arriveLast(data string) {
	c.inputErr = io.EOF
	c.arrive(data)
}

// hangUp is arriveLast on a socket that tells of the end before it has been read.
func (c *link) hangUp(data string) {
	c.incoming, c.inputErr, c.readable, c.woken = c.incoming+data, io.EOF, true, true
	c.change(c.m.HandleHangUp)
}

// reset sends data, and resets the link behind it.
func (c *link) reset(data string) {
	c.incoming, c.inputErr = c.incoming+data, errReset
	c.change(func() { c.m.HandleFailure(errReset) })
}

// take makes room in the socket for n more bytes.
func (c *link) take(n int) {
	c.window += n
	c.writable, c.woken = true, true
	c.run()
}

// What the application does.

func (c *link) try(data string) Refusal {
	defer c.run()
	return c.queue(Unpaced, data)
}

func (c *link) send(data string) {
	c.t.Helper()
	expect.Equal(c.t, "the refusal of a Send", c.try(data), Accepted)
}

func (c *link) close()  { c.change(func() { c.m.HandleClose(&Failure{Reason: codec.ReasonClosed}) }) }
func (c *link) pause()  { c.change(func() { c.m.HandlePause(true) }) }
func (c *link) resume() { c.change(func() { c.m.HandlePause(false) }) }

func (c *link) startTLS() {
	c.t.Helper()
	expect.Equal(c.t, "the refusal of StartTLS", c.admit(LastPlaintext, &output.Message{Housekeeping: true}, 0), Accepted)
	c.run()
}

func (c *link) awaitDestinations(n int) { c.change(func() { c.m.HandleDestinations(n) }) }

// receive returns the next message, or the reason for the end in brackets, or
// nothing if the caller has to wait.
func (c *link) receive() (result string) {
	if b, i := c.m.OffLoop.Mail.Next(); b != nil {
		return letter(b, i)
	}
	if b, i, plain := c.m.PollPlainMessage(); plain {
		if b != nil {
			result = letter(b, i)
		}
		c.checkPlain()
		return result
	}
	c.change(func() {
		if b, i, over := c.m.PollMessage(); b != nil {
			result = letter(b, i)
		} else if over != nil {
			result = "(" + over.Reason.String() + ")"
		}
	})
	return result
}

// alarm sets an Alarm that goes on record by its name.
func (c *link) alarm(name string, delay, every time.Duration) *callback.Alarm {
	a := &callback.Alarm{Every: every, Run: func() error { c.callbacks = append(c.callbacks, name); return nil }}
	c.change(func() { c.m.HandleAlarm(a, delay) })
	return a
}

// reserve gives a request its place, and returns the function that fills it.
func (c *link) reserve() (fill func(reply string)) {
	var p output.Place
	c.report(func() (reconsider bool) { p, reconsider = c.m.HandleReserve(); return reconsider })
	return func(reply string) { c.fill(p, reply) }
}

func (c *link) fill(p output.Place, reply string) {
	if c.m.Vacant(p) {
		c.report(func() bool {
			_, reconsider := c.m.HandleReply(p, &output.Reply{Message: output.Message{Rest: []byte(reply)}})
			return reconsider
		})
	}
}

// task starts a task, and returns the function that finishes it.
func (c *link) task(reply string, ordered bool) (finish func()) {
	var p output.Place
	c.report(func() (reconsider bool) { p, reconsider = c.m.HandleTaskStarted(ordered); return reconsider })
	return func() {
		if ordered {
			c.fill(p, reply)
		} else {
			c.queue(Promised, reply)
		}
		c.report(func() bool { return c.m.HandleTaskEnded(ordered) })
	}
}

// report is change for an event that says whether Reconsider must follow. If not, only
// its output earns the connection a turn.
func (c *link) report(event func() (reconsider bool)) {
	reconsider := event()
	if reconsider {
		c.reconsider()
	}
	c.woken = c.woken || !c.m.Is(InTurn) && (reconsider && c.m.Is(Due) || !c.m.Is(Flushed))
	c.run()
}

// ask sends a request, whose failure goes on record among the callbacks.
func (c *link) ask(k *callback.Request) Refusal {
	k.Caller = c
	refusal := c.m.RequestRefusal(k)
	if refusal == Accepted {
		c.report(func() bool { return c.m.HandleRequest(k) })
	}
	return refusal
}

// request sends a request that must be accepted.
func (c *link) request(k *callback.Request) *callback.Request {
	c.t.Helper()
	expect.Equal(c.t, "the refusal of a request", c.ask(k), Accepted)
	return k
}

func waiting(id uint64) *callback.Request { return &callback.Request{ID: id} }
func async(id uint64) *callback.Request   { return &callback.Request{ID: id, Async: true} }
func own(id uint64) *callback.Request     { return &callback.Request{ID: id, Own: true} }

func (c *link) cancel(k *callback.Request) { c.change(func() { c.m.HandleCancel(k, errApp) }) }

func (c *link) abandon(k *callback.Request) { c.change(func() { c.m.HandleAbandon(k) }) }

// joinLine is a paced sender that was refused, and now asks as the first in line.
func (c *link) joinLine(data string) Refusal {
	defer c.run()
	c.m.HandleSenders(1)
	return c.queue(FirstInLine, data)
}

func (c *link) leaveLine() {
	c.change(func() {
		c.m.HandleSenders(-1)
		c.m.HandleWanted(0)
		c.m.Reconsider(c)
	})
}

// broadcast queues data as Shared bytes, and returns them.
func (w *world) broadcast(data string, to ...*link) *output.Shared {
	w.t.Helper()
	encoded := buffer(data)
	shared := output.NewShared(&encoded, len(to))
	room, payer := Unlimited, (*budget.Output)(nil)
	for _, c := range to {
		expect.Equal(w.t, "the refusal of a broadcast", c.admit(Unpaced, &output.Message{Shared: shared}, len(data)/len(to)), Accepted)
		headroom, charged := c.m.Headroom()
		room = min(room, headroom)
		if charged {
			payer = &w.config.Output
		}
	}
	shared.Publish(output.Reach{Count: len(to)}, room, payer)
	return shared
}

// What must have happened. did, handled and wrote cover the time since they were
// last called.

func (c *link) did(actions string) {
	c.t.Helper()
	expect.Equal(c.t, "actions", strings.Join(c.actions, " "), actions)
	c.actions = nil
}

func (c *link) handled(callbacks string) {
	c.t.Helper()
	expect.Equal(c.t, "callbacks", strings.Join(c.callbacks, " "), callbacks)
	c.callbacks = nil
}

func (c *link) wrote(data string) {
	c.t.Helper()
	expect.Equal(c.t, "written", c.written, data)
	c.written = ""
}

func (c *link) unread(n int) {
	c.t.Helper()
	expect.Equal(c.t, "bytes left in the socket", len(c.incoming), n)
}

func (c *link) isOpen() {
	c.t.Helper()
	expect.Equal(c.t, "Over", c.m.Over(), nil)
}

// desertedAfter checks that the application is told to give up in exactly d from now.
func (c *link) desertedAfter(d time.Duration, reason codec.Reason) {
	c.t.Helper()
	c.pass(d - 1)
	expect.Equal(c.t, "Deserted, a moment before its time", c.m.Deserted(), nil)
	c.pass(1)
	if why := c.m.Deserted(); why == nil || why.Reason != reason {
		c.t.Fatalf("deserted with %v, want %v", why, reason)
	}
}

// failsAfter checks that a request fails in exactly d from now.
func (c *link) failsAfter(d time.Duration) {
	c.t.Helper()
	c.pass(d - 1)
	c.handled("")
	c.pass(1)
	c.handled("failed")
}

// ended checks the reason that the application was given, and what it wraps.
func (c *link) ended(reason codec.Reason, causes ...error) {
	c.t.Helper()
	if c.reported == nil || c.reported.Reason != reason {
		c.t.Fatalf("ended with %v, want %v; actions: %v", c.reported, reason, c.actions)
	}
	for _, cause := range causes {
		if !errors.Is(c.reported.Cause, cause) {
			c.t.Fatalf("ended with the cause %v, want %v", c.reported.Cause, cause)
		}
	}
}

// endsAfter checks that the connection ends in exactly d from now.
func (c *link) endsAfter(d time.Duration, reason codec.Reason) {
	c.t.Helper()
	c.pass(d - 1)
	expect.Equal(c.t, "the report, a moment before its time", c.reported, nil)
	c.pass(1)
	c.ended(reason)
}

// wasReset checks that the socket is closed, and whether the peer saw a reset.
func (c *link) wasReset(want bool) {
	c.t.Helper()
	expect.Equal(c.t, "the socket is closed", c.closed, true)
	expect.Equal(c.t, "the peer saw a reset", slices.Contains(c.actions, "Reset"), want)
}

// is checks a Condition.
func (c *link) is(name string, condition Condition, want bool) {
	c.t.Helper()
	expect.Equal(c.t, name, c.m.Is(condition), want)
}

func (w *world) used(input, output int) {
	w.t.Helper()
	expect.Equal(w.t, "used of the input and output budgets", [2]int{w.config.Input.Used(), w.config.Output.Used()}, [2]int{input, output})
}

func (c *link) inputStorage() int {
	_, storage := c.m.In.Held(&c.m.Layers)
	return storage
}
