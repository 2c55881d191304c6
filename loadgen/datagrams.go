package loadgen

// This file has the figures that only a run over UDP has.

import (
	"cmp"

	"github.com/framewire-go/framewire/loadgen/internal/match"
)

// Datagrams is what became of the replies of a run over UDP. None of these is an
// error. A request that got no reply in time is one, with [CauseLost].
type Datagrams struct {
	// Late replies came after their requests had been counted as lost, which they
	// remain.
	Late int64 `json:"late"`

	// Reordered replies came in time, but after the reply to a later request of the
	// same socket. Their requests succeeded.
	Reordered int64 `json:"reordered"`

	// Repeated replies answered a request that had been answered before.
	Repeated int64 `json:"repeated"`

	// DroppedHere is how many datagrams the generator's own machine dropped, the
	// warm-up included: replies that found a receive buffer full, which only Linux
	// counts, and requests for which the kernel had no room.
	DroppedHere int64 `json:"dropped_here"`
}

func (d *Datagrams) count(outcome match.Outcome) {
	switch outcome {
	case match.Late:
		d.Late++
	case match.Reordered:
		d.Reordered++
	case match.Repeated:
		d.Repeated++
	case match.Answered, match.Unknown:
	}
}

func (d *Datagrams) add(other Datagrams) {
	d.Late += other.Late
	d.Reordered += other.Reordered
	d.Repeated += other.Repeated
	d.DroppedHere += other.DroppedHere
}

// checkRanges checks figures from a file. d may be nil.
func (d *Datagrams) checkRanges() error {
	if d == nil {
		return nil
	}
	return cmp.Or(
		within("late", d.Late, maxCount), within("reordered", d.Reordered, maxCount),
		within("repeated", d.Repeated, maxCount), within("dropped_here", d.DroppedHere, maxCount))
}

// droppedHere returns how many of the losses may be the generator's own.
func (r *Result) droppedHere() int64 {
	if r.Datagrams == nil {
		return 0
	}
	return r.Datagrams.DroppedHere
}
