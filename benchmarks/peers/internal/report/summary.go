package report

import (
	"cmp"
	"fmt"
	"math"
	"slices"
)

// Goal is what a figure must reach, and what it is hoped to. The zero value is
// no goal.
type Goal struct {
	Must, Aim float64
	AtMost    bool // lower is better
	Unit      string
}

// Verdict judges a figure.
func (g Goal) Verdict(figure float64) string {
	reaches := func(bound float64) bool {
		if g.AtMost {
			return figure <= bound
		}
		return figure >= bound
	}
	switch {
	case reaches(g.Aim):
		return "aim met"
	case reaches(g.Must):
		return "must met"
	}
	return "**missed**"
}

// Summary is the table with one row for each measure.
type Summary struct {
	Table
	builds    []string
	withGoals bool
}

// NewSummary returns an empty table with a column for each of the other builds
// and, if asked, columns that judge each result by its goal.
func NewSummary(builds []string, withGoals bool) *Summary {
	s := &Summary{builds: builds, withGoals: withGoals, Table: Table{
		Title:  "Summary",
		Note:   "A ratio is framewire's speed over the other's: the median of the rounds, with the quartiles. It is set against the fastest peer.",
		Header: slices.Concat([]string{"Measure", "Against", "Result"}, builds),
	}}
	if len(builds) > 0 {
		s.Note += " A build's column has framewire's speed over that build's or, where the result is not a speed, the build's own figure."
	}
	if withGoals {
		s.Header = append(s.Header, "Must", "Aim", "Verdict")
	}
	return s
}

// AddRatio adds framewire's speed over a peer's, which is judged by its median,
// and over that of each build. Without a peer, against is empty.
func (s *Summary) AddRatio(measure, against string, ratio Spread, builds map[string]Spread, goal Goal) {
	cells := map[string]string{}
	for label, r := range builds {
		cells[label] = r.String()
	}
	if against == "" {
		s.add(measure, "", "", 0, cells, Goal{})
		return
	}
	s.add(measure, against, ratio.String(), ratio.Median, cells, goal)
}

// Refused stands for the figure of a server that would not do the work. It misses
// every upper bound.
var Refused = math.Inf(1)

// AddFigure adds framewire's figure and each build's, in the goal's unit.
func (s *Summary) AddFigure(measure string, figure float64, builds map[string]float64, goal Goal) {
	format := func(v float64) string {
		if v == Refused {
			return "refused"
		}
		return fmt.Sprintf("%.2f%s", v, goal.Unit)
	}
	cells := map[string]string{}
	for label, v := range builds {
		cells[label] = format(v)
	}
	s.add(measure, "", format(figure), figure, cells, goal)
}

// AddFailure adds a measure that could not be taken.
func (s *Summary) AddFailure(measure string) { s.add(measure, "", "**failed**", 0, nil, Goal{}) }

func (s *Summary) add(measure, against, result string, figure float64, builds map[string]string, goal Goal) {
	row := []string{measure, cmp.Or(against, blank), cmp.Or(result, blank)}
	for _, label := range s.builds {
		row = append(row, cmp.Or(builds[label], blank))
	}
	if s.withGoals && goal != (Goal{}) {
		row = append(row, fmt.Sprint(goal.Must, goal.Unit), fmt.Sprint(goal.Aim, goal.Unit), goal.Verdict(figure))
	}
	s.Add(row...)
}
