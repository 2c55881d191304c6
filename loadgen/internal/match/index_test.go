package match

import (
	"slices"
	"testing"
	"time"

	"pgregory.net/rapid"
)

// The model keeps every request for ever. There are few ids, so requests often share one.
func TestIndexAgreesWithModel(t *testing.T) {
	type state int
	const waiting, lost, answered state = 0, 1, 2
	type request struct {
		id ID
		state
	}
	check(t, func(t *rapid.T) {
		var (
			x       Index[int]
			model   []request
			highest = -1
			shared  bool
		)
		ids := rapid.Map(rapid.IntRange(0, 12), func(n int) ID { return ID(n) })
		t.Repeat(map[string]func(*rapid.T){
			"send": func(t *rapid.T) {
				id := ids.Draw(t, "id")
				shared = shared || slices.Contains(model, request{id, waiting})
				x.Add(id, 0, time.Duration(len(model)), len(model))
				model = append(model, request{id, waiting})
			},
			"lose": func(t *rapid.T) {
				sentBy := rapid.IntRange(0, len(model)).Draw(t, "sent by")
				oldest := slices.IndexFunc(model, func(r request) bool { return r.state == waiting })
				e, ok := first(x.Lose(time.Duration(sentBy)))
				if ok != (oldest >= 0 && oldest <= sentBy) || ok && e.Value != oldest {
					t.Fatalf("Lose gave %d, %v while the oldest is %d", e.Value, ok, oldest)
				}
				if ok {
					model[oldest].state = lost
				}
			},
			"end": func(t *rapid.T) {
				seq := rapid.IntRange(0, len(model)).Draw(t, "seq")
				waits := seq < len(model) && model[seq].state == waiting
				if x.End(uint64(seq)) != waits {
					t.Fatalf("End(%d) is not %v", seq, waits)
				}
				if waits {
					model[seq].state, highest = answered, max(highest, seq)
				}
			},
			"find": func(t *rapid.T) {
				id, want := ids.Draw(t, "id"), Unknown
				seq := slices.Index(model, request{id, waiting})
				switch late := slices.Index(model, request{id, lost}); {
				case seq > highest:
					want = Answered
				case seq >= 0:
					want = Reordered
				case late >= 0:
					want, model[late].state = Late, answered
				case slices.Contains(model, request{id, answered}):
					want = Repeated
				}
				if got, e := x.Find(id); got != want || seq >= 0 && (e.Value != seq || int(e.Seq) != seq) || x.Ambiguous() != shared {
					t.Fatalf("id %d has outcome %d for request %d, want %d for %d; ambiguous is %v", id, got, e.Value, want, seq, x.Ambiguous())
				}
			},
		})
	})
}

func TestIndexMemoryIsBounded(t *testing.T) {
	var x Index[int]
	outcomeOf := func(id ID) Outcome {
		outcome, _ := x.Find(id)
		return outcome
	}
	for id := range ID(LookBack + 1) {
		x.Add(id, 0, 0, 0)
		x.End(uint64(id))
	}
	if outcomeOf(1) != Repeated || outcomeOf(0) != Unknown {
		t.Errorf("the oldest answered requests have the outcomes %d and %d", outcomeOf(0), outcomeOf(1))
	}
	for id := range ID(Memory + 1) {
		x.Add(1<<32+id, 0, 0, 0)
		first(x.Lose(0))
	}
	if outcomeOf(1<<32) != Late || len(x.lost.items) != Memory || len(x.answered.items) != LookBack || len(x.oldest) != 0 {
		t.Errorf("there is room for %d lost and %d answered requests, and %d ids", len(x.lost.items), len(x.answered.items), len(x.oldest))
	}
}
