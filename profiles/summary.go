package profiles

import (
	"bytes"
	"cmp"
	"compress/gzip"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"time"

	"github.com/google/pprof/profile"

	"github.com/framewire-go/framewire/internal/textfile"
)

// Summary is what a capture says. Each table is complete and sorted, largest
// first. One whose profile was missing is nil.
type Summary struct {
	// Duration is how long the CPU was sampled.
	Duration time.Duration

	// Messages is how many the server received meanwhile. Zero means none, or
	// that it served no metrics.
	Messages int64

	// Stages is CPU time in nanoseconds, every sample counted once, under the names
	// "system calls", "crypto", "codec", "engine", "handler", "runtime" and "other".
	// The handler is all of the application's code but its Codecs and Layers, with
	// whatever libraries do for it.
	Stages []Entry

	// Functions is CPU time in nanoseconds, by the function that was running.
	Functions []Entry

	// HandlerLines is the handler's CPU time in nanoseconds, by the innermost
	// line of the application's own code.
	HandlerLines []Entry

	// Allocations is bytes allocated during the capture, and Heap is bytes in use
	// at its end, by the line that asked for them. Both are estimates from samples.
	Allocations, Heap []Entry

	// Mutex is nanoseconds spent waiting for locks, by the line that released
	// them. Block is nanoseconds that goroutines waited on locks and channels, by
	// the line that waited, and includes those that were only waiting for work.
	Mutex, Block []Entry

	// Waits is nanoseconds that handlers spent off the CPU, by the line that waited,
	// as estimated from snapshots of the goroutines. Each name ends with what was
	// waited for, as in "main.handle (network)".
	Waits []Entry

	stacks map[string][]sample // for flame graphs, by the file that they came from
}

// Entry is one row of a table in a Summary.
type Entry struct {
	// Name is a stage or a function.
	Name string
	// Position is "directory/file.go:line", or empty in a table that is not by line.
	Position string
	// Value is in the unit that the table states.
	Value int64
}

// Read summarises the directory that Capture wrote. It also takes the path of a
// lone CPU profile, such as one from `go test -cpuprofile`.
func Read(path string) (*Summary, error) {
	s, err := read(path)
	if err != nil {
		return nil, fmt.Errorf("profiles: %w", err)
	}
	return s, nil
}

func read(path string) (*Summary, error) {
	info, err := os.Stat(path)
	if err != nil {
		return nil, err
	}
	s := &Summary{stacks: map[string][]sample{}}
	if !info.IsDir() {
		return s, s.readCPU(path)
	}
	if err := s.readCPU(filepath.Join(path, cpuFile)); errors.Is(err, fs.ErrNotExist) {
		return nil, fmt.Errorf("%s is not a capture: it holds no %s", path, cpuFile)
	} else if err != nil {
		return nil, err
	}
	if err := s.readManifest(filepath.Join(path, manifestFile)); err != nil && !errors.Is(err, fs.ErrNotExist) {
		return nil, err
	}
	for _, t := range []struct {
		file, sampleType string
		table            *[]Entry
		row              func(stack) Entry
	}{
		{allocsFile, "alloc_space", &s.Allocations, bySite},
		{heapFile, "inuse_space", &s.Heap, bySite},
		{mutexFile, "delay", &s.Mutex, bySite},
		{blockFile, "delay", &s.Block, bySite},
		{waitFile, waitType, &s.Waits, byWait},
	} {
		samples, _, err := readSamples(filepath.Join(path, t.file), t.sampleType)
		if errors.Is(err, fs.ErrNotExist) {
			continue
		} else if err != nil {
			return nil, err
		}
		samples = slices.DeleteFunc(samples, func(s sample) bool { return s.stack.profiling() })
		s.stacks[t.file] = samples
		*t.table = tabulate(samples, func(s stack) (Entry, bool) { return t.row(s), true })
	}
	return s, nil
}

func (s *Summary) readCPU(path string) error {
	samples, duration, err := readSamples(path, "cpu")
	if err != nil {
		return err
	}
	s.Duration, s.stacks[cpuFile] = duration, samples
	s.Stages = tabulate(samples, func(s stack) (Entry, bool) {
		if s.profiling() {
			return Entry{Name: stageOther}, true
		}
		return Entry{Name: s.stage()}, true
	})
	s.Functions = tabulate(samples, func(s stack) (Entry, bool) { return Entry{Name: s.leaf().name()}, true })
	s.HandlerLines = tabulate(samples, func(s stack) (Entry, bool) { return bySite(s), s.stage() == stageHandler && !s.profiling() })
	return nil
}

func (s *Summary) readManifest(path string) error {
	text, err := readFile(path)
	if err != nil {
		return err
	}
	var about manifest
	if err := json.Unmarshal(text, &about); err != nil {
		return fmt.Errorf("%s: %w", path, err)
	}
	if about.Version != manifestVersion {
		return fmt.Errorf("%s has version %d, and this program reads version %d", path, about.Version, manifestVersion)
	}
	s.Messages = max(about.Messages, 0)
	return nil
}

type sample struct {
	stack stack
	value int64
}

// readSamples returns the positive values of one type in a profile, and its duration.
func readSamples(path, sampleType string) ([]sample, time.Duration, error) {
	content, err := readFile(path)
	if err != nil {
		return nil, 0, err
	}
	p, err := parseProfile(content)
	if err != nil {
		return nil, 0, fmt.Errorf("%s: %w", path, err)
	}
	index := slices.IndexFunc(p.SampleType, func(t *profile.ValueType) bool { return t.Type == sampleType })
	if index < 0 {
		return nil, 0, fmt.Errorf("%s is another kind of profile: it has no %s samples", path, sampleType)
	}
	var samples []sample
	for _, s := range p.Sample {
		if s.Value[index] > 0 {
			samples = append(samples, sample{stackOf(s), s.Value[index]})
		}
	}
	return samples, time.Duration(p.DurationNanos), nil
}

func readFile(path string) ([]byte, error) {
	file, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	defer file.Close()
	content, err := readLimited(file)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", path, err)
	}
	return content, nil
}

// parseProfile is profile.ParseData with a limit on the decompressed size.
func parseProfile(content []byte) (*profile.Profile, error) {
	if unzip, err := gzip.NewReader(bytes.NewReader(content)); err == nil {
		if content, err = readLimited(unzip); err != nil {
			return nil, fmt.Errorf("decompressing the profile: %w", err)
		}
	}
	p, err := profile.ParseUncompressed(content)
	if err == nil {
		err = p.CheckValid()
	}
	if err != nil {
		return nil, fmt.Errorf("not a pprof profile: %s", textfile.Printable(err.Error()))
	}
	return p, nil
}

func bySite(s stack) Entry {
	site := s.site()
	return Entry{Name: site.name(), Position: site.position()}
}

// tabulate adds up the samples that row keeps, by the row it gives them.
func tabulate(samples []sample, row func(stack) (key Entry, keep bool)) []Entry {
	sums := make(map[Entry]int64)
	for _, s := range samples {
		if key, keep := row(s.stack); keep {
			sums[key] += s.value
		}
	}
	table := make([]Entry, 0, len(sums))
	for entry, sum := range sums {
		entry.Value = sum
		table = append(table, entry)
	}
	slices.SortFunc(table, func(a, b Entry) int {
		return cmp.Or(cmp.Compare(b.Value, a.Value), cmp.Compare(a.Name, b.Name), cmp.Compare(a.Position, b.Position))
	})
	return table
}

func total(table []Entry) (sum float64) {
	for _, e := range table {
		sum += float64(e.Value)
	}
	return sum
}
