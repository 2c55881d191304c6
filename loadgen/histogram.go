package loadgen

import (
	"fmt"
	"time"

	hdr "github.com/HdrHistogram/hdrhistogram-go"
)

const (
	// maxLatency is the top of every histogram. Longer times are recorded as it.
	maxLatency = 24 * time.Hour

	totalDigits  = 3 // significant digits over a whole run
	secondDigits = 2 // and in each second of the series, of which there are many
)

// Histogram is an HDR histogram of times, exact to 0.1% over a whole run and to
// 1% within a [Second]. The zero value is empty, and its methods return zero.
type Histogram struct{ packed *hdr.PackedHistogram }

// Count returns the number of samples.
func (h Histogram) Count() int64 {
	if h.packed == nil {
		return 0
	}
	return h.packed.TotalCount()
}

// Percentile returns the time that p percent of the samples did not exceed.
func (h Histogram) Percentile(p float64) time.Duration {
	if h.Count() == 0 {
		return 0
	}
	return time.Duration(h.packed.ValueAtPercentile(p))
}

// Max returns the largest sample.
func (h Histogram) Max() time.Duration { return h.Percentile(100) }

// Mean returns the average of the samples.
func (h Histogram) Mean() time.Duration {
	if h.Count() == 0 {
		return 0
	}
	return time.Duration(h.packed.Mean())
}

// MarshalText returns HdrHistogram's compressed V2 encoding in base64, which
// the HdrHistogram libraries of other languages read. Values are nanoseconds.
func (h Histogram) MarshalText() ([]byte, error) {
	if h.Count() == 0 {
		return nil, nil
	}
	return h.packed.Encode()
}

// UnmarshalText reads what MarshalText wrote.
func (h *Histogram) UnmarshalText(text []byte) error {
	if len(text) == 0 {
		*h = Histogram{}
		return nil
	}
	packed, err := hdr.DecodePacked(text)
	if err != nil {
		return fmt.Errorf("damaged histogram: %w", err)
	}
	if packed.Max() > int64(2*maxLatency) || packed.TotalCount() > maxCount || packed.SignificantFigures() > totalDigits {
		return fmt.Errorf("damaged histogram: %d samples of up to %d ns to %d digits are out of range",
			packed.TotalCount(), packed.Max(), packed.SignificantFigures())
	}
	h.packed = packed
	return nil
}

// add changes h in place, so h must not be shared yet. It never keeps other.
func (h *Histogram) add(other Histogram) {
	switch {
	case other.Count() == 0:
	case h.packed == nil:
		h.packed = other.packed.Clone()
	default:
		h.packed.Merge(other.packed)
	}
}

// sampler is the dense form of a Histogram, which records in constant time.
type sampler struct{ dense *hdr.Histogram }

func newSampler() sampler { return newSamplerOf(totalDigits) }

func newSamplerOf(digits int) sampler { return sampler{hdr.New(1, int64(maxLatency), digits)} }

func (s sampler) record(d time.Duration, n int64) {
	_ = s.dense.RecordValues(int64(min(max(d, 0), maxLatency)), n) // fails only out of range
}

func (s sampler) histogram(digits int) Histogram {
	if s.dense.TotalCount() == 0 {
		return Histogram{}
	}
	packed := hdr.NewPacked(1, int64(maxLatency), digits)
	packed.MergeFrom(s.dense)
	packed.Compact()
	return Histogram{packed}
}
