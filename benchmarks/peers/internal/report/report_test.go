package report

import (
	"encoding/xml"
	"slices"
	"strings"
	"testing"
)

func TestRatioCancelsDrift(t *testing.T) {
	got := Ratio([]float64{20, 200, 30, 2, 5}, []float64{10, 100, 10, 1, 5})
	if want := (Spread{2, 2, 2}); got != want {
		t.Errorf("got %v, want %v", got, want)
	}
	if got := Quantile([]float64{4, 1, 2, 3}, 0.5); got != 2.5 {
		t.Errorf("the median of 1 to 4 is %v", got)
	}
}

func TestVerdicts(t *testing.T) {
	faster, smaller := Goal{Must: 0.97, Aim: 1.1}, Goal{Must: 4, Aim: 2, AtMost: true}
	want := []string{"**missed**", "must met", "aim met"}
	for _, got := range [][]string{
		{faster.Verdict(0.969), faster.Verdict(0.97), faster.Verdict(1.1)},
		{smaller.Verdict(4.01), smaller.Verdict(4), smaller.Verdict(2)},
	} {
		if !slices.Equal(got, want) {
			t.Errorf("got %q, want %q", got, want)
		}
	}
}

func TestSummaryShowsGoalsOnlyWhenAsked(t *testing.T) {
	for withGoals, want := range map[bool]string{
		false: "| a | net | 1.20 (1.10–1.30) | 2.00 (2.00–2.00) |\n| b | – | 3.00 kB | 4.00 kB |\n| c | – | **failed** | – |\n",
		true: "| a | net | 1.20 (1.10–1.30) | 2.00 (2.00–2.00) | 1 | 1.25 | must met |\n" +
			"| b | – | 3.00 kB | 4.00 kB | 2 kB | 1 kB | **missed** |\n| c | – | **failed** | – | – | – | – |\n",
	} {
		s := NewSummary([]string{"old"}, withGoals)
		s.AddRatio("a", "net", Spread{1.1, 1.2, 1.3}, map[string]Spread{"old": {2, 2, 2}}, Goal{Must: 1, Aim: 1.25})
		s.AddFigure("b", 3, map[string]float64{"old": 4}, Goal{Must: 2, Aim: 1, AtMost: true, Unit: " kB"})
		s.AddFailure("c")
		if got := s.String(); !strings.HasSuffix(got, want) || strings.Contains(got, "Must") != withGoals {
			t.Errorf("got:\n%s\nwant it to end:\n%s", got, want)
		}
	}
}

func TestChartIsToScale(t *testing.T) {
	var svg struct {
		Texts []string `xml:"g>text"`
		Bars  []struct {
			Width float64 `xml:"width,attr"`
		} `xml:"g>rect"`
	}
	chart := Chart([]Panel{{"a<b", []Bar{{"ours", Spread{1, 1, 1}, true}, {"x&y", Spread{0.4, 0.5, 0.6}, false}}}})
	if err := xml.Unmarshal([]byte(chart), &svg); err != nil {
		t.Fatal(err)
	}
	if !slices.Equal(svg.Texts, []string{"a<b", "ours", "1.00", "x&y", "0.50"}) || svg.Bars[0].Width != 2*svg.Bars[1].Width {
		t.Errorf("got %+v", svg)
	}
}
