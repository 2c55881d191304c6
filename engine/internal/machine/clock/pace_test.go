package clock

import (
	"testing"
	"time"

	"github.com/framewire-go/framewire/internal/testkit/expect"
)

func TestPace(t *testing.T) {
	const enough, patience = 10, 100
	var p Pace
	for _, step := range []struct {
		name     string
		event    func()
		deadline time.Duration
	}{
		{"progress while not watched", func() { p.Moved(enough, enough, 1) }, Never},
		{"watched", func() { p.Watch(true, 5) }, 105},
		{"still watched", func() { p.Watch(true, 6) }, 105},
		{"too little", func() { p.Moved(enough-1, enough, 7) }, 105},
		{"enough in all", func() { p.Moved(1, enough, 8) }, 108},
		{"a surplus", func() { p.Moved(5*enough, enough, 9) }, 109},
		{"which is not saved up", func() { p.Moved(1, enough, 10) }, 109},
		{"excused", func() { p.Excuse(1, 11) }, 110},
		{"but not into the future", func() { p.Excuse(50, 11) }, 111},
		{"stalled", p.Stall, Never},
		{"recovered", func() { p.Moved(enough, enough, 12) }, 112},
		{"no longer watched", func() { p.Watch(false, 13) }, Never},
	} {
		step.event()
		expect.Equal(t, step.name, p.Deadline(patience), step.deadline)
		expect.Equal(t, step.name+": Stalled", p.Stalled(), step.name == "stalled")
	}
}
