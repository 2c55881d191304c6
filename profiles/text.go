package profiles

import (
	"bytes"
	"cmp"
	"fmt"
	"io"
	"maps"
	"math"
	"slices"
	"strings"
	"time"

	"github.com/framewire-go/framewire/internal/units"
)

const (
	defaultRows = 10

	// littleCPU is a hundred samples at the runtime's rate.
	littleCPU = time.Second
)

// section is how one table of a Summary is printed.
type section struct {
	title  string
	table  func(*Summary) []Entry
	format func(float64) string

	whole bool // never cut short
	cpu   bool // shares are of all CPU time
	level bool // an amount at one moment, which does not grow with the capture
	rare  bool // empty in a healthy server, and then left out
	brief bool // rarely the answer, so given fewer rows
}

var sections = []section{
	{title: "Where handlers wait", table: func(s *Summary) []Entry { return s.Waits }, format: nanoseconds, rare: true},
	{title: "CPU by stage", table: func(s *Summary) []Entry { return s.Stages }, format: nanoseconds, cpu: true, whole: true},
	{title: "CPU by function", table: func(s *Summary) []Entry { return s.Functions }, format: nanoseconds, cpu: true},
	{title: "CPU in the handler", table: func(s *Summary) []Entry { return s.HandlerLines }, format: nanoseconds, cpu: true},
	{title: "Allocation sites", table: func(s *Summary) []Entry { return s.Allocations }, format: units.Bytes},
	{title: "Heap in use", table: func(s *Summary) []Entry { return s.Heap }, format: units.Bytes, level: true, brief: true},
	{title: "Lock contention", table: func(s *Summary) []Entry { return s.Mutex }, format: nanoseconds, brief: true},
	{title: "Blocking, idle waits included", table: func(s *Summary) []Entry { return s.Block }, format: nanoseconds, brief: true},
}

// shown is how many of n rows to print when the caller asked for rows.
func (sec section) shown(n, rows int) int {
	rows = cmp.Or(rows, defaultRows)
	switch {
	case sec.whole || rows < 0:
		return n
	case sec.brief:
		return min(n, (rows+1)/2)
	default:
		return min(n, rows)
	}
}

func nanoseconds(ns float64) string {
	if ns > 0 && ns < 100 {
		return fmt.Sprintf("%.1fns", ns)
	}
	return units.Duration(time.Duration(ns))
}

// WriteText prints the summary for a person, with at most rows lines to a table.
// Zero means 10, and a negative number means all.
func (s *Summary) WriteText(w io.Writer, rows int) error {
	var out bytes.Buffer
	fmt.Fprintln(&out, s.headline())
	if diagnosis := s.diagnosis(); diagnosis != "" {
		fmt.Fprintf(&out, "\n%s\n", diagnosis)
	}
	for _, sec := range sections {
		table := sec.table(s)
		if table == nil || sec.rare && len(table) == 0 {
			continue
		}
		if len(table) == 0 {
			fmt.Fprintf(&out, "\n%s: none sampled\n", sec.title)
			continue
		}
		fmt.Fprintf(&out, "\n%s\n", sec.title)
		all := total(table)
		if sec.cpu {
			all = total(s.Stages)
		}
		for _, e := range table[:sec.shown(len(table), rows)] {
			value := float64(e.Value)
			fmt.Fprintf(&out, "  %5.1f%% %9s", 100*value/all, sec.format(value))
			if s.Messages > 0 && !sec.level {
				fmt.Fprintf(&out, " %9s/msg", sec.format(value/float64(s.Messages)))
			}
			fmt.Fprintf(&out, "  %s\n", strings.TrimSpace(e.Name+"  "+e.Position))
		}
	}
	_, err := out.WriteTo(w)
	return err
}

func (s *Summary) headline() string {
	cpu := total(s.Stages)
	line := fmt.Sprintf("%s of CPU in %s", units.Duration(time.Duration(cpu)), units.Duration(s.Duration))
	if s.Messages > 0 {
		line += fmt.Sprintf(", %s messages, %s each", units.Count(float64(s.Messages)), nanoseconds(cpu/float64(s.Messages)))
	}
	if cpu < float64(littleCPU) && !s.waitsMost() {
		line += " (few samples: add load or time)"
	}
	return line
}

// WriteDiff prints what changed from one capture to another, the largest changes
// first, with at most rows lines to a table. Zero means 10, and a negative number
// means all.
//
// Costs are per message if both captures counted messages, and otherwise per
// second. Rows are matched by function, because an edit moves lines.
func WriteDiff(w io.Writer, before, after *Summary, rows int) error {
	unit, perBefore, perAfter := measures(before, after)
	var out bytes.Buffer
	fmt.Fprintf(&out, "old: %s\nnew: %s\n", before.headline(), after.headline())
	for _, sec := range sections {
		if sec.table(before) == nil || sec.table(after) == nil {
			continue
		}
		title := sec.title + ", " + unit
		changes := changesOf(sec.table(before), sec.table(after), perBefore, perAfter)
		if sec.level {
			title, changes = sec.title, changesOf(sec.table(before), sec.table(after), 1, 1)
		}
		if len(changes) == 0 && sec.rare {
			continue
		} else if len(changes) == 0 {
			fmt.Fprintf(&out, "\n%s: none sampled\n", title)
			continue
		}
		fmt.Fprintf(&out, "\n%s\n  %9s %9s %8s\n", title, "old", "new", "change")
		changes = changes[:sec.shown(len(changes), rows)]
		if sec.whole {
			changes = append(changes, change{"total", total(sec.table(before)) / perBefore, total(sec.table(after)) / perAfter})
		}
		for _, c := range changes {
			fmt.Fprintf(&out, "  %9s %9s %8s  %s\n", sec.format(c.before), sec.format(c.after), c.relative(), c.name)
		}
	}
	_, err := out.WriteTo(w)
	return err
}

// measures returns what to divide the costs of two captures by, to make them comparable.
func measures(before, after *Summary) (unit string, perBefore, perAfter float64) {
	switch {
	case before.Messages > 0 && after.Messages > 0:
		return "per message", float64(before.Messages), float64(after.Messages)
	case before.Duration > 0 && after.Duration > 0:
		return "per second", before.Duration.Seconds(), after.Duration.Seconds()
	}
	return "in all", 1, 1
}

type change struct {
	name          string
	before, after float64
}

func (c change) size() float64 { return math.Abs(c.after - c.before) }

func (c change) relative() string {
	switch {
	case c.before == c.after:
		return "same"
	case c.before == 0:
		return "new"
	case c.after == 0:
		return "gone"
	default:
		return fmt.Sprintf("%+.0f%%", 100*(c.after/c.before-1))
	}
}

// changesOf matches two tables by name, after dividing each by its own measure.
func changesOf(before, after []Entry, perBefore, perAfter float64) []change {
	byName := make(map[string]change)
	add := func(name string, before, after float64) {
		c := byName[name]
		byName[name] = change{name, c.before + before, c.after + after}
	}
	for _, e := range before {
		add(e.Name, float64(e.Value)/perBefore, 0)
	}
	for _, e := range after {
		add(e.Name, 0, float64(e.Value)/perAfter)
	}
	return slices.SortedFunc(maps.Values(byName), func(a, b change) int {
		return cmp.Or(cmp.Compare(b.size(), a.size()), cmp.Compare(a.name, b.name))
	})
}
