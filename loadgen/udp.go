package loadgen

// A run over UDP has the same lanes, pacer and recorder as any other. Only the
// carriers differ, each of which is one socket for the whole run:
//
//   - udp_socket.go opens it, and deals with what the network refuses;
//   - udp_login.go takes it through a scenario's connect steps;
//   - udp_exchange.go sends requests and pairs the replies with them;
//   - udp_oneway.go sends requests that get no reply;
//   - udp_script.go says what the requests are, and which reply is right for each.

import (
	"context"
	"fmt"
	"sync"
	"sync/atomic"

	"github.com/framewire-go/framewire/engine"
)

// lossPatience is for how many timeouts a count goes on without a success. A few
// losses in a row are no sign that the server has gone.
const lossPatience = 10

// socketSet is what the sockets of one run share.
type socketSet[M any] struct {
	Workload[M]
	payloads   payloads
	transcript *transcript // nil without Config.Debug
	run        *run
	client     engine.DatagramClient[M]

	sockets  []*socket[M]
	bySocket sync.Map      // from the engine's socket to ours
	heard    []atomic.Bool // for each target, whether anything has come from it
}

func runOverUDP[M any](ctx context.Context, config Config, w Workload[M]) (*Result, error) {
	payloads, transcript := newPayloads(&config), newTranscript(config.Debug)
	var ports portPicker
	return runOrSearch(config, func(c Config) (*Result, error) {
		r := newRun(c)
		set := &socketSet[M]{Workload: w, payloads: payloads, transcript: transcript, run: r, heard: make([]atomic.Bool, len(c.targets()))}
		r.medium = medium{listens: true, patience: lossPatience, explainFirstFailure: set.explainFirstFailure, diagnose: set.diagnose}
		ports.nextTrial()
		set.client.Protocol, set.client.Loops, set.client.Dialer = w.Protocol, c.Loops, ports.dial
		set.client.OnMessage, set.client.OnDrop = set.receive, set.dropped
		if c.Replies == NoReplies {
			set.client.Limits.MaxQueuedOutput = oneWayQueue
		}
		r.addLanes(set.newSocket)
		return r.execute(ctx, set.shutdown)
	})
}

func (set *socketSet[M]) newSocket(id int) *lane {
	s := &socket[M]{set: set}
	s.script = set.newScript(&s.lane, id)
	if set.run.config.Replies == NoReplies {
		s.init(set.run, &oneWay[M]{socket: s}, id)
	} else {
		s.exchange = newExchange(s)
		s.init(set.run, s.exchange, id)
	}
	if id == set.run.config.Shard {
		s.transcript = set.transcript
	}
	set.sockets = append(set.sockets, s)
	return &s.lane
}

// find returns nil for a socket whose dial has not returned, and which has
// therefore sent nothing.
func (set *socketSet[M]) find(from engine.Remote[M]) *socket[M] {
	found, _ := set.bySocket.Load(from.Socket())
	s, _ := found.(*socket[M])
	return s
}

func (set *socketSet[M]) receive(from engine.Remote[M], m *M) error {
	if s := set.find(from); s != nil {
		s.receive(m)
	}
	return nil
}

func (set *socketSet[M]) dropped(from engine.Remote[M], drop *engine.DropError) {
	if s := set.find(from); s != nil {
		s.dropped(drop)
	}
}

// shutdown closes the sockets, and adds up their figures.
func (set *socketSet[M]) shutdown() {
	ctx, cancel := context.WithTimeout(context.Background(), max(set.run.config.Timeout, 2*closeTimeout))
	defer cancel()
	_ = set.client.Shutdown(ctx) // it has had the time to write what a one-way run has queued

	sum := new(Datagrams)
	for _, s := range set.sockets {
		sum.add(s.summary())
	}
	if set.run.config.Replies != NoReplies {
		sum.DroppedHere += int64(set.client.Stats().DatagramsDropped[engine.DropKernel])
	}
	set.run.result.Datagrams = sum
}

func (set *socketSet[M]) explainFirstFailure(_ context.Context, l *lane, err error) error {
	err = fmt.Errorf("loadgen: cannot connect to %s: %w", set.run.config.targets()[l.target], err)
	if cause := shortage(err); cause != "" {
		return fmt.Errorf("%w; %s", err, set.run.result.hint(cause))
	}
	return err
}

// diagnose sends no probe. All that it can tell is that nothing came back.
func (set *socketSet[M]) diagnose(context.Context) {
	for i := range set.heard {
		if set.heard[i].Load() {
			return
		}
	}
	if result := set.run.result; result.Errors[CauseLost] > 0 {
		result.Diagnosis = CauseLost
	}
}
