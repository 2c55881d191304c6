//go:build unix && framewire_debug

package engine_test

// These tests are of the debug build, which poisons bytes whose loan has ended.

import (
	"bytes"
	"context"
	"testing"

	"github.com/framewire-go/framewire/internal/poison"
)

func TestDebugBuildPoisonsAKeptMessage(t *testing.T) {
	each(t, func(t *testing.T, v variant) {
		var kept []byte
		_, p := v.start(t, &frameServer{OnMessage: func(c *frameConn, m *frame) error {
			if kept == nil {
				kept = m.Payload
				return nil
			}
			return c.Send(&frame{Payload: kept})
		}}).connect()
		p.say("kept", "next")
		p.want(bytes.Repeat([]byte{poison.Byte}, 4))
	}, mainTransports)
}

// A worker takes these messages as one run, and no turn of the loop lies between them.
func TestDebugBuildPoisonsEachMessageOfARunAsItsHandlerReturns(t *testing.T) {
	const n = 40
	each(t, func(t *testing.T, v variant) {
		var kept []byte
		_, p := v.start(t, &frameServer{OnMessage: func(c *frameConn, m *frame) error {
			if len(bytes.Trim(kept, string([]byte{poison.Byte}))) > 0 {
				t.Errorf("%q can still be read while %q is handled", kept, m.Payload)
			}
			kept = m.Payload
			return c.Send(m)
		}}).connect()
		p.say(numbers(n)...)
		p.hear(numbers(n)...)
	}, mainTransports)
}

func TestDebugBuildPoisonsAKeptReply(t *testing.T) {
	each(t, func(t *testing.T, v variant) {
		kept := make(chan []byte, 1)
		c, p := v.start(t, &frameServer{OnMessage: func(c *frameConn, _ *frame) error { return c.Send(&frame{Payload: <-kept}) }}).connect()
		check(t, c.CallAsync(context.Background(), 0, text("question"), func(m *frame, _ error) { kept <- m.Payload }))
		p.hear("question")
		p.say("kept", "next")
		p.want(bytes.Repeat([]byte{poison.Byte}, 4))
	}, via("tcp"))
}

func TestDebugBuildLendsEachMessageOnce(t *testing.T) {
	c := startFramed(t, &frameServer{}).dial()
	var kept []*frame
	for _, text := range []string{"first", "later", "final"} {
		check(t, c.Send(&frame{Payload: []byte(text)}))
		m, err := c.Receive(testCtx(t))
		check(t, err)
		if kept = append(kept, m); string(m.Payload) != text {
			t.Fatalf("received %q", m.Payload)
		}
	}
	if kept[0] == kept[1] || kept[0] == kept[2] {
		t.Error("a debug build lent one message twice, which hides a kept pointer")
	}
}
