package match

import (
	"slices"
	"testing"
	"time"

	"pgregory.net/rapid"
)

// deliver hands q the reply to request seq as a caller would, when head requests have left the queue.
func deliver(q *Queue[int], seq, head int) (Outcome, int) {
	const readAt = -1
	if due := q.Due(readAt); due != nil && due.Value == seq {
		q.Pop()
		return Answered, seq
	}
	outcome, e := q.Place(readAt, func(e *Entry[int]) bool { return e.Value == seq }, head, func(n int) bool { return head-n == seq })
	return outcome, e.Value
}

func TestQueueAgreesWithModel(t *testing.T) {
	check(t, func(t *rapid.T) {
		var (
			q          Queue[int]
			head, tail int
			overtaken  []int
		)
		t.Repeat(map[string]func(*rapid.T){
			"send": func(t *rapid.T) {
				for range rapid.IntRange(1, 9).Draw(t, "requests") {
					q.Add(Request{Seq: uint64(tail), Sent: time.Duration(tail)}, tail)
					tail++
				}
			},
			"reply": func(t *rapid.T) {
				seq, want := rapid.IntRange(0, tail).Draw(t, "seq"), Unknown
				got, value := deliver(&q, seq, head)
				switch i := slices.Index(overtaken, seq); {
				case i >= 0:
					want, overtaken = Reordered, slices.Delete(overtaken, i, i+1)
				case seq < head:
					want, value = Repeated, seq
				case seq < tail:
					for want = Answered; head < seq; head++ {
						overtaken = append(overtaken, head)
					}
					head++
				}
				if got != want || want != Unknown && value != seq {
					t.Fatalf("the reply to %d has outcome %d for request %d, want %d", seq, got, value, want)
				}
			},
			"expire": func(t *rapid.T) {
				sentBy := rapid.IntRange(0, tail).Draw(t, "sent by")
				var got, want []int
				for e, wasOvertaken := range q.Expire(time.Duration(sentBy)) {
					if got = append(got, e.Value); wasOvertaken != slices.Contains(overtaken, e.Value) {
						t.Fatalf("overtaken is %v for %d, of %v", wasOvertaken, e.Value, overtaken)
					}
				}
				stalled := head < tail && head <= sentBy
				for len(overtaken) > 0 && (stalled || overtaken[0] <= sentBy) {
					want, overtaken = append(want, overtaken[0]), overtaken[1:]
				}
				for ; stalled && head < tail; head++ {
					want = append(want, head)
				}
				if !slices.Equal(got, want) {
					t.Fatalf("%v expired at %d, want %v", got, sentBy, want)
				}
			},
		})
	})
}

func TestAReadCannotAnswerTheRequestsThatItReleased(t *testing.T) {
	if !clockTellsReadsApart {
		t.Skip("the clock is too coarse to tell")
	}
	var q Queue[int]
	q.Add(Request{Sent: 5}, 0)
	q.Add(Request{Seq: 1, Sent: 5}, 1)
	outcome, _ := q.Place(5, func(*Entry[int]) bool { return true }, 0, nil)
	if q.Due(5) != nil || outcome != Unknown || q.Due(6) == nil {
		t.Errorf("%v is due, and the outcome is %d", q.Due(5), outcome)
	}
}

func TestProbeFindsRepliesThatLookAlike(t *testing.T) {
	for _, test := range []struct {
		depth      int
		alikeFrom  int
		wantDoubts bool
	}{{1, 0, false}, {2, 0, true}, {2, maxProbes - 1, true}, {2, maxProbes, false}} {
		var q Queue[int]
		for n := range 2 * maxProbes {
			for q.waiting.len() < test.depth {
				q.Add(Request{}, 0)
			}
			if q.Pop(); q.Unsure() {
				q.Probe(1, func(*Entry[int]) bool { return n >= test.alikeFrom })
			}
		}
		if q.Ambiguous() != test.wantDoubts {
			t.Errorf("%+v: ambiguous is %v", test, q.Ambiguous())
		}
	}
}
