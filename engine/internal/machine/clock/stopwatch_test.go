package clock

import (
	"testing"
	"time"

	"github.com/framewire-go/framewire/internal/testkit/expect"
)

func TestAStopwatchAddsUpItsRuns(t *testing.T) {
	var s Stopwatch
	for _, step := range []struct {
		on           bool
		now, reaches time.Duration
	}{
		{false, 5, Never},
		{true, 10, 110},
		{true, 20, 110},
		{false, 40, Never},
		{false, 500, Never},
		{true, 1000, 1070},
		{true, 2000, 1070},
	} {
		s.Run(step.on, step.now)
		expect.Equal(t, "when it shows 100", s.Reaches(100), step.reaches)
	}
}
