package page

import "testing"

func TestSearchChartOrdersTrialsAndShadesFailures(t *testing.T) {
	trials := []Trial{{Rate: 1000, P50: 1, P99: 2}, {Rate: 4000, P50: 8, P99: 9, Failure: "fell behind"}, {Rate: 2000, P50: 1, P99: 3}, {Rate: -1, P99: 1}}
	ch, _ := searchChart(trials, []Trial{{Rate: 500, P99: 4}})
	if len(ch.Lines) != 3 || len(ch.Lines[0].Dots) != 3 || len(ch.Lines[2].Dots) != 1 || ch.Hovers[1].Errors || !ch.Hovers[2].Errors {
		t.Errorf("the chart is %+v", ch)
	}
}
