package loadgen

import (
	"bytes"
	"strings"
	"testing"
)

func TestReadResultsRefusesDamagedConversations(t *testing.T) {
	for want, damage := range map[string]func(*Result){
		"number of requests is 257":      func(r *Result) { r.ByRequest = make([]Part, 257) },
		"number of pushes is 257":        func(r *Result) { r.Received = make([]Push, 257) },
		"number of steps is 4097":        func(r *Result) { r.ByStep = make([]Part, 4097) },
		"number of kinds is 4097":        func(r *Result) { r.Kinds = make([]ReplyKind, 4097) },
		"listened is -1ns":               func(r *Result) { r.Runs[0].Listened = -1 },
		`"post" is empty or is used`:     func(r *Result) { r.Received[1].Name = "post" },
		`"other/pay" belongs to no`:      func(r *Result) { r.ByStep[1].Name = "other/pay" },
		`the step "checkout/pay"`:        func(r *Result) { r.ByStep[1].Succeeded-- },
		`the push "news" are`:            func(r *Result) { r.Received[0].Count-- },
		`the push "tick" are`:            func(r *Result) { r.Received[1].Expect.Count = -1 },
		`"get", which is no request`:     func(r *Result) { r.Received[0].Expect.PerRequest = "get" },
		`"news", which is no request or`: func(r *Result) { r.Kinds[0].Of = "news" },
		`the kind "declined"`:            func(r *Result) { r.Kinds[1].Count = 41 },
		`the kind "queued"`:              func(r *Result) { r.Kinds[1] = r.Kinds[0] },
		"1008 pushes by name but 1009":   func(r *Result) { r.Series[3].Received++ },
		"entry 2 of the series is":       func(r *Result) { r.Series[2].Connections = -1 },
		`series of "other" belongs`:      func(r *Result) { r.SeriesByName["other"] = nil },
		`entry 1 of the series of "new`:  func(r *Result) { r.SeriesByName["news"][1].Offset = 0 },
		`"post" has more than`:           func(r *Result) { r.SeriesByName["post"][0].Errors = 1 },
	} {
		r := shopResult()
		damage(r)
		var file bytes.Buffer
		if err := r.WriteJSON(&file); err != nil {
			t.Fatal(err)
		}
		if _, err := ReadResults(&file); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}
