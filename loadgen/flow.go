package loadgen

import (
	"cmp"
	"context"
	"errors"
	"net"
	"time"
)

// RunFunc is [Run] for requests that are more than one message: each is a call
// of flow, which may block and makes its own connections.
//
// Config.Connections is the number of workers. Each calls flow with its own
// number, below Connections, one call at a time. The call must return when its
// context ends, which it does after Config.Timeout. An error fails the request;
// one that wraps [ErrWrongReply] fails the run. Addr and TLS only label the
// result. The settings of payloads, replies, depth, idle connections, churn and
// the connect ramp must be zero, as must Addrs, Sources, Scenario, CRLF and Debug.
func RunFunc(ctx context.Context, config Config, flow func(ctx context.Context, worker int) error) (*Result, error) {
	c := config
	switch {
	case flow == nil:
		return nil, errors.New("loadgen: the flow is nil")
	case c.MinSize != 0 || c.MaxSize != 0 || len(c.Payloads) > 0 || c.Replies != "" ||
		c.Depth != 0 || c.Idle != 0 || c.Churn != 0 || c.ConnectRamp != 0:
		return nil, errors.New("loadgen: a flow makes its own connections and payloads, so it takes no size, payloads, replies, depth, idle, churn or connect ramp")
	case len(c.Addrs) > 0 || len(c.Sources) > 0 || c.Scenario != nil || c.CRLF || c.Debug != nil:
		return nil, errors.New("loadgen: a flow makes its own connections and messages, so it takes no list of targets, sources, scenario, line end or debug output")
	}
	c.Addr = "" // a label, so one that begins with udp: brings no rules with it
	if err := c.Validate(); err != nil {
		return nil, err
	}
	c = c.withDefaults()
	c.Addr = config.Addr
	c.Replies, c.Depth, c.MinSize, c.MaxSize = CountReplies, 1, 0, 0
	return runOrSearch(c, func(c Config) (*Result, error) {
		r := newRun(c)
		r.addLanes(func(id int) *lane {
			w := &worker{flow: flow}
			w.init(r, w, id)
			return &w.lane
		})
		return r.execute(ctx, func() {})
	})
}

// worker carries a lane by calling a function.
type worker struct {
	lane
	flow  func(context.Context, int) error
	start time.Duration // of the call under way
}

func (w *worker) open(context.Context) error { return nil }
func (w *worker) send(time.Duration)         { w.signal() }
func (w *worker) sweep(time.Duration)        {} // the call's context ends it
func (w *worker) report(*Result)             {}

func (w *worker) abandon(now time.Duration) {
	if w.pending() > 0 {
		w.fail(CauseInterrupted, flight{start: w.start}, now)
	}
}

func (w *worker) keep(ctx context.Context) {
	var pause backoff
	for ctx.Err() == nil {
		if !w.startCall() {
			select {
			case <-w.wake:
			case <-ctx.Done():
			}
			continue
		}
		call, cancel := context.WithTimeout(ctx, w.run.config.Timeout)
		err := w.flow(call, w.id)
		w.endCall(err, call.Err() != nil)
		cancel()
		if err == nil {
			pause = 0
		} else if w.run.schedule == nil {
			pause.wait(ctx) // or a closed loop would spin on a server that is down
		}
	}
}

func (w *worker) startCall() bool {
	w.mu.Lock()
	defer w.mu.Unlock()
	if now := w.clock(); w.owes(now) {
		w.start = w.nextStart(now)
		w.take(now)
	}
	return w.pending() > 0
}

func (w *worker) endCall(err error, late bool) {
	w.mu.Lock()
	defer w.mu.Unlock()
	if w.pending() == 0 {
		return // abandoned
	}
	dial, ok := errors.AsType[*net.OpError](err)
	short := shortage(err)
	w.down = ok && dial.Op == "dial" && short == ""
	if err == nil {
		w.succeed(flight{start: w.start}, w.clock())
		return
	}
	cause := cmp.Or(short, CauseFailed)
	if errors.Is(err, ErrWrongReply) {
		cause = CauseWrong
	} else if late {
		cause = CauseTimeout
	}
	w.fail(cause, flight{start: w.start}, w.clock())
	w.run.recorder.explain(cause, err.Error)
}
