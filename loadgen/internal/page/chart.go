package page

// The charts of the HTML page are laid out in Go and drawn as SVG by the template,
// so that the page needs no script. This file has the axes and lines that they are
// made of.

import (
	"fmt"
	"math"
	"strconv"
	"strings"
	"time"
)

// The plotting area, within the template's view box of 1000 × 260.
const (
	plotLeft, plotRight = 64.0, 980.0
	plotTop, plotBottom = 12.0, 230.0

	maxDots = 40 // lines with no more points than this mark each one

	// minWholeAxis is the least height at which a countAxis has only whole marks.
	minWholeAxis = 3
)

type chart struct {
	Title, Caption string
	XTicks, YTicks []tick
	Lines          []line
	Hovers         []hover
	Limits         []limit
}

type tick struct{ At, Label string }

type line struct {
	Name, Class, Path string
	Dots              []point
}

type point struct{ X, Y string }

// hover is a column of the chart, and its tooltip.
type hover struct {
	X, Width, Text string
	Errors         bool
}

// limit marks a threshold: the curve must pass below it.
type limit struct {
	X, Y, Label string
	Outcome     Outcome
}

func coordinate(v float64) string { return strconv.FormatFloat(v, 'f', 1, 64) }

// axis maps values onto the page.
type axis struct {
	low, high, from, to float64
	log                 bool
	marks               []float64
}

func (a axis) place(v float64) float64 {
	share := (v - a.low) / (a.high - a.low)
	if a.log {
		share = math.Log(max(v, a.low)/a.low) / math.Log(a.high/a.low)
	}
	return a.from + share*(a.to-a.from)
}

func (a axis) ticks(label func(float64) string) []tick {
	var ticks []tick
	for _, v := range a.marks {
		ticks = append(ticks, tick{coordinate(a.place(v)), label(v)})
	}
	return ticks
}

// roundStep returns the first of 1, 2, 5, 10, 20 and so on that is at least v.
func roundStep(v float64) float64 {
	decade := math.Pow(10, math.Floor(math.Log10(v)))
	for _, m := range []float64{1, 2, 5} {
		if m*decade >= v {
			return m * decade
		}
	}
	return 10 * decade
}

// countAxis runs up from zero to a round number.
func countAxis(highest float64) axis {
	step := roundStep(max(highest, 1) / 5)
	a := axis{high: (math.Floor(highest/step) + 1) * step, from: plotBottom, to: plotTop}
	for v := 0.0; v < a.high+step/2; v += step {
		a.marks = append(a.marks, v)
	}
	return a
}

// latencyAxis is logarithmic, since a stall is thousands of times a median.
func latencyAxis(lowest, highest time.Duration) axis {
	return logAxis(float64(max(lowest, 1)), float64(max(highest, 1)))
}

// logAxis runs upwards between round numbers around low and high, which are above zero.
func logAxis(low, high float64) axis {
	multiples := []float64{1, 2, 5}
	if high/low > 100 {
		multiples = multiples[:1]
	}
	a := axis{from: plotBottom, to: plotTop, log: true}
	for decade := math.Pow(10, math.Floor(math.Log10(low))-1); a.high <= high; decade *= 10 {
		for _, m := range multiples {
			if v := m * decade; v <= low {
				a.low, a.marks = v, []float64{v}
			} else if a.high <= high {
				a.high, a.marks = v, append(a.marks, v)
			}
		}
	}
	return a
}

// rateAxis is logarithmic, since a search doubles and halves its rate.
func rateAxis(lowest, highest float64) axis {
	a := logAxis(lowest, highest)
	a.from, a.to = plotLeft, plotRight
	return a
}

func timeAxis(length float64) axis {
	a := axis{high: length, from: plotLeft, to: plotRight}
	step := roundStep(length / 10)
	for _, unit := range []float64{60, 3600} {
		if length > 3*unit {
			step = max(roundStep(length/10/unit), 1) * unit
		}
	}
	for v := 0.0; v <= length; v += step {
		a.marks = append(a.marks, v)
	}
	return a
}

func secondsLabel(s float64) string {
	text := time.Duration(s * float64(time.Second)).Round(time.Millisecond).String()
	return strings.NewReplacer("h0m0s", "h", "m0s", "m").Replace(text)
}

// addLine joins n points, leaving a gap where y is NaN.
func (c *chart) addLine(name, class string, n int, at func(i int) (x, y float64)) {
	l := line{Name: name, Class: class}
	var path strings.Builder
	pen := "M"
	for i := range n {
		x, y := at(i)
		if math.IsNaN(y) {
			pen = "M"
			continue
		}
		fmt.Fprintf(&path, "%s%.1f %.1f", pen, x, y)
		if n <= maxDots {
			l.Dots = append(l.Dots, point{coordinate(x), coordinate(y)})
		} else if pen == "M" {
			path.WriteString("h0") // shows a point that has no neighbour
		}
		pen = "L"
	}
	l.Path = path.String()
	c.Lines = append(c.Lines, l)
}

func (c *chart) addHover(from, to float64, text string, errors bool) {
	c.Hovers = append(c.Hovers, hover{coordinate(from), coordinate(to - from), text, errors})
}
