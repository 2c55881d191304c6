// Package benchmarks compares two benchmark runs, or two load results, and says
// whether the second is worse. [CompareRevision] also makes the runs, from a git
// revision and the working tree. This is the library behind "framewire compare".
// The tests of this package are the project's end-to-end benchmarks.
package benchmarks

import (
	"bytes"
	"errors"
	"io"

	"github.com/framewire-go/framewire/internal/textfile"
	"github.com/framewire-go/framewire/loadgen"
)

const maxInput = 1 << 30

// Run is the measurements of one revision. Get one from [Read].
type Run struct {
	metrics []*metric // in order of appearance
	config  map[string]string
	units   map[string]declaration // what its Unit lines say, by unit
	failure string                 // why the run cannot be trusted, if it cannot
	doubts  []string               // what the reader should know; each follows the words "The old run"
	loads   []*loadgen.Result
}

func (run *Run) empty() bool { return len(run.metrics)+len(run.loads) == 0 }

type metricKey struct{ pkg, name, unit string }

// metric is the samples of one benchmark in one unit.
type metric struct {
	metricKey
	policy
	samples []float64
	overall *float64 // the whole run's figure, if that is not the median
}

// Read reads up to 1 GiB of "go test -bench" output, plain or with -json, or one
// or more load results back to back. The text may be in any Unicode encoding,
// with any line ends. Benchmark output may have log lines within it, and a prefix
// such as a time on every line. The output of tests that passed and had no
// benchmarks gives an empty Run.
func Read(r io.Reader) (*Run, error) {
	raw, err := io.ReadAll(io.LimitReader(r, maxInput+1))
	if err != nil {
		return nil, err
	}
	if len(raw) > maxInput {
		return nil, errors.New("the input is over 1 GiB")
	}
	text := textfile.DecodeLossy(raw)
	if bytes.HasPrefix(bytes.TrimSpace(text), []byte("{")) && bytes.Contains(text, []byte(`"framewire-load"`)) {
		return readLoads(text)
	}
	return readBenchmarks(text)
}
