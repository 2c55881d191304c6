package loadgen

import (
	"bytes"
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"time"

	"github.com/framewire-go/framewire/internal/textfile"
)

const (
	fileFormat  = "framewire-load"
	fileVersion = 1 // fields may be added within a version, but never change their meaning

	maxFileSize = 2 << 30
)

type fileHeader struct {
	Format  string `json:"format"`
	Version int    `json:"version"`
}

// fileDigest spares scripts from decoding histograms. It is never read back.
type fileDigest struct {
	Passed     bool                     `json:"passed"`
	Throughput float64                  `json:"throughput"`
	ErrorRate  float64                  `json:"error_rate"`
	Latency    map[string]time.Duration `json:"latency_ns"`
	Notes      []string                 `json:"notes,omitempty"`
	Lag        map[string]time.Duration `json:"lag_ns,omitempty"`
	Requests   map[string]partDigest    `json:"requests,omitempty"`
}

type partDigest struct {
	Succeeded  int64                    `json:"succeeded"`
	Failed     int64                    `json:"failed"`
	Throughput float64                  `json:"throughput"`
	Latency    map[string]time.Duration `json:"latency_ns"`
}

func statisticsByName(h Histogram) map[string]time.Duration {
	if h.Count() == 0 {
		return map[string]time.Duration{}
	}
	t := timesOf(h)
	return map[string]time.Duration{"p50": t.P50, "p90": t.P90, "p99": t.P99, "p99.9": t.P999, "max": t.Max, "mean": t.Mean}
}

// WriteJSON writes r as a versioned result file, which [ReadResults] reads.
func (r *Result) WriteJSON(w io.Writer) error {
	digest := fileDigest{r.Err() == nil, r.Throughput(), r.ErrorRate(), statisticsByName(r.Latency), r.notes(), statisticsByName(totalLag(r.Runs)), map[string]partDigest{}}
	for _, p := range r.ByRequest {
		digest.Requests[p.Name] = partDigest{p.Succeeded, p.Failed, perSecond(p.Succeeded, r.Elapsed), statisticsByName(p.Latency)}
	}
	encoder := json.NewEncoder(w)
	encoder.SetIndent("", "  ")
	encoder.SetEscapeHTML(false)
	return encoder.Encode(struct {
		fileHeader
		Summary fileDigest `json:"summary"`
		*Result
	}{fileHeader{fileFormat, fileVersion}, digest, r})
}

// ReadResults reads what [Result.WriteJSON] wrote: one result, or several back to
// back, of up to 2 GiB in all. It refuses one that is damaged or whose totals
// disagree.
func ReadResults(r io.Reader) ([]*Result, error) {
	raw, err := io.ReadAll(io.LimitReader(r, maxFileSize))
	if err != nil {
		return nil, err
	}
	if int64(len(raw)) == maxFileSize {
		return nil, errors.New("not a load result: it is 2 GiB or more")
	}
	text, err := textfile.Decode(raw)
	if err != nil {
		return nil, fmt.Errorf("not a load result: %w", err)
	}
	if len(bytes.TrimSpace(text)) == 0 {
		return nil, errors.New("not a load result: it is empty")
	}
	var results []*Result
	for line := 1; len(bytes.TrimSpace(text)) > 0; {
		one := text // if it is not JSON, parseResult says why
		if decoder := json.NewDecoder(bytes.NewReader(text)); decoder.Decode(new(json.RawMessage)) == nil {
			one = text[:decoder.InputOffset()]
		}
		result, err := parseResult(one, line)
		if err != nil {
			if len(results) > 0 {
				err = fmt.Errorf("result %d: %w", len(results)+1, err)
			}
			return nil, err
		}
		results = append(results, result)
		text, line = text[len(one):], line+bytes.Count(one, []byte("\n"))
	}
	return results, nil
}

// parseResult reads one result, whose text begins on the given line of its file.
func parseResult(text []byte, line int) (*Result, error) {
	var header fileHeader
	if err := json.Unmarshal(text, &header); err != nil {
		return nil, fmt.Errorf("not a load result: %w", locate(text, line, err))
	}
	switch {
	case header.Format != fileFormat:
		return nil, fmt.Errorf("not a load result: its format is %q, not %q", header.Format, fileFormat)
	case header.Version != fileVersion:
		return nil, fmt.Errorf("the load result has version %d, and this release reads version %d", header.Version, fileVersion)
	}
	result := new(Result)
	if err := json.Unmarshal(text, result); err != nil {
		return nil, fmt.Errorf("damaged load result: %w", locate(text, line, err))
	}
	if err := result.checkConsistency(); err != nil {
		return nil, fmt.Errorf("damaged load result: %w", err)
	}
	return result, nil
}

// locate adds the line to a JSON error that has a position.
func locate(text []byte, firstLine int, err error) error {
	var offset int64
	if e, ok := errors.AsType[*json.SyntaxError](err); ok {
		offset = e.Offset
	} else if e, ok := errors.AsType[*json.UnmarshalTypeError](err); ok {
		offset = e.Offset
	} else {
		return err
	}
	return fmt.Errorf("line %d: %w", firstLine+bytes.Count(text[:min(offset, int64(len(text)))], []byte("\n")), err)
}

func (r *Result) checkConsistency() error {
	if len(r.Runs) == 0 || r.Config.Connections == 0 {
		return errors.New("its runs or settings are missing")
	}
	errs := []error{
		r.Config.checkRanges(),
		within("succeeded", r.Succeeded, maxCount),
		within("failed", r.Failed, maxCount),
		within("elapsed", r.Elapsed, never),
		r.Datagrams.checkRanges(),
		r.checkParts(r.ByRequest, "request"),
		r.checkParts(r.ByTarget, "target"),
	}
	for _, run := range r.Runs {
		errs = append(errs, within("shard", run.Shard, max(r.Config.Shards-1, 0)), within("elapsed", run.Elapsed, never))
	}
	for cause, n := range r.Errors {
		errs = append(errs, within("the count of "+textfile.Printable(string(cause)), n, maxCount))
	}
	var succeeded, failures int64
	for i, s := range r.Series {
		if s.Offset < 0 || s.Succeeded < 0 || s.Errors < 0 || i > 0 && s.Offset <= r.Series[i-1].Offset {
			return fmt.Errorf("entry %d of the series is out of order or negative", i)
		}
		succeeded, failures = succeeded+s.Succeeded, failures+s.Errors
	}
	switch requests := r.Succeeded + r.Failed; {
	case r.Config.Replies != NoReplies && r.Latency.Count() != requests:
		errs = append(errs, fmt.Errorf("it has %d requests but %d latency samples", requests, r.Latency.Count()))
	case succeeded != r.Succeeded:
		errs = append(errs, fmt.Errorf("it has %d successes in all but %d in the series", r.Succeeded, succeeded))
	case failures != r.countErrors(anyCause):
		errs = append(errs, fmt.Errorf("it has %d errors by cause but %d in the series", r.countErrors(anyCause), failures))
	}
	return cmp.Or(errs...)
}
