package profiles

import (
	"cmp"
	"crypto/sha256"
	_ "embed"
	"encoding/base64"
	"errors"
	"html/template"
	"io"
	"maps"
	"slices"

	"github.com/framewire-go/framewire/internal/textfile"
)

var (
	//go:embed flame/page.html
	flameHTML string
	//go:embed flame/page.css
	flameCSS string
	//go:embed flame/page.js
	flameJS string
)

// maxFlameBoxes bounds one graph. A larger one loses its smallest calls, whose
// cost stays in their callers.
const maxFlameBoxes = 50_000

// flameKinds are the graphs of a page, in the order that it offers them.
var flameKinds = []struct {
	file, title, unit string
	level             bool // as in a section
}{
	{cpuFile, "CPU", "ns", false},
	{waitFile, "Where handlers wait", "ns", false},
	{allocsFile, "Allocations", "B", false},
	{heapFile, "Heap in use", "B", true},
	{mutexFile, "Lock contention", "ns", false},
	{blockFile, "Blocking, idle waits included", "ns", false},
}

// WriteFlameGraph writes an HTML page with a flame graph of each profile in the
// capture, which can be searched and zoomed. The page needs no other file and no
// network. The Summary must have come from [Read].
func (s *Summary) WriteFlameGraph(w io.Writer) error {
	page := flamePage{Title: "Flame graph", Lines: []string{s.headline(), s.diagnosis()}}
	if s.waitsMost() {
		page.First = waitFile
	}
	return page.write(w, nil, s)
}

// WriteFlameDiff is [Summary.WriteFlameGraph] for what changed from one capture to
// another: calls that grew are red, and those that shrank are blue. Costs are
// made comparable as in [WriteDiff].
func WriteFlameDiff(w io.Writer, before, after *Summary) error {
	page := flamePage{Title: "Differential flame graph", Diff: true, Lines: []string{"old: " + before.headline(), "new: " + after.headline()}}
	return page.write(w, before, after)
}

// flamePage is what flame/page.js draws.
type flamePage struct {
	Title  string       `json:"-"`
	Lines  []string     `json:"-"`
	Diff   bool         `json:"diff"`
	First  string       `json:"first"` // the file whose graph is shown first
	Graphs []flameGraph `json:"graphs"`
}

type flameGraph struct {
	File  string `json:"file"`
	Title string `json:"title"`
	Unit  string `json:"unit"`
	Per   string `json:"per"`

	// Boxes are in preorder, each as its depth, its function's and its stage's
	// indexes in Names, and its old and new costs. A flat list has no depth at
	// which a parser could give up.
	Boxes [][5]float64 `json:"boxes"`
	Names []string     `json:"names"`
}

// write leaves before nil for a page of one capture.
func (page flamePage) write(w io.Writer, before, after *Summary) error {
	if after.stacks == nil || before != nil && before.stacks == nil {
		return errors.New("profiles: a flame graph needs a Summary from Read")
	}
	for _, kind := range flameKinds {
		graph, root := flameGraph{File: kind.file, Title: kind.title, Unit: kind.unit}, new(call)
		samples, ok := after.stacks[kind.file]
		perBefore, perAfter := 1.0, 1.0
		if before != nil {
			if !kind.level {
				graph.Per, perBefore, perAfter = measures(before, after)
			}
			old, both := before.stacks[kind.file]
			ok = ok && both
			root.add(old, 0, perBefore)
		}
		if root.add(samples, 1, perAfter); ok && (root.size() > 0 || kind.file == cpuFile) {
			graph.fill(root)
			page.Graphs = append(page.Graphs, graph)
		}
	}
	layout, err := template.New("").Parse(flameHTML)
	if err != nil {
		return err
	}
	return layout.Execute(w, struct {
		Page   flamePage
		Policy string
		Style  template.HTML
		Script template.HTML
	}{
		Page: page,
		// The browser runs these two and nothing else, whatever a name might hold.
		Policy: "default-src 'none'; style-src " + digest(flameCSS) + "; script-src " + digest(flameJS),
		Style:  template.HTML("<style>" + flameCSS + "</style>"),
		Script: template.HTML("<script>" + flameJS + "</script>"),
	})
}

// digest names text in a content security policy. A browser hashes it with the
// line ends that it has normalised, which a checkout on Windows may not have.
func digest(text string) string {
	sum := sha256.Sum256(textfile.DecodeLossy([]byte(text)))
	return "'sha256-" + base64.StdEncoding.EncodeToString(sum[:]) + "'"
}

// call is a function as reached by one path from the root.
type call struct {
	stage   string
	cost    [2]float64 // old and new, with that of its callees
	callees map[string]*call
}

func (c *call) size() float64 { return max(c.cost[0], c.cost[1]) }

func (c *call) add(samples []sample, side int, per float64) {
	for _, s := range samples {
		cost, at, stages := float64(s.value)/per, c, s.stack.stages()
		at.cost[side] += cost
		for i, f := range s.stack {
			if at.callees == nil {
				at.callees = map[string]*call{}
			}
			if at.callees[f.function] == nil {
				at.callees[f.function] = &call{stage: stages[i]}
			}
			at = at.callees[f.function]
			at.cost[side] += cost
		}
	}
}

// walk visits the calls in preorder, callees by name, and passes over those no
// larger than floor. It keeps its own stack, since a file decides how deep the calls go.
func (c *call) walk(floor float64, visit func(name string, c *call, depth int)) {
	type step struct {
		name  string
		call  *call
		depth int
	}
	for todo := []step{{"all", c, 0}}; len(todo) > 0; {
		s := todo[len(todo)-1]
		todo = todo[:len(todo)-1]
		visit(s.name, s.call, s.depth)
		for _, name := range slices.Backward(slices.Sorted(maps.Keys(s.call.callees))) {
			if callee := s.call.callees[name]; callee.size() > floor {
				todo = append(todo, step{name, callee, s.depth + 1})
			}
		}
	}
}

func (g *flameGraph) fill(root *call) {
	var sizes []float64
	root.walk(0, func(_ string, c *call, _ int) { sizes = append(sizes, c.size()) })
	floor := 0.0
	if len(sizes) > maxFlameBoxes {
		slices.Sort(sizes)
		floor = sizes[len(sizes)-1-maxFlameBoxes]
	}
	indexes := map[string]int{}
	index := func(name string) float64 {
		if _, ok := indexes[name]; !ok {
			indexes[name], g.Names = len(g.Names), append(g.Names, textfile.Printable(name))
		}
		return float64(indexes[name])
	}
	root.walk(floor, func(name string, c *call, depth int) {
		g.Boxes = append(g.Boxes, [5]float64{float64(depth), index(name), index(cmp.Or(c.stage, stageOther)), c.cost[0], c.cost[1]})
	})
}
