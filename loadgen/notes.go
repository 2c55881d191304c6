package loadgen

import (
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/framewire-go/framewire/internal/textfile"
	"github.com/framewire-go/framewire/internal/units"
)

const (
	// The generator is called the bottleneck above this share of its cores,
	busyShare = 0.9
	// or when its lag passes this and is at least half of the latency, at p99.
	notableLag = time.Millisecond

	// Its lag also draws a warning when it is this share of the latency: at the
	// median, or at p99 if it passes notableLag.
	notableLagShare = 0.25

	// minBusyTime is the shortest run of which a busy share is known. The CPU time
	// includes up to one sweepInterval after the last reply.
	minBusyTime = time.Second
)

// saturated reports whether the generator had no processor time to spare.
func (run *RunInfo) saturated() bool {
	return run.Elapsed >= minBusyTime && float64(run.CPU-run.Spin) >= busyShare*float64(min(run.CPUs, run.Loops))*float64(run.Elapsed)
}

// sentLate reports whether, at p99, the generator's lag is long and makes
// up much of the latency.
func (r *Result) sentLate(run *RunInfo) bool {
	lag := run.Lag.Percentile(99)
	return lag > notableLag && 2*lag >= r.Latency.Percentile(99)
}

// baselineDifferences leaves out the rates of two searches, which are their
// answers and not their settings.
func baselineDifferences(r *Result) []string {
	if r.Baseline == nil {
		return nil
	}
	old := *r.Baseline
	if old.Config.Search && r.Config.Search {
		old.Config.Rate = r.Config.Rate
	}
	return r.Differences(&old)
}

// notes lists what a reader must know before trusting the figures.
func (r *Result) notes() []string {
	var notes []string
	if r.Aborted != "" {
		notes = append(notes, "The run was aborted ("+textfile.Printable(r.Aborted)+"). The figures cover what was measured until then.")
	}
	if r.Interrupted {
		notes = append(notes, "The run was interrupted. The figures cover what was measured until then.")
	}
	if r.StoppedEarly != "" {
		notes = append(notes, "The run was stopped early, when it could no longer pass: "+textfile.Printable(r.StoppedEarly)+".")
	}
	if r.countErrors(Cause.surplus) > 0 && r.Succeeded > 0 && r.Datagrams == nil {
		notes = append(notes, "The server sent replies that nobody asked for. Where replies look alike they are matched to requests by order, so do not trust the throughput and the latency.")
	}
	if r.PairedByOrder && r.Datagrams == nil {
		notes = append(notes, "Replies were paired with requests by order with several in flight, which could not be checked. If the server can answer out of order, or skip a reply, the figures by request are wrong: give the scenario an `id`, or use --depth 1.")
	}
	for _, cause := range []Cause{CauseOpenFiles, CausePorts} {
		if r.Errors[cause] > 0 {
			notes = append(notes, "The load was less than planned, because "+r.hint(cause)+".")
		}
	}
	if c := &r.Config; !r.listensOnly() && !c.openLoop() && c.Replies != NoReplies && c.Churn > 0 && c.Depth > c.Churn {
		notes = append(notes, fmt.Sprintf("The depth of %d was never reached, because churn closed each connection after %s.", c.Depth, units.Plural(c.Churn, "request")))
	}
	if note := r.searchNote(); note != "" {
		notes = append(notes, note)
	}
	if differences := baselineDifferences(r); len(differences) > 0 {
		notes = append(notes, "This run and its baseline are different tests ("+strings.Join(differences, "; ")+").")
	}
	if missing := r.MissingShards(); len(missing) > 0 {
		notes = append(notes, fmt.Sprintf("The figures lack %d of the %d shards, and are only a part of the load.", len(missing), r.Config.Shards))
	}
	if lost := r.countErrors(Cause.unanswered); lost > 0 && r.Latency.Count() > 0 {
		notes = append(notes, fmt.Sprintf("Requests that were never answered (%s) count in the latency as the timeout of %v or more.", units.Int(lost), r.Config.Timeout))
	}
	return slices.Concat(notes, pushNotes(r), datagramNotes(r), generatorNotes(r))
}

func pushNotes(r *Result) (notes []string) {
	for _, p := range r.Received {
		name := textfile.Printable(p.Name)
		switch expected, known := r.expectedOf(p); {
		case p.Count == 0:
			notes = append(notes, fmt.Sprintf("The push %s never came. Check its pattern against what the server sends (--debug).", name))
		case known && p.Count > expected:
			notes = append(notes, fmt.Sprintf("The push %s came more often than expected (%s against %s). The server may repeat it, or something else may cause it too. The surplus can hide losses.", name, units.Int(p.Count), units.Int(expected)))
		}
		if p.Early > 0 {
			notes = append(notes, fmt.Sprintf("Stamps of the push %s lay in the future (%s of %s), and count as no latency. The clocks of the sender and the receiver disagree, so its latency is too low.", name, units.Int(p.Early), units.Int(p.Count)))
		}
	}
	return notes
}

func generatorNotes(r *Result) (notes []string) {
	for i := range r.Runs {
		run := &r.Runs[i]
		name := "it"
		if len(r.Runs) > 1 {
			name = "the one on " + run.name(&r.Config) + unlessZero(r.Config.Shards, ",")
		}
		if late := run.Start.Sub(r.Config.StartAt.Add(r.Config.Warmup)); !r.Config.StartAt.IsZero() && late > 0 {
			notes = append(notes, fmt.Sprintf("The generator missed the agreed start: %s began %s late.", name, units.Duration(late)))
		}
		tailLag, tail := run.Lag.Percentile(99), r.Latency.Percentile(99)
		switch lag, median := run.Lag.Percentile(50), r.Latency.Percentile(50); {
		case r.sentLate(run):
			notes = append(notes, fmt.Sprintf("The generator was a bottleneck: %s sent up to %s late (p99), which is counted in the latency.", name, units.Duration(tailLag)))
		case run.saturated() && !run.WithServer:
			notes = append(notes, fmt.Sprintf("The generator was a bottleneck: %s had %s, so the server may be able to do more.", name, run.describeEffort()))
		case median > 0 && float64(lag) >= notableLagShare*float64(median):
			notes = append(notes, fmt.Sprintf("The generator's lag matters: %s sent %s late at the median, which is part of the median latency of %s.", name, units.Duration(lag), units.Duration(median)))
		case tailLag > notableLag && tail > 0 && float64(tailLag) >= notableLagShare*float64(tail):
			notes = append(notes, fmt.Sprintf("The generator's lag matters: %s sent %s late at p99, where the latency is %s.", name, units.Duration(tailLag), units.Duration(tail)))
		}
	}
	if slices.ContainsFunc(r.Runs, func(run RunInfo) bool { return run.WithServer }) {
		notes = append(notes, "The server ran in the generator's process, and shared its cores.")
	}
	return notes
}

func datagramNotes(r *Result) (notes []string) {
	d := r.Datagrams
	if d == nil {
		return nil
	}
	if r.Config.Replies == NoReplies && !r.listensOnly() {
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
