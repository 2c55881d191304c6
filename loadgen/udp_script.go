package loadgen

import (
	"bytes"
	"fmt"
	"time"

	"github.com/framewire-go/framewire/loadgen/internal/match"
	"github.com/framewire-go/framewire/loadgen/internal/scenario"
)

// script is what one UDP socket says, and what it must be told. It can make any of
// its requests again, so none is kept.
type script[M any] interface {
	// request returns r, whose payload is valid until the next call of any method.
	// The kind is as in flight.
	request(r match.Request) (_ Request, kind int)

	name(kind int) string        // for a transcript
	place(kind int) string       // the start of a message about a request
	checks(kind int) bool        // whether the content of the reply matters
	repeatsWithin(n uint64) bool // whether two of the first n requests are known to look alike

	// hold borrows a message for the methods below, unless it is one to ignore.
	hold(m *M) (ignored bool)
	match.Reply
	conclude(r match.Request) (think time.Duration) // it has answered r
	wrong() (_ Cause, ok bool)                      // it answers no request; ok is false if it is harmless
	describe(r match.Request) string
}

func (set *socketSet[M]) newScript(l *lane, id int) script[M] {
	c := &set.run.config
	if c.Scenario != nil {
		compiled := c.Scenario.compiled
		return &scenarioScript[M]{
			Scenario: compiled, set: set, lane: l, loginReplies: map[*scenario.Step][]byte{},
			values: scenario.Values{Seed: c.Seed, Connection: uint64(id), Captured: make([][]byte, compiled.Captures)},
		}
	}
	return &payloadScript[M]{set: set, id: id, first: set.payloads.first(id), stamper: match.Stamper(uint64(id) + c.Seed%maxConnections)}
}

// payloadScript sends the given payloads as they are, or generated ones that begin
// with a stamp.
type payloadScript[M any] struct {
	set     *socketSet[M]
	id      int
	first   uint64 // the number of its first payload
	stamper match.Stamper
	next    uint64 // above the Seq of every request so far

	reply         *M
	payload, text []byte
}

func (p *payloadScript[M]) generates() bool { return p.set.payloads.given == nil }

func (p *payloadScript[M]) request(r match.Request) (_ Request, kind int) {
	payload := p.set.payloads.at(p.first + r.Seq)
	if p.generates() {
		p.payload = append(p.payload[:0], payload...)
		p.stamper.Stamp(p.payload, r.Seq)
		payload = p.payload
	}
	p.next = max(p.next, r.Seq+1)
	return Request{Connection: p.id, Seq: r.Seq, Payload: payload}, 0
}

func (p *payloadScript[M]) name(int) string                      { return "" }
func (p *payloadScript[M]) place(int) string                     { return "" }
func (p *payloadScript[M]) checks(int) bool                      { return p.set.Check != nil }
func (p *payloadScript[M]) conclude(match.Request) time.Duration { return 0 }
func (p *payloadScript[M]) wrong() (Cause, bool)                 { return CauseCorrupted, true }

func (p *payloadScript[M]) repeatsWithin(n uint64) bool {
	return p.generates() && n > match.Period(p.set.run.config.MinSize) && p.set.run.config.MinSize < distinctSize
}

func (p *payloadScript[M]) hold(m *M) (ignored bool) {
	p.reply = m
	return false
}

func (p *payloadScript[M]) Answers(r match.Request) bool {
	if p.set.Check == nil {
		return true
	}
	request, _ := p.request(r)
	return p.set.Check(p.reply, request)
}

func (p *payloadScript[M]) Claim() (seq uint64, ok bool) {
	if p.set.Text == nil || !p.generates() {
		return 0, false
	}
	return p.stamper.Read(p.set.Text(p.reply, &p.text), p.next)
}

func (p *payloadScript[M]) describe(r match.Request) string {
	request, _ := p.request(r)
	return fmt.Sprintf("request %d of socket %d, %.40q", r.Seq, p.id, request.Payload)
}

// scenarioScript plays a scenario. A reply belongs to the request whose conditions
// it meets.
type scenarioScript[M any] struct {
	*scenario.Scenario
	set    *socketSet[M]
	lane   *lane
	values scenario.Values

	logins       uint64 // how many have been begun
	loginReplies map[*scenario.Step][]byte

	reply         []byte
	payload, text []byte // buffers for what is sent, and for Workload.Text
}

// selectLogin makes the values those of a new pass through the connect steps.
func (p *scenarioScript[M]) selectLogin() {
	p.values.Select(p.logins*uint64(p.set.run.config.Connections)+p.values.Connection, time.Now(), 0)
	p.logins++
	clear(p.values.Captured)
}

// repeatsLogin reports whether text has been the reply to a connect step.
func (p *scenarioScript[M]) repeatsLogin(text []byte) bool {
	for _, reply := range p.loginReplies {
		if bytes.Equal(text, reply) {
			return true
		}
	}
	return false
}

// selectRequest makes the values those of r, and returns its kind.
func (p *scenarioScript[M]) selectRequest(r match.Request) int {
	p.values.Select(r.Seq*uint64(p.set.run.config.Connections)+p.values.Connection, p.lane.zero, r.Sent)
	return p.Choose(&p.values)
}

func (p *scenarioScript[M]) request(r match.Request) (_ Request, kind int) {
	kind = p.selectRequest(r)
	step := p.Requests[kind]
	return Request{p.lane.id, r.Seq, step.Send.Render(&p.payload, &p.values), step.Binary}, kind
}

func (p *scenarioScript[M]) name(kind int) string      { return p.Requests[kind].Name }
func (p *scenarioScript[M]) place(kind int) string     { return p.Requests[kind].Where + ": " }
func (p *scenarioScript[M]) repeatsWithin(uint64) bool { return false }
func (p *scenarioScript[M]) Claim() (uint64, bool)     { return 0, false }
func (p *scenarioScript[M]) wrong() (Cause, bool)      { return CauseMismatch, !p.repeatsLogin(p.reply) }

func (p *scenarioScript[M]) checks(kind int) bool {
	return p.Requests[kind].Checks() && p.set.run.config.Replies == VerifyReplies
}

func (p *scenarioScript[M]) hold(m *M) (ignored bool) {
	p.reply = p.set.Text(m, &p.text)
	return p.Ignores(p.reply)
}

func (p *scenarioScript[M]) Answers(r match.Request) bool {
	kind := p.selectRequest(r)
	return !p.checks(kind) || p.Requests[kind].Matches(p.reply, &p.values)
}

func (p *scenarioScript[M]) conclude(r match.Request) (think time.Duration) {
	kind := p.selectRequest(r)
	step := p.Requests[kind]
	if p.checks(kind) {
		step.Capture(p.reply, &p.values)
	}
	return step.Think(&p.values)
}

func (p *scenarioScript[M]) describe(r match.Request) string {
	request, kind := p.request(r)
	step := p.Requests[kind]
	return fmt.Sprintf("%s (%s), which sent %s and wanted %s", step.Name, step.Where, quote(request.Payload), step.Wanted(p.reply, &p.values))
}
