package match

import (
	"flag"
	"iter"
	"slices"
	"testing"
	"time"

	"pgregory.net/rapid"
)

// check runs a property with the same cases every time, unless flags choose others.
func check(t *testing.T, property func(*rapid.T)) {
	t.Helper()
	for name, value := range map[string]string{"rapid.seed": "1", "rapid.nofailfile": "true"} {
		if f := flag.Lookup(name); f.Value.String() == f.DefValue {
			if err := f.Value.Set(value); err != nil {
				t.Fatal(err)
			}
		}
	}
	rapid.Check(t, property)
}

// echo is the reply to one request.
type echo struct {
	seq    uint64
	period uint64 // requests that lie this far apart look alike; zero means that none do
	claims bool
	checks int
}

func (e *echo) Claim() (uint64, bool) { return e.seq, e.claims }

func (e *echo) Answers(r Request) bool {
	e.checks++
	if e.period > 0 {
		return r.Seq%e.period == e.seq%e.period
	}
	return r.Seq == e.seq
}

func add(l *Ledger[uint64], n int) {
	for range n {
		l.Add(Request{Seq: l.next, Sent: time.Duration(l.next)}, l.next)
	}
}

func loseAll(l *Ledger[uint64]) (lost []uint64) {
	for e := range l.Lose(time.Duration(l.next)) {
		lost = append(lost, e.Value)
	}
	return lost
}

// first ends only the first of the waits that losses would.
func first[T any](losses iter.Seq[Entry[T]]) (Entry[T], bool) {
	for e := range losses {
		return e, true
	}
	return Entry[T]{}, false
}

func wantOutcome(t *testing.T, l *Ledger[uint64], reply echo, want Outcome) {
	t.Helper()
	if got, _ := l.Pair(&reply); got != want {
		t.Fatalf("the reply to %d has outcome %d, want %d", reply.seq, got, want)
	}
}

// The model keeps the state of every request for ever.
func TestLedgerAgreesWithModel(t *testing.T) {
	type state int
	const waiting, lost, answered state = 0, 1, 2
	check(t, func(t *rapid.T) {
		var (
			l       Ledger[uint64]
			model   []state
			highest = -1
		)
		t.Repeat(map[string]func(*rapid.T){
			"send": func(t *rapid.T) {
				n := rapid.IntRange(1, 9).Draw(t, "requests")
				add(&l, n)
				model = append(model, make([]state, n)...)
			},
			"lose": func(t *rapid.T) {
				sentBy, oldest := rapid.IntRange(0, len(model)).Draw(t, "sent by"), slices.Index(model, waiting)
				e, ok := first(l.Lose(time.Duration(sentBy)))
				if ok != (oldest >= 0 && oldest <= sentBy) || ok && int(e.Value) != oldest {
					t.Fatalf("Lose gave %d, %v while the oldest is %d", e.Value, ok, oldest)
				}
				if ok {
					model[oldest] = lost
				}
			},
			"reply": func(t *rapid.T) {
				seq, want := rapid.IntRange(0, len(model)).Draw(t, "seq"), Unknown
				if seq < len(model) {
					want = map[state]Outcome{waiting: Answered, lost: Late, answered: Repeated}[model[seq]]
					model[seq] = answered
				}
				if want == Answered && seq < highest {
					want = Reordered
				} else if want == Answered {
					highest = seq
				}
				got, r := l.Pair(&echo{seq: uint64(seq), claims: rapid.Bool().Draw(t, "claims")})
				if got != want || want != Unknown && int(r.Seq) != seq || (want == Answered || want == Reordered) && int(r.Value) != seq {
					t.Fatalf("the reply to %d has outcome %d for request %d with %d, want %d", seq, got, r.Seq, r.Value, want)
				}
			},
			"": func(t *rapid.T) {
				want := len(slices.DeleteFunc(slices.Clone(model), func(s state) bool { return s != waiting }))
				r := l.Oldest()
				if l.waiting.len() != want || (r != nil) != (want > 0) || r != nil && int(r.Seq) != slices.Index(model, waiting) || l.Ambiguous() {
					t.Fatalf("%d wait from %v, ambiguous %v; the model is %v", l.waiting.len(), r, l.Ambiguous(), model)
				}
			},
		})
	})
}

func TestRepliesThatComeRoundAgainArePairedInOrderAndNoticed(t *testing.T) {
	check(t, func(t *rapid.T) {
		var l Ledger[uint64]
		period, depth := rapid.Uint64Range(1, 70).Draw(t, "period"), rapid.IntRange(1, 200).Draw(t, "depth")
		add(&l, depth)
		for seq := range period + 1 {
			if got, r := l.Pair(&echo{seq: seq, period: period}); got != Answered || r.Seq != seq {
				t.Fatalf("reply %d has outcome %d for request %d", seq, got, r.Seq)
			}
			add(&l, 1)
		}
		if !l.Ambiguous() {
			t.Fatal("the replies were not found to be ambiguous")
		}
	})
}

func TestTheNearestOfTwoAlikeRequestsIsChosen(t *testing.T) {
	var l Ledger[uint64]
	add(&l, 30)
	for _, seq := range []uint64{0, 1, 2, 4, 3, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15} {
		if _, r := l.Pair(&echo{seq: seq, period: 10}); r.Seq != seq {
			t.Fatalf("reply %d was paired with request %d", seq, r.Seq)
		}
	}
}

func TestMemoryIsBounded(t *testing.T) {
	var l Ledger[uint64]
	for seq := range uint64(Memory + 2) {
		add(&l, 1)
		wantOutcome(t, &l, echo{seq: seq}, Answered)
	}
	wantOutcome(t, &l, echo{seq: 2}, Repeated)
	wantOutcome(t, &l, echo{seq: 1}, Unknown)
	wantOutcome(t, &l, echo{seq: 1, claims: true}, Repeated)

	add(&l, Memory+2)
	lost := loseAll(&l)
	wantOutcome(t, &l, echo{seq: lost[2]}, Late)
	wantOutcome(t, &l, echo{seq: lost[1]}, Unknown)
	wantOutcome(t, &l, echo{seq: lost[1], claims: true}, Late)
	if len(l.lost.items) != Memory || len(l.answered.items) != Memory {
		t.Errorf("there is room for %d lost and %d answered requests", len(l.lost.items), len(l.answered.items))
	}
}

func TestAReplyInOrderTakesOneCheckWhateverWasLost(t *testing.T) {
	var l Ledger[uint64]
	add(&l, 4*Memory)
	for seq := uint64(0); seq < 2*Memory+4; seq += 2 {
		wantOutcome(t, &l, echo{seq: seq}, Answered)
	}
	reply := &echo{seq: 2*Memory + 3}
	if got, _ := l.Pair(reply); got != Answered || reply.checks != 1 {
		t.Errorf("the outcome is %d after %d checks", got, reply.checks)
	}
}
