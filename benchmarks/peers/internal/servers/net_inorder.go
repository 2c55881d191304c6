//go:build linux

package servers

import (
	"bufio"
	"bytes"
	"crypto/tls"
	"errors"
	"net"
	"runtime"

	"github.com/framewire-go/framewire/benchmarks/peers/internal/wire"
)

// maxInFlight is framewire's default for Limits.MaxInFlight.
const maxInFlight = 128

func echoInOrder(c net.Conn, _ *tls.Config, h *hub) error { return answerInOrder(c, h, false) }

func echoInOrderYielding(c net.Conn, _ *tls.Config, h *hub) error { return answerInOrder(c, h, true) }

// answerInOrder answers each request on a goroutine of its own, and writes the
// replies in the order of the requests.
func answerInOrder(c net.Conn, h *hub, yield bool) error {
	replies := make(chan chan []byte, maxInFlight-1) // the writer holds one more
	written := make(chan error)
	go func() { written <- writeInOrder(c, replies, yield) }()
	err := pump(c, h, func(src []byte) (_ []byte, used int, _ error) {
		for n := wire.MessageSize(src); n > 0; n = wire.MessageSize(src[used:]) {
			request, reply := bytes.Clone(src[used:used+n]), make(chan []byte, 1)
			replies <- reply
			go func() { reply <- request }()
			used += n
		}
		return nil, used, nil
	})
	close(replies)
	return errors.Join(err, <-written)
}

// writeInOrder flushes whenever the next reply is not ready. After a failure it
// goes on taking replies, so that the reader is never stuck.
//
// A reply that wakes the writer makes it the next goroutine to run, so on one core it
// seldom finds another ready. With yield it lets the others run before it decides.
func writeInOrder(c net.Conn, replies <-chan chan []byte, yield bool) error {
	const size = 16 << 10 // room for maxInFlight small replies
	// The Writer keeps its first error for the last Flush.
	w := bufio.NewWriterSize(c, size)
	for reply := range replies {
		if yield && len(reply) == 0 {
			runtime.Gosched()
		}
		if len(reply) == 0 {
			_ = w.Flush()
		}
		_, _ = w.Write(<-reply)
		if len(replies) == 0 {
			_ = w.Flush()
		}
	}
	return w.Flush()
}
