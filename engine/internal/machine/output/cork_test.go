package output

import "testing"

func TestACorkIsOpenForOneQueue(t *testing.T) {
	q, other, s := new(Queue), new(Queue), newScratch()
	k := &s.Cork
	state := func(q *Queue) [3]bool { return [3]bool{q.Corked(), k.Holds(q), k.Takes(q)} }
	for range 2 {
		q.Cork(s, cutAt)
		equal(t, "corked, holds and takes", state(q), [3]bool{true, true, true})
		equal(t, "another queue uncorks", other.Uncork(s), false)
		equal(t, "for another queue", state(other), [3]bool{})
		q.ShutCork(true)
		equal(t, "once it is shut", state(q), [3]bool{true, true, false})
		equal(t, "used", q.Uncork(s), false)
		equal(t, "once it is taken out", state(q), [3]bool{})
		equal(t, "HasMessages", q.HasMessages(), false)
		equal(t, "the storage that stays with the loop", k.Bytes().Cap(), chunkSize)
	}
}

func TestACorkCountsItsMessages(t *testing.T) {
	q, s := new(Queue), newScratch()
	k := &s.Cork
	for range 2 {
		q.Cork(s, 3)
		first := &k.Bytes().Bytes()[:1][0]
		for i := range 3 {
			equal(t, "First", k.First(), i == 0)
			k.Bytes().Append([]byte("a"))
			equal(t, "full", k.Commit(), i == 2)
		}
		equal(t, "used", q.Uncork(s), true)
		equal(t, "HasMessages", q.HasMessages(), true)
		q.Take(s, Plaintext)
		equal(t, "they leave from where they were put", &q.Parts(s)[0][0], first)
		q.Wrote(s, 3)
	}
	q.Cork(s, 3)
	k.Commit() // a message that went straight to the socket
	equal(t, "used", q.Uncork(s), true)
	equal(t, "Counted, twice", [2]int{k.Counted(), k.Counted()}, [2]int{7, 0})
}
