package output

import (
	"testing"

	"github.com/framewire-go/framewire/internal/testkit/expect"
)

func TestAQueueKeepsOrder(t *testing.T) {
	// A script queues its small letters, queues its digits as Shared bytes, cuts at each
	// "|", and has each capital letter come out of the cork.
	for script, want := range map[string]string{
		"ab":       "ab",
		"|a||b|":   "a b",
		"ab|cd|e":  "ab cd e",
		"Xa":       "Xa",
		"aX":       "X a",
		"a|X":      "X a",
		"a|bX|cY":  "Y X a b c",
		"ab1c23de": "ab 1 c 2 3 de",
	} {
		q, s := new(Queue), newScratch()
		for _, step := range script {
			switch {
			case step == '|':
				q.cut()
			case step <= '9':
				appendShared(q, string(step))
			case step < 'a':
				q.Cork(s, cutAt)
				s.Cork.Bytes().Append([]byte{byte(step)})
				q.Uncork(s)
			default:
				appendOwn(q, string(step))
			}
		}
		expect.Equal(t, script, write(q, s, Plaintext), want)
	}
}

func TestAChunkKeepsOnlyTheStorageItNeeds(t *testing.T) {
	var q Queue
	q.tail.Grow(4096)
	appendOwn(&q, "a")
	q.cut()
	expect.Equal(t, "storage", q.SegmentMemory(), smallest)
}

func TestATailIsCutOnceItIsLarge(t *testing.T) {
	for length, newest := range map[int]int{cutAt - 1: cutAt, cutAt: 1} {
		var q Queue
		appendOwn(&q, text(length))
		appendOwn(&q, "a")
		expect.Equal(t, "Newest", q.Newest(), newest)
	}
}

func TestWhenAHeadIsMovedAndNotCopied(t *testing.T) {
	for name, test := range map[string]struct {
		queued, head int
		moved        bool
	}{
		"it fills half of its storage": {0, smallest / 2, false},
		"it fills more":                {0, smallest/2 + 1, true},
		"behind other bytes":           {1, cutAt - 1, false},
		"it is a chunk by itself":      {1, cutAt, true},
	} {
		var q Queue
		appendOwn(&q, text(test.queued))
		head := buffer(text(test.head))
		first := &head.Bytes()[0]
		q.Append(&Message{Head: &head, Rest: []byte("a")}, cutAt)
		expect.Equal(t, name, &q.tail.Bytes()[0] == first, test.moved)
		expect.Equal(t, "Queued", q.Queued(), test.queued+test.head+1)
	}
}

func TestOnlyAShortListOfSegmentsIsKept(t *testing.T) {
	for count, kept := range map[int]bool{keptSlots: true, keptSlots + 1: false} {
		var q Queue
		for range count {
			appendShared(&q, "a")
		}
		own, _ := q.Memory()
		expect.Equal(t, "the memory of the list", own, map[bool]int{false: keptSlots * slotSize}[kept])
		write(&q, newScratch(), Plaintext)
		expect.Equal(t, "the list is kept", q.segments.slots != nil, kept)
	}
}

func TestTheListOfAQueueThatNeverEmptiesStaysShort(t *testing.T) {
	q, s := new(Queue), newScratch()
	for i := range 100 {
		appendShared(q, text(chunkSize))
		if i >= 2 {
			write(q, s, Plaintext)
		}
	}
	expect.Equal(t, "the list is short", cap(q.segments.slots) <= keptSlots, true)
}

func TestDropRemembersALoss(t *testing.T) {
	for _, messages := range []bool{false, true} {
		var q Queue
		q.Append(&Message{Rest: []byte("a"), Housekeeping: !messages}, cutAt)
		q.cut()
		q.Append(&Message{Rest: []byte("b"), Housekeeping: true}, cutAt)
		appendOwn(&q, "")
		for _, dropped := range []int{2, 0} {
			expect.Equal(t, "dropped", q.Drop(), dropped)
			own, _ := q.Memory()
			expect.Equal(t, "queued and storage", q.Queued()+own, 0)
			expect.Equal(t, "lost and messages", [2]bool{q.Lost(), q.HasMessages()}, [2]bool{messages, false})
		}
	}
}

func TestTrimGivesUpTheLoopsStorage(t *testing.T) {
	q, s := new(Queue), newScratch()
	q.Cork(s, cutAt)
	s.Cork.Bytes().Append([]byte("a"))
	q.Uncork(s)
	q.Trim()
	own, _ := q.Memory()
	expect.Equal(t, "storage", own, smallest)
}
