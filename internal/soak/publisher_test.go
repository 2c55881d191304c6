//go:build linux && !race

package soak

// This is the server of TestManySubscribers. A subscriber's first message names
// its kind and joins the topic. Its second asks for a tally of what it was denied.

import (
	"encoding/binary"
	"maps"
	"sync"
	"testing"
	"time"

	"github.com/framewire-go/framewire/codec"
	"github.com/framewire-go/framewire/engine"
)

const (
	topic        = "news"
	topicBacklog = 64 << 10 // beyond what a connection has outside the budget, so HeldOutput shows it
	kernelOutput = 4 << 10

	// A message is a word that is its number, and then a pattern. In a tally, the word is
	// tallyBit and Conn.Dropped.
	postSize = 1 << 10
	tallyBit = 1 << 63
)

type publisherSettings struct {
	Policy       engine.SlowPolicy
	WriteTimeout time.Duration
}

type publisherReport struct {
	report
	Subscribers   int
	Sent          int     // the sum of what Publish has returned
	SlowDropped   uint64  // for the slow subscribers that are connected
	StalledUnsent []int64 // for each stalled subscriber with output waiting
	ClosedDropped uint64  // for all that have gone
	Closes        map[kind]map[codec.Reason]int
}

type publisher struct {
	topics     engine.Topics[codec.Frame]
	kinds      sync.Map // of each *conn that has joined
	next, sent int

	mu            sync.Mutex
	closedDropped uint64
	closes        map[kind]map[codec.Reason]int
}

// servePosts publishes as many messages as each order says. The report's Stats are from before that.
func servePosts(t *testing.T, settings publisherSettings) {
	p := &publisher{
		topics: engine.Topics[codec.Frame]{Slow: settings.Policy, Backlog: topicBacklog},
		closes: map[kind]map[codec.Reason]int{healthy: {}, slow: {}, stalled: {}},
	}
	s := &engine.Server[codec.Frame]{
		Protocol: codec.LengthPrefix{}.Protocol(), OnMessage: p.onMessage, OnClose: p.onClose, Loops: 2,
		Limits: engine.Limits{MaxKernelOutput: kernelOutput, WriteTimeout: settings.WriteTimeout, IdleTimeout: time.Hour},
	}
	serveParent(t, s, func(posts int, r report) publisherReport {
		for range posts {
			sent, err := p.topics.Publish(topic, post(uint64(p.next)))
			check(t, err)
			p.next, p.sent = p.next+1, p.sent+sent
		}
		return p.describe(r)
	})
}

func post(word uint64) *codec.Frame {
	payload := fillPattern(make([]byte, postSize), int64(word)*postSize)
	binary.BigEndian.PutUint64(payload, word)
	return &codec.Frame{Payload: payload}
}

func (p *publisher) onMessage(c *conn, m *codec.Frame) error {
	if _, joined := p.kinds.LoadOrStore(c, kind(m.Payload)); joined {
		return c.Send(post(tallyBit | c.Dropped()))
	}
	return p.topics.Join(c, topic)
}

func (p *publisher) onClose(c *conn, why *engine.CloseError) {
	k, joined := p.kinds.LoadAndDelete(c)
	if !joined {
		return
	}
	p.mu.Lock()
	defer p.mu.Unlock()
	p.closes[k.(kind)][why.Reason]++
	p.closedDropped += c.Dropped()
}

func (p *publisher) describe(base report) publisherReport {
	subscribers := p.topics.Subscribers(topic)
	r := publisherReport{report: base, Subscribers: len(subscribers), Sent: p.sent, Closes: map[kind]map[codec.Reason]int{}}
	for _, c := range subscribers {
		switch k, _ := p.kinds.Load(c); k {
		case slow:
			r.SlowDropped += c.Dropped()
		case stalled:
			if unsent := c.Unsent(); unsent > 0 {
				r.StalledUnsent = append(r.StalledUnsent, unsent)
			}
		}
	}
	p.mu.Lock()
	defer p.mu.Unlock()
	r.ClosedDropped = p.closedDropped
	for k, closes := range p.closes {
		r.Closes[k] = maps.Clone(closes)
	}
	return r
}
