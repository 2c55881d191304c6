package loadgen

// This file has the figures that only a run over UDP has, and the words for them.

import (
	"cmp"
	"fmt"
	"strings"

	"github.com/framewire-go/framewire/internal/units"
	"github.com/framewire-go/framewire/loadgen/internal/match"
)

// distinctSize is the smallest generated payload with more different values than
// a socket can have requests in flight and in memory.
const distinctSize = 3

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

// pairsDatagrams reports whether r is of a run that expected replies over UDP.
func (r *Result) pairsDatagrams() bool { return r.Datagrams != nil && r.Config.Replies != NoReplies }

// droppedHere returns how many of the losses may be the generator's own.
func (r *Result) droppedHere() int64 {
	if r.Datagrams == nil {
		return 0
	}
	return r.Datagrams.DroppedHere
}

// datagramRows returns the counts that the reports show, in the form of errors.
func (r *Result) datagramRows() []errorRow {
	if !r.pairsDatagrams() {
		return nil
	}
	d := r.Datagrams
	rows := []errorRow{
		{Cause: "lost", Count: units.Int(r.Errors[CauseLost]), Meaning: "no reply came within the timeout; these are errors"},
		{Cause: "late", Count: units.Int(d.Late), Meaning: "came after the request had been counted as lost"},
		{Cause: "reordered", Count: units.Int(d.Reordered), Meaning: "came in time, but after the reply to a later request"},
		{Cause: "repeated", Count: units.Int(d.Repeated), Meaning: "answered a request once more"},
	}
	if d.DroppedHere > 0 {
		rows = append(rows, errorRow{Cause: "dropped here", Count: units.Int(d.DroppedHere), Meaning: "found a buffer of the generator's own machine full"})
	}
	return rows
}

func (r *Result) datagramLines() []string {
	var counts []string
	for _, row := range r.datagramRows() {
		counts = append(counts, row.Count+" "+row.Cause)
	}
	if counts == nil {
		return nil
	}
	return []string{strings.Join(counts, ", ")}
}

func (r *Result) datagramNotes() (notes []string) {
	d := r.Datagrams
	if d == nil {
		return nil
	}
	if r.Config.Replies == NoReplies {
		notes = append(notes, "Without replies, nothing shows how many of the datagrams arrived. Compare the count with the server's own.")
	}
	if d.DroppedHere > 0 {
		notes = append(notes, fmt.Sprintf("The generator dropped datagrams itself (%s), because its own buffers were full. Those losses are not the server's: use more connections, less depth or more cores.", units.Int(d.DroppedHere)))
	}
	if r.PairedByOrder {
		notes = append(notes, "Replies could not be told apart by their content, so they were paired with requests by order. A lost, late or repeated reply can then shift the latency of those after it, and late, reordered and repeated ones may go unnoticed.")
	}
	if r.Errors[CauseLost] > 0 && r.Succeeded > 0 && !r.Config.openLoop() {
		notes = append(notes, fmt.Sprintf("Each lost request held its place for the timeout of %v, which lowers the throughput of a closed loop. An open loop (--rate) does not wait.", r.Config.Timeout))
	}
	return notes
}
