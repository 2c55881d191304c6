package clock

import "time"

// Stopwatch adds up the time of a wait that may be interrupted. The zero value
// stands at zero.
type Stopwatch struct {
	elapsed time.Duration // before since
	since   time.Duration
	running bool
}

// Run starts or stops the Stopwatch.
func (s *Stopwatch) Run(on bool, now time.Duration) {
	if s.running {
		s.elapsed += now - s.since
	}
	s.since, s.running = now, on
}

// Reaches returns when the Stopwatch shows the given length, which may be in the
// past. It returns Never while the Stopwatch is not running.
func (s *Stopwatch) Reaches(length time.Duration) time.Duration {
	if !s.running {
		return Never
	}
	return s.since + length - s.elapsed
}
