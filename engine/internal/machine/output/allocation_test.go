//go:build !race && !framewire_debug

package output

import (
	"testing"

	"github.com/framewire-go/framewire/internal/testkit/expect"
	"github.com/framewire-go/framewire/pool"
)

func TestAQueueAllocatesNothing(t *testing.T) {
	q, s, message := new(Queue), newScratch(), []byte(text(300))
	var b pool.Buffer
	for _, how := range []Sealing{Plaintext, WholeMessages, AnyPiece} {
		allocations := testing.AllocsPerRun(20, func() {
			q.Cork(s, cutAt)
			s.Cork.Bytes().Append(message)
			q.Uncork(s)
			for range 2 * keptSlots {
				b.Append(message)
				q.Append(&Message{Shared: NewShared(&b, 1)}, cutAt)
				q.Append(&Message{Rest: message}, cutAt)
			}
			for q.Unsent() > 0 {
				q.Take(s, how)
				q.Parts(s)
				q.Wrote(s, q.Taken())
			}
		})
		expect.Equal(t, "allocations", allocations, 0)
	}
}

func TestRepliesAndAWorkersCorkAllocateNothing(t *testing.T) {
	q, s, k, r := new(Queue), newScratch(), new(WorkerCork), new(Replies)
	reply := &Reply{Message: Message{Rest: []byte("reply")}}
	allocations := testing.AllocsPerRun(20, func() {
		for range firstRing {
			r.Fill(r.Reserve(), reply)
		}
		r.Drop()
		q.OpenCork(k, smallest, &reply.Message)
		k.Append(reply.Rest)
		q.ShutWorkerCork(k, cutAt, false)
		k.Release()
		q.Take(s, Plaintext)
		q.Wrote(s, q.Taken())
	})
	expect.Equal(t, "allocations", allocations, 0)
}
