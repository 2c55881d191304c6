package loadgen

// This file takes a link through a scenario: the connect steps on each new
// connection, and then the requests and their replies.

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/framewire-go/framewire/engine"
	"github.com/framewire-go/framewire/loadgen/internal/scenario"
)

// player is a link's place in its scenario. The lane's lock guards it.
type player struct {
	*scenario.Scenario
	values      scenario.Values
	connections uint64 // of all shards

	dials uint64     // how many connections the link has had
	step  int        // the connect step that is under way
	setUp chan error // gets the outcome of a connection's connect steps

	payload, text []byte // buffers for what is sent, and for Workload.Text
	reply         reply

	restUntil time.Duration // the end of the think time
	alarm     *time.Timer   // rings then
}

// reply gathers a reply that comes in pieces.
type reply struct {
	text     []byte
	messages int
	isError  bool // one of its messages is an error
	overlong bool // text was cut at scenario.MaxMessage
}

// setupError is a connect step that failed.
type setupError struct {
	step     *scenario.Step
	answered bool // the server sent something that could be read
	err      error
}

func (e *setupError) Error() string {
	return fmt.Sprintf("the connect step in %s: %v", e.step.Where, e.err)
}
func (e *setupError) Unwrap() error { return e.err }

func newPlayer(c *Config, id int) *player {
	s := c.Scenario.compiled
	return &player{
		Scenario: s, connections: uint64(c.Connections), restUntil: -never,
		values: scenario.Values{Seed: c.Seed, Connection: uint64(id), Captured: make([][]byte, s.Captures)},
	}
}

// restart prepares for a new connection.
func (p *player) restart() {
	p.dials++
	p.step, p.setUp, p.reply = 0, make(chan error, 1), reply{}
	clear(p.values.Captured)
}

// name returns what a request is called. p may be nil.
func (p *player) name(kind int) string {
	if p == nil {
		return ""
	}
	return p.Requests[kind].Name
}

// place returns the start of a message about a request. p may be nil.
func (p *player) place(kind int) string {
	if p == nil {
		return ""
	}
	return p.Requests[kind].Where + ": "
}

// selectRequest makes the player's values those of the link's request seq.
func (k *link[M]) selectRequest(seq uint64, sent time.Duration) {
	k.player.values.Select(seq*k.player.connections+uint64(k.id), k.zero, sent)
}

func (k *link[M]) nextRequest(now time.Duration) (payload []byte, binary bool, kind int) {
	p := k.player
	k.selectRequest(k.flights.tail, now)
	kind = p.Choose(&p.values)
	step := p.Requests[kind]
	return step.Send.Render(&p.payload, &p.values), step.Binary, kind
}

// continueSetup sends connect steps until one must wait for its reply, or the
// link is ready for requests.
func (k *link[M]) continueSetup() {
	p, c := k.player, &k.run.config
	for ; p.step < len(p.Connect); p.step++ {
		step := p.Connect[p.step]
		p.values.Select((p.dials-1)*uint64(c.Connections+c.Idle)+uint64(k.id), time.Now(), 0)
		if step.Send != nil {
			payload := step.Send.Render(&p.payload, &p.values)
			k.dialer.Build(&k.request, Request{k.id, k.flights.tail, payload, step.Binary})
			if err := k.conn.Send(&k.request); err != nil {
				k.failSetup(err)
				return
			}
			k.transcript.sentStep(payload)
		}
		if step.Replies > 0 {
			return
		}
	}
	k.ready = true
	p.setUp <- nil
}

func (k *link[M]) failSetup(err error) {
	k.player.setUp <- &setupError{k.player.Connect[k.player.step], true, err}
	k.drop(CauseDisconnected, k.clock())
}

// awaitSetup returns when conn's connect steps are over. Together they may take
// the run's timeout.
func (k *link[M]) awaitSetup(ctx context.Context, conn *engine.Conn[M]) error {
	p, timeout := k.player, k.run.config.Timeout
	var err error
	select {
	case err := <-p.setUp:
		return err
	case <-conn.Done():
		err = conn.Err()
	case <-time.After(timeout):
		err = fmt.Errorf("no whole reply within %v", timeout)
	case <-ctx.Done():
		return ctx.Err()
	}
	k.mu.Lock()
	defer k.mu.Unlock()
	if len(p.setUp) > 0 {
		return <-p.setUp // the steps ended in the same moment
	}
	k.drop(CauseDisconnected, k.clock())
	return &setupError{p.Connect[p.step], p.step > 0 || p.reply.messages > 0, err}
}

// awaited returns the step whose reply comes next, or nil if there is none, and
// makes the player's values those of that step.
func (k *link[M]) awaited() *scenario.Step {
	switch p := k.player; {
	case !k.ready:
		return p.Connect[p.step]
	case !k.awaitsReply():
		return nil
	default:
		oldest := k.flights.oldest()
		k.selectRequest(k.flights.head, oldest.sent)
		return p.Requests[oldest.kind]
	}
}

// play takes a message under a scenario.
func (k *link[M]) play(m *M) {
	p, d := k.player, k.dialer
	text := d.Text(m, &p.text)
	if d.ReplySize != nil {
		k.playBytes(text)
		return
	}
	if p.Ignores(text) {
		return
	}
	step := k.awaited()
	if step == nil {
		k.unexpected(func() string { return quote(text) })
		return
	}
	r := &p.reply
	r.messages++
	isError := d.IsError != nil && d.IsError(m)
	r.isError = r.isError || isError
	last := r.messages == step.Replies
	if step.Until != nil {
		last = isError || bytes.Equal(text, p.values.Scratch(step.Until)) // no more follows an error
	}
	if r.messages > 1 || !last {
		if r.messages > 1 {
			r.add([]byte{'\n'})
		}
		r.add(text)
		text = r.text
	}
	if last {
		k.conclude(step, text)
	}
}

func (r *reply) add(piece []byte) {
	if r.overlong = r.overlong || len(r.text)+len(piece) > scenario.MaxMessage; !r.overlong {
		r.text = append(r.text, piece...)
	}
}

// playBytes cuts replies from the bytes of a protocol without messages.
func (k *link[M]) playBytes(input []byte) {
	p := k.player
	for r := &p.reply; len(input) > 0 && k.conn != nil && (!k.ready || !k.dialer.oneWay); {
		step := k.awaited()
		if step == nil {
			k.unexpected(func() string { return quote(input) })
			return
		}
		had := len(r.text)
		r.messages, r.text = 1, append(r.text, input[:min(len(input), minPiece+had)]...)
		size := step.ReplySize(r.text, had, &p.values)
		if size < 0 && len(r.text) <= scenario.MaxMessage {
			input = input[len(r.text)-had:]
			continue
		}
		if size < 0 {
			k.run.abort(fmt.Errorf("loadgen: %s: a reply has not ended after 16 MiB", step.Where))
			r.text = r.text[:0]
			return
		}
		input = input[max(size-had, 0):]
		if text := r.text[:size]; p.Ignores(text) && size > 0 {
			r.text = r.text[:0]
		} else {
			k.conclude(step, text)
		}
	}
}

// minPiece is how much input playBytes copies before it first looks for the end of a
// reply. Copying all of it for each of many small replies would take quadratic time.
const minPiece = 512

// conclude judges a step's whole reply.
func (k *link[M]) conclude(step *scenario.Step, text []byte) {
	p := k.player
	r := p.reply
	p.reply = reply{text: r.text[:0]}
	checks := step.Checks() && (!k.ready || k.run.config.Replies == VerifyReplies)
	var cause Cause
	switch {
	case checks && !r.overlong && step.Accepts(text, &p.values):
	case r.isError:
		cause = CauseRejected
	case checks:
		cause = CauseMismatch
	}
	problem := func() string {
		switch {
		case cause == CauseRejected:
			return "got " + quote(text)
		case r.overlong:
			return "got a reply of over 16 MiB, which is too long to check"
		}
		return "wanted " + step.Wanted(text, &p.values) + ", got " + quote(text)
	}

	switch {
	case !k.ready && cause != "":
		k.failSetup(errors.New(problem()))
		return
	case !k.ready:
		p.step++
		k.continueSetup()
		return
	case cause != "":
		k.run.recorder.explain(cause, func() string {
			return fmt.Sprintf("%s (%s) sent %s, %s", step.Name, step.Where, quote(step.Send.Render(&p.payload, &p.values)), problem())
		})
		k.fail(cause, k.flights.oldest(), k.readAt)
	default:
		k.succeed(k.flights.oldest(), k.readAt)
	}
	k.flights.head++
	if step.MaxThink > 0 {
		k.rest(step.Think(&p.values))
	}
}

// rest holds the next request back for a think time.
func (k *link[M]) rest(think time.Duration) {
	p := k.player
	p.restUntil = k.readAt + think
	if p.alarm == nil {
		p.alarm = time.AfterFunc(think, k.resume)
	} else {
		p.alarm.Reset(think)
	}
}

func (k *link[M]) resume() {
	k.mu.Lock()
	defer k.mu.Unlock()
	k.send(k.clock())
}
