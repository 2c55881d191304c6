package loadgen

// A run over UDP has the same lanes, pacer and recorder as any other. Each of its carriers
// is one socket for the whole run, in udp_socket.go.

import (
	"context"
	"fmt"
	"sync"
	"sync/atomic"

	"github.com/framewire-go/framewire/engine"
)

const (
	// lossPatience is for how many timeouts a count goes on without a success. A few
	// losses in a row are no sign that the server has gone.
	lossPatience = 10

	// oneWayQueue bounds each socket's queue. A request succeeds once it is queued, so a
	// long queue would add to the throughput.
	oneWayQueue = 32 << 10
)

// socketSet is what the sockets of one run share.
type socketSet[M any] struct {
	run      *run
	client   engine.DatagramClient[M]
	bySocket sync.Map      // from the engine's socket to ours
	heard    []atomic.Bool // for each target, whether anything has come from it
}

// runOverUDP is one run, or one trial of a search.
func runOverUDP[M any](ctx context.Context, c Config, s *script[M], ports *portPicker) (*Result, error) {
	r := newRun(c)
	r.result.Datagrams = new(Datagrams)
	set := &socketSet[M]{run: r, heard: make([]atomic.Bool, len(c.targets()))}
	r.medium = medium{listens: true, patience: lossPatience, explainFirstFailure: set.explainFirstFailure, diagnose: set.diagnose}
	ports.nextTrial()
	set.client.Protocol, set.client.Loops, set.client.Dialer = s.Protocol, c.Loops, ports.dial
	set.client.OnMessage, set.client.OnDrop = set.receive, set.dropped
	if s.oneWay {
		set.client.Limits.MaxQueuedOutput = oneWayQueue
	}
	r.addLanes(func(id int) *lane {
		k := &socket[M]{set: set}
		k.init(s, r, k, id)
		return &k.lane
	})
	return r.execute(ctx, set.shutdown)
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
		s.arrived(m)
	}
	return nil
}

func (set *socketSet[M]) dropped(from engine.Remote[M], drop *engine.DropError) {
	if s := set.find(from); s != nil {
		s.dropped(drop)
	}
}

// shutdown closes the sockets, and counts the replies that the kernel dropped.
func (set *socketSet[M]) shutdown() {
	c := &set.run.config
	ctx, cancel := context.WithTimeout(context.Background(), max(c.Timeout, 2*closeTimeout))
	defer cancel()
	_ = set.client.Shutdown(ctx) // it has had the time to write what a one-way run has queued
	if c.Replies != NoReplies || c.Scenario.Listens() {
		set.run.result.Datagrams.DroppedHere += int64(set.client.Stats().DatagramsDropped[engine.DropKernel])
	}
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
