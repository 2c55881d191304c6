//go:build unix

package engine_test

import (
	"bytes"
	"context"
	"net"
	"sync/atomic"
	"testing"
	"time"

	"github.com/framewire-go/framewire/codec"
	"github.com/framewire-go/framewire/engine"
	"github.com/framewire-go/framewire/engine/internal/machine"
	"github.com/framewire-go/framewire/engine/internal/sim"
)

const (
	kib = 1 << 10
	mib = 1 << 20

	// beat is how often the peers of a virtual network read.
	beat = 20 * time.Millisecond

	// Speeds, in bytes for each beat. A steady peer is slow, and far from stalled.
	stalled, steady, prompt = 0, 8 * kib, machine.Unlimited
)

// virtual is a server or client on virtual time. Unlike those of package enginetest, its
// peers can read at any speed.
type virtual struct {
	*sim.World
	owner
	t     *testing.T
	links []*link
}

// link is one connection of a virtual network, with its peer.
type link struct {
	*frameConn
	socket *sim.Socket
	speed  int
	heard  bytes.Buffer
	unsent []byte // what pour has yet to find room for
}

// setting is one of the ways in which a connection may come to send.
type setting struct{ client, stateless bool }

func everySetting(t *testing.T, test func(*testing.T, setting)) {
	for name, s := range map[string]setting{
		"server": {false, true}, "client": {true, true}, "server, stateful": {false, false}, "client, stateful": {true, false},
	} {
		t.Run(name, func(t *testing.T) { test(t, s) })
	}
}

func (s setting) start(t *testing.T, server *frameServer) *virtual {
	if server.Protocol.NewCodec == nil && server.Select == nil {
		server.Protocol = tallied(framed, new(atomic.Int32), s.stateless)
	}
	if server.OnMessage == nil {
		server.OnMessage = echo[frame]
	}
	server.Loops = 2
	v := &virtual{World: sim.New(machine.DefaultTuning), owner: server, t: t}
	if s.client {
		v.owner = &engine.Client[frame]{
			Protocol: server.Protocol, OnMessage: server.OnMessage, OnClose: server.OnClose, ReplyID: server.ReplyID,
			Workers: server.Workers, Lockstep: server.Lockstep, Loops: server.Loops, Limits: server.Limits, Logger: server.Logger,
		}
	}
	t.Cleanup(func() {
		cutOff(v.Shutdown)
		v.Advance(time.Minute)
		if st := v.Stats(); st.HeldInput != 0 || st.HeldOutput != 0 || v.Goroutines() != 0 {
			t.Errorf("%d goroutines are left, and %+v", v.Goroutines(), st)
		}
		v.Close()
	})
	return v
}

func startVirtual(t *testing.T, server *frameServer) *virtual {
	return setting{stateless: true}.start(t, server)
}

// connect adds a peer that reads at the given speed, and begins by saying the texts.
func (v *virtual) connect(speed int, texts ...string) *link {
	return v.connectThrough((*sim.Socket).Conn, speed, texts...)
}

func (v *virtual) connectThrough(transport func(*sim.Socket) net.Conn, speed int, texts ...string) *link {
	v.t.Helper()
	l := &link{socket: v.NewSocket(256*kib, &net.TCPAddr{}, &net.TCPAddr{}), speed: speed}
	l.say(texts...)
	var err error
	l.frameConn, err = v.Adopt(context.Background(), transport(l.socket))
	check(v.t, err)
	v.links = append(v.links, l)
	return l
}

// pass lets d go by, in which each peer reads at its speed.
func (v *virtual) pass(d time.Duration) {
	for ; d > 0; d -= beat {
		v.settle()
		for _, l := range v.links {
			l.read(l.speed)
		}
		v.Advance(beat)
	}
	v.settle()
}

// settle lets the engine do all that it can while no time passes. Prompt peers read
// after each of its steps.
func (v *virtual) settle() {
	for busy := true; busy; {
		busy = v.Step()
		for _, l := range v.links {
			busy = l.speed == prompt && l.read(prompt) > 0 || busy
			busy = l.push() > 0 || busy
		}
	}
}

// wantOpen fails the test if any of the links has been closed.
func (v *virtual) wantOpen(links ...*link) {
	v.t.Helper()
	for i, l := range links {
		if err := context.Cause(l.Context()); err != nil {
			v.t.Fatalf("connection %d of %d: %v", i, len(links), err)
		}
	}
}

func (l *link) read(most int) int {
	n := min(most, len(l.socket.Output()))
	l.heard.Write(l.socket.Output()[:n])
	l.socket.Take(n)
	return n
}

func (l *link) say(texts ...string) {
	for _, s := range texts {
		l.socket.Push(frames([]byte(s)))
	}
}

// pour is say for more than the socket holds. The rest follows as the engine reads.
func (l *link) pour(payloads ...[]byte) { l.unsent = append(l.unsent, frames(payloads...)...) }

func (l *link) push() int {
	n := l.socket.Push(l.unsent)
	l.unsent = l.unsent[n:]
	return n
}

// wantHeard lets the engine settle, and fails the test unless the peer has then read
// exactly these messages since it last did.
func (v *virtual) wantHeard(l *link, texts ...string) {
	v.t.Helper()
	var payloads [][]byte
	for _, s := range texts {
		payloads = append(payloads, []byte(s))
	}
	if v.settle(); !l.hasHeard(payloads...) {
		v.t.Fatalf("the peer has read %.200q, want %.20q; the connection's error is %v", l.heard.Bytes(), texts, l.Err())
	}
}

// wantEnded lets the engine settle, and fails the test unless the connection has then ended
// for the given reason.
func (v *virtual) wantEnded(l *link, want codec.Reason) {
	v.t.Helper()
	v.settle()
	if reason, closed := l.reason(); !closed || reason != want {
		v.t.Fatalf("the connection's error is %v, want reason %v", l.Err(), want)
	}
}

// drain starts a graceful shutdown, and returns a function that reports whether it is over.
func (v *virtual) drain() (over func() bool) {
	done := false
	v.Go(func() { done = v.Shutdown(context.Background()) == nil })
	return func() bool { return done }
}

// hasHeard reports whether the peer has read exactly these messages since it last did.
func (l *link) hasHeard(payloads ...[]byte) bool {
	if !bytes.Equal(l.heard.Bytes(), frames(payloads...)) {
		return false
	}
	l.heard.Reset()
	return true
}

func (l *link) reason() (reason codec.Reason, closed bool) {
	why := closeErrorOf(l.frameConn)
	if why == nil {
		return reason, false
	}
	return why.Reason, true
}

func conns(links []*link) []*frameConn {
	var all []*frameConn
	for _, l := range links {
		all = append(all, l.frameConn)
	}
	return all
}
