//go:build unix

package engine_test

import (
	"context"
	"errors"
	"strings"
	"testing"

	"github.com/framewire-go/framewire/codec"
	"github.com/framewire-go/framewire/engine"
)

func deep(levels int, f func()) {
	if levels == 0 {
		f()
		return
	}
	deep(levels-1, f)
}

func TestWaitingOnALoopIsAnError(t *testing.T) {
	ctx, upstream := context.Background(), startFramed(t, &frameServer{})
	idle, client := upstream.dial(), &engine.Client[frame]{Protocol: framed}
	defer cutOff(client.Shutdown)
	results := make(chan map[string]error, 1)
	s := &frameServer{Limits: engine.Limits{MaxQueuedOutput: 1}}
	s.OnMessage = func(c *frameConn, m *frame) error {
		errs, sendErr := map[string]error{}, c.Send(m)
		errs["SendContext"] = c.SendContext(ctx, m)
		deep(100, func() { errs["Flush"] = c.Flush(ctx) })
		_, errs["Receive"] = idle.Receive(ctx)
		_, errs["Dial"] = engine.Dial(ctx, upstream.addr, framed)
		_, errs["Client.Dial"] = client.Dial(ctx, upstream.addr)
		errs["Client.Shutdown"] = client.Shutdown(ctx)
		errs["Server.Shutdown"] = s.Shutdown(ctx)
		results <- errs
		return errors.Join(sendErr, idle.Close())
	}
	startFramed(t, s).peer().roundTrip()
	for call, err := range await(t, "the handler", results) {
		if err == nil || !strings.Contains(err.Error(), "hang the event loop") {
			t.Errorf("%s returned %v", call, err)
		}
	}
	if !s.Ready() {
		t.Error("the refused Shutdown stopped the server")
	}
}

// lyingCodec returns the same result of Decode for any input.
type lyingCodec struct {
	codec.Codec[frame]
	n int
}

func (c lyingCodec) Decode([]byte, *frame) (int, bool, error) { return c.n, true, nil }

func TestImpossibleCodecIsNamed(t *testing.T) {
	bothModes(t, func(t *testing.T, workers int) {
		for want, c := range map[string]codec.Codec[frame]{
			"lyingCodec.Decode returned n = -1": lyingCodec{n: -1},
			"lyingCodec.Decode returned n = 0":  lyingCodec{n: 0},
			"lyingCodec.Decode returned n = 99": lyingCodec{n: 99},
			"NewCodec returned nil":             nil,
		} {
			s := start(t, &frameServer{Workers: workers, Protocol: codec.Protocol[frame]{NewCodec: func(codec.Env) codec.Codec[frame] { return c }}})
			s.peer().write([]byte("abc"))
			if e := s.wantClose(codec.ReasonPanic); !strings.Contains(e.Error(), want) {
				t.Errorf("got %v, want %q", e, want)
			}
		}
	})
}
