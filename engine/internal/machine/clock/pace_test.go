package clock

import (
	"testing"
	"time"
)

func TestPace(t *testing.T) {
	const enough, patience = 10, 100
	var p pace
	for _, step := range []struct {
		name     string
		event    func()
		deadline time.Duration
	}{
		{"progress while not watched", func() { p.moved(enough, enough, 1) }, Never},
		{"watched", func() { p.watch(true, 5) }, 105},
		{"still watched", func() { p.watch(true, 6) }, 105},
		{"too little", func() { p.moved(enough-1, enough, 7) }, 105},
		{"enough in all", func() { p.moved(1, enough, 8) }, 108},
		{"a surplus", func() { p.moved(5*enough, enough, 9) }, 109},
		{"which is not saved up", func() { p.moved(1, enough, 10) }, 109},
		{"stalled", func() { p.stalled = true }, Never},
		{"recovered", func() { p.moved(enough, enough, 11) }, 111},
		{"no longer watched", func() { p.watch(false, 12) }, Never},
	} {
		step.event()
		equal(t, step.name, p.deadline(patience), step.deadline)
	}
}

func TestWhomABudgetMayWake(t *testing.T) {
	for _, test := range []struct {
		input  inputDemand
		output outputDemand
		want   bool
	}{
		{input: inputDemand{held: 1, mayBeExempt: true}, output: outputDemand{held: 1}},
		{input: inputDemand{claim: 1}, want: true},
		{input: inputDemand{stalled: true}, want: true},
		{output: outputDemand{waitsAt: tight}, want: true},
		{output: outputDemand{stalled: true}, want: true},
	} {
		if a := (account{inputDemand: test.input, outputDemand: test.output}); a.involved() != test.want {
			t.Errorf("wrong for %+v", test)
		}
	}
}
