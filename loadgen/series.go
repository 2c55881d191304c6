package loadgen

// This file adds seconds together.

import (
	"maps"
	"slices"
)

// add takes in the same second of another run.
func (s *Second) add(other Second) {
	s.Succeeded += other.Succeeded
	s.Errors += other.Errors
	s.Handshakes += other.Handshakes
	s.Received += other.Received
	s.Connections += other.Connections
	s.Latency.add(other.Latency)
}

// extend takes in a later second of the same run. The connections are then those
// that were open at its end.
func (s *Second) extend(later Second) {
	s.add(later)
	s.Connections = later.Connections
}

// seriesSum is the series of several runs, by offset.
type seriesSum map[int]*Second

// add takes in a series that began shift seconds after the sum. It keeps nothing of it.
func (sum seriesSum) add(series []Second, shift int) {
	for _, s := range series {
		offset := s.Offset + shift
		if sum[offset] == nil {
			sum[offset] = &Second{Offset: offset}
		}
		sum[offset].add(s)
	}
}

func (sum seriesSum) sorted() (series []Second) {
	for _, offset := range slices.Sorted(maps.Keys(sum)) {
		series = append(series, *sum[offset])
	}
	return series
}
