package profiles

import (
	"fmt"
	"io"
	"testing"
)

func TestALargeFlameGraphLosesItsSmallestCalls(t *testing.T) {
	var samples []sample
	for i := range maxFlameBoxes + 100 {
		samples = append(samples, sample{stack{{function: fmt.Sprint("main.f", i)}}, int64(i + 1)})
	}
	var root call
	var graph flameGraph
	root.add(samples, 1, 1)
	graph.fill(&root)
	if len(graph.Boxes) != maxFlameBoxes || graph.Boxes[0][4] != root.cost[1] {
		t.Fatalf("%d boxes, the first %v", len(graph.Boxes), graph.Boxes[0])
	}
	for _, box := range graph.Boxes {
		if box[4] <= 101 {
			t.Fatalf("%v was kept", box)
		}
	}
}

func TestFlameGraphOfAMadeUpSummary(t *testing.T) {
	if err := new(Summary).WriteFlameGraph(io.Discard); err == nil {
		t.Error("a Summary without stacks gave a page")
	}
}
