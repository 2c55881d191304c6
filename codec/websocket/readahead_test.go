package websocket

// These tests call back on a connection whose reply lies behind compressed requests.

import (
	"bytes"
	"context"
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/framewire-go/framewire/engine"
	"github.com/framewire-go/framewire/engine/enginetest"
)

// textAnswers takes every text message for the reply to call 0.
func textAnswers(m *Message) (id uint64, isReply bool) { return 0, m.Text }

// compressible returns request i, which takes few bytes on the wire.
func compressible(i, size int) *Message {
	return &Message{Data: append(fmt.Append(nil, i), make([]byte, size)...)}
}

// callingBack is a server that calls back for its first request, from a worker or from the
// work of Go, and wants the others whole and in order.
type callingBack struct {
	*enginetest.Harness[Message]
	server  *server
	handled int
	results []error
}

func everyCallBack(t *testing.T, size int, limits engine.Limits, test func(*testing.T, *callingBack)) {
	for _, mode := range []Compression{CompressEach, CompressWithContext} {
		for workers := range 2 {
			t.Run(fmt.Sprintf("compression %d, workers %d", mode, workers), func(t *testing.T) {
				b := new(callingBack)
				limits.MaxInFlight = 1
				b.server = &server{Protocol: Config{Compression: mode}.Protocol(), Workers: workers, ReplyID: textAnswers, Limits: limits}
				b.server.OnMessage = func(c *conn, m *Message) error {
					call := func(ctx context.Context) (*Message, error) {
						b.results = append(b.results, c.Call(ctx, 0, &Message{Data: []byte("question")}, nil))
						return nil, nil
					}
					if b.handled == 0 && workers == 0 {
						defer func() { _ = c.Go(call) }() // a failure shows in the results
					} else if b.handled == 0 {
						_, _ = call(c.Context())
					}
					if !bytes.Equal(m.Data, compressible(b.handled, size).Data) {
						t.Errorf("request %d is %.20q", b.handled, m.Data)
					}
					b.handled++
					return nil
				}
				b.Harness = enginetest.NewServer(t, b.server)
				test(t, b)
			})
		}
	}
}

// sendAllThenAnswer plays a client whose answer comes behind all its requests.
func (b *callingBack) sendAllThenAnswer(requests, size int) *enginetest.Peer[Message] {
	p := b.Connect()
	var all []*Message
	for i := range requests {
		all = append(all, compressible(i, size))
	}
	p.Send(all...)
	p.Send(&Message{Text: true, Data: []byte(strings.Repeat("answer ", 100))})
	return p
}

func TestCallBackReachesItsReplyBehindCompressedRequests(t *testing.T) {
	const requests, size = 8, 300 << 10
	everyCallBack(t, size, engine.Limits{}, func(t *testing.T, b *callingBack) {
		p := b.sendAllThenAnswer(requests, size)
		if len(b.results) != 1 || b.results[0] != nil || b.handled != requests {
			t.Errorf("the call returned %v, %d requests were handled, and the connection has %v", b.results, b.handled, p.Err())
		}
	})
}

func TestReadingAheadIsBoundedByTheInflatedSize(t *testing.T) {
	const budget, requests, size = 8 << 20, 40, 100 << 10
	everyCallBack(t, size, engine.Limits{InputBudget: budget, MaxMessageSize: 2 * size}, func(t *testing.T, b *callingBack) {
		p := b.sendAllThenAnswer(requests, size)
		if st := b.server.Stats(); len(b.results) > 0 || st.MessagesIn*size > budget/4 {
			t.Fatalf("the call returned %v, with %d messages inflated", b.results, st.MessagesIn)
		}
		b.Advance(time.Second)
		if len(b.results) != 1 || !strings.Contains(fmt.Sprint(b.results[0]), "InputBudget") || b.handled != requests {
			t.Errorf("the call returned %v, %d requests were handled, and the connection has %v", b.results, b.handled, p.Err())
		}
	})
}
