package output

import (
	"testing"

	"github.com/framewire-go/framewire/internal/testkit/expect"
)

func TestACorkIsOpenForOneQueue(t *testing.T) {
	q, other, s := new(Queue), new(Queue), newScratch()
	k := &s.Cork
	state := func(q *Queue) [3]bool { return [3]bool{q.Corked(), k.Holds(q), k.Takes(q)} }
	for range 2 {
		q.Cork(s, cutAt)
		expect.Equal(t, "corked, holds and takes", state(q), [3]bool{true, true, true})
		expect.Equal(t, "another queue uncorks", other.Uncork(s), false)
		expect.Equal(t, "for another queue", state(other), [3]bool{})
		q.ShutCork(true)
		expect.Equal(t, "once it is shut", state(q), [3]bool{true, true, false})
		expect.Equal(t, "used", q.Uncork(s), false)
		expect.Equal(t, "once it is taken out", state(q), [3]bool{})
		expect.Equal(t, "HasMessages", q.HasMessages(), false)
		expect.Equal(t, "the storage that stays with the loop", k.Bytes().Cap(), chunkSize)
	}
}

func TestACorkCountsItsMessages(t *testing.T) {
	q, s := new(Queue), newScratch()
	k := &s.Cork
	for range 2 {
		q.Cork(s, 3)
		first := &k.Bytes().Bytes()[:1][0]
		for i := range 3 {
			expect.Equal(t, "First", k.First(), i == 0)
			k.Bytes().Append([]byte("a"))
			expect.Equal(t, "full", k.Commit(), i == 2)
		}
		expect.Equal(t, "used", q.Uncork(s), true)
		expect.Equal(t, "HasMessages", q.HasMessages(), true)
		q.Take(s, Plaintext)
		expect.Equal(t, "they leave from where they were put", &q.Parts(s)[0][0], first)
		q.Wrote(s, 3)
	}
	q.Cork(s, 3)
	k.Commit() // a message that went straight to the socket
	expect.Equal(t, "used", q.Uncork(s), true)
	expect.Equal(t, "Counted, twice", [2]int{k.Counted(), k.Counted()}, [2]int{7, 0})
}
