package sim_test

import (
	"bytes"
	"net"
	"sort"
	"time"

	"github.com/framewire-go/framewire/codec"
	"github.com/framewire-go/framewire/engine/internal/sim"
	"github.com/framewire-go/framewire/engine/internal/tlslayer"
)

// link is one connection: its peer, its application and what the rules know of it.
type link struct {
	*run
	temper
	peer
	application
	answering
	asking
	leaving
	pipelining
	streaming
	subscription
	ledger
	evidence
	standing
	id int
}

// peer is the far end. It hears output the moment that it is written, and its
// reading only decides how much room the socket has.
type peer struct {
	socket  *sim.Socket
	speaker sim.Speaker

	requests []step     // by their number
	unsaid   []*message // waiting for a handshake, or for the go-ahead
	ends     []int      // where each request that was said ends in the stream
	pushed   int
	heard    int // how much of the socket's output has been through the speaker

	saysWide, askedTLS, awaitsGoAhead, garbled bool
	closing, endedInput, wasReset              bool
	saidLastRecord                             bool
	sentAhead                                  int  // the number of a request sent as plaintext behind StartTLS, or 0
	leftUnfinished                             bool // its last request is one that only the end of the stream completes

	// A steady reader may take credit more bytes before refillAt.
	credit   int
	refillAt time.Duration
}

// peerDoes reports whether s was for the peer.
func (l *link) peerDoes(s step) bool {
	switch s.verb {
	case request, pipeline:
		if s.verb == pipeline {
			l.pipeline(s)
		} else {
			for i := range s.count {
				l.request(s, l.expands && s.then == halfClose && i == s.count-1)
			}
		}
		if s.then != nothing {
			l.push(l.capacity)
			return l.peerDoes(step{verb: s.then})
		}
	case ping:
		l.say(newMessage(streamPing, 0, s.size%50))
	case farewell:
		l.noteLeft()
		l.say(closeFrame)
	case garble:
		l.noteLeft()
		if l.cipher == records && s.count > 1 && l.speaker.Established() && !l.garbled && !l.leftUnfinished {
			l.speaker.Wire.Append([]byte{byte(s.count % 2 * 0xFF)}) // a bad record, or the last
			l.garbled, l.saidLastRecord = true, s.count%2 == 0
		}
		l.say(&message{wire: []byte{invalidLength >> 8, invalidLength & 0xFF}, body: []byte{0}})
	case push:
		l.push(1 + s.size*s.count)
	case take:
		l.take(1 + s.size*s.count)
	case halfClose:
		if l.closing = true; !l.honest {
			l.endInput()
		}
	case reset:
		l.wasReset = true
		l.noteActivity()
		l.socket.Break()
	default:
		return false
	}
	if l.honest {
		l.catchUp()
	} else if s.verb == request && s.other%2 == 0 {
		l.push(s.size * s.count * 3 / 2)
	} else if s.verb == pipeline || s.verb == farewell {
		l.push(l.capacity)
	}
	return true
}

func (l *link) request(s step, unfinished bool) {
	if l.backend {
		return
	}
	if s.handler == reframe && l.mode != onLoop && !l.lockstep || s.handler == startTLS && l.askedTLS {
		s.handler = nothing
	}
	l.askedTLS = l.askedTLS || s.handler == startTLS
	number := len(l.requests)
	l.requests = append(l.requests, s)
	switch {
	case unfinished:
		l.say(newUnfinished(number, s.size))
	case l.expands && s.compressed:
		l.say(newCompressed(l.id, number, s.size))
	default:
		l.say(newMessage(streamRequest, number, s.size))
	}
}

func (l *link) say(m *message) {
	if !l.closing {
		l.unsaid = append(l.unsaid, m)
		l.sayWhatWaits()
	}
}

func (l *link) sayWhatWaits() {
	for ; len(l.unsaid) > 0 && l.speaker.Established() && l.speaker.Err == nil && !l.awaitsGoAhead && !l.garbled; l.unsaid = l.unsaid[1:] {
		m := l.unsaid[0]
		if err := l.speaker.Say(m.framed(l.saysWide)); err != nil {
			l.broke(2, "#%d: the peer cannot seal: %v", l.id, err)
		}
		l.garbled, l.leftUnfinished = m.stream() == 0 || m.stream() == streamClose, m.stream() == streamUnfinished
		if m.stream() == streamAnswer {
			l.questions[m.number()].answerEnd = l.pushed + l.speaker.Wire.Len()
		}
		if m.stream() != streamRequest && m.stream() != streamCompressed && !l.leftUnfinished {
			continue
		}
		l.ends = append(l.ends, l.pushed+l.speaker.Wire.Len())
		switch s := l.requests[m.number()]; {
		case s.handler == reframe:
			l.saysWide = !l.saysWide
		case s.handler == startTLS && s.count > 1:
			l.sentAhead = m.number() + 1
		case s.handler == startTLS || l.sentAhead > 0 && l.sentAhead == m.number():
			l.awaitsGoAhead = true
		}
	}
}

func (l *link) push(n int) bool {
	wire := &l.speaker.Wire
	n = l.socket.Push(wire.Bytes()[:min(n, wire.Len())])
	wire.Discard(n)
	if l.pushed += n; n > 0 {
		l.grew = true // by the answer to a ping
		l.logf("#%d peer pushes %d bytes; %d requests have arrived", l.id, n, l.arrived())
	}
	return n > 0
}

func (l *link) take(n int) bool {
	if n = min(n, l.heard); n > 0 {
		l.logf("#%d peer takes %d bytes", l.id, n)
		l.socket.Take(n)
		l.heard -= n
		l.unreadFor = 0
	}
	return n > 0
}

// catchUp reports whether the peer had anything to do.
func (l *link) catchUp() bool {
	pushed, took := l.push(l.capacity), l.read()
	if l.closing && !l.endedInput && l.speaker.Wire.Len() == 0 {
		l.endInput()
		return true
	}
	return pushed || took
}

func (l *link) endInput() {
	l.endedInput = true
	l.noteActivity()
	l.noteLeft()
	l.socket.EndInput()
}

// read takes what an honest peer's pace allows, and reports whether that was anything.
func (l *link) read() bool {
	if l.prompt() {
		return l.take(l.capacity)
	}
	if now := l.world.Now(); now >= l.refillAt {
		l.credit, l.refillAt = l.pace, now+paceInterval
	}
	n := min(l.credit, l.heard)
	l.credit -= n
	return l.take(n)
}

// trickle keeps a message unfinished with one more byte, and makes the engine stop
// reading for a moment, which must not win the peer any time.
func (l *link) trickle() {
	if !l.push(1) {
		return
	}
	l.world.Go(func() {
		_ = l.send(300, l.conn.Send)
		l.noteActivity()
		l.conn.Pause()
		l.world.Yield()
		if l.pauses == 0 {
			l.conn.Resume()
		}
	})
	for l.takeSteps(maxSteps) && l.take(l.capacity) {
	}
}

// arrived returns how many requests have reached the engine's socket whole.
func (l *link) arrived() int { return sort.SearchInts(l.ends, l.pushed+1) }

func (l *link) socketChanged() {
	l.checkTurn()
	output := l.socket.Output()
	if len(output) == l.heard {
		return
	}
	fresh := bytes.Clone(output[l.heard:])
	l.heard = len(output)
	l.logf("#%d engine writes %d bytes", l.id, len(fresh))
	l.speaker.Hear(fresh)
	for plain := &l.speaker.Plain; plain.Len() > 0; {
		var m message
		wide := isWide(plain.Bytes())
		n, err := parse(plain.Bytes(), wide, &m)
		if err != nil {
			l.broke(2, "#%d: the output is not a stream of messages", l.id)
		}
		if n == 0 {
			break
		}
		plain.Discard(n)
		if l.defragment(&m, &wide) {
			l.checkHeard(&m, wide)
			l.hear(&m)
		}
	}
	l.sayWhatWaits()
}

func (l *link) hear(m *message) {
	switch m.stream() {
	case streamPing:
		l.heldFor = 0 // the ping that this answers has had its turn, as a request would
	case streamCall:
		l.say(newMessage(streamAnswer, m.number(), m.size()))
	case streamGoAhead:
		behind := bytes.Clone(l.speaker.Plain.Bytes())
		l.speaker.Plain.Reset()
		l.awaitsGoAhead = false
		l.speaker.Start(codec.Env{}, []codec.NewLayer{func(codec.Env) codec.Layer {
			return tlslayer.New(tlsConfig(), !l.client, &net.TCPAddr{}, &net.TCPAddr{})
		}})
		l.speaker.Hear(behind)
	}
}

func (l *link) release() {
	l.speaker.Farewell()
	l.speaker.Wire.Release()
	l.speaker.Plain.Release()
}
