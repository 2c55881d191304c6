package profiles

import (
	"bytes"
	"encoding/json"
	"errors"
	"io"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/google/pprof/profile"
)

func profileOf(sampleType string, samples ...*profile.Sample) *profile.Profile {
	p := &profile.Profile{SampleType: []*profile.ValueType{{Type: sampleType}}, Sample: samples, DurationNanos: int64(4 * time.Second)}
	for _, s := range samples {
		for _, location := range s.Location {
			p.Location, p.Function = append(p.Location, location), append(p.Function, location.Line[0].Function)
			location.ID, location.Line[0].Function.ID = uint64(len(p.Location)), uint64(len(p.Function))
		}
	}
	return p
}

// madeUpCapture returns the files of a capture whose handler took the given time.
func madeUpCapture(tb testing.TB, messages int64, handler time.Duration) map[string][]byte {
	tb.Helper()
	const handle = "main.handle|/src/app/main.go"
	files, err := encode(manifest{manifestVersion, messages}, map[string]*profile.Profile{
		cpuFile: profileOf("cpu",
			sampleOf(int64(handler), loop, handle, "regexp.Compile", "runtime.asyncPreempt"),
			sampleOf(6e8, loop, module+"engine/internal/sock.Write", "syscall.RawSyscall"),
			sampleOf(3e8, loop, module+"engine/internal/sock.Read", "syscall.RawSyscall"),
			sampleOf(1e8, "runtime/pprof.profileWriter", "syscall.Read")),
		allocsFile: profileOf("alloc_space",
			sampleOf(64e6, loop, handle, "bytes.Clone"),
			sampleOf(1e6, "net/http/pprof.Profile", "compress/flate.NewWriter")),
		mutexFile: profileOf("delay"),
	})
	if err != nil {
		tb.Fatal(err)
	}
	return files
}

func save(t *testing.T, files map[string][]byte) string {
	t.Helper()
	dir := t.TempDir()
	for name, content := range files {
		if err := os.WriteFile(filepath.Join(dir, name), content, 0o600); err != nil {
			t.Fatal(err)
		}
	}
	return dir
}

func mustRead(t *testing.T, path string) *Summary {
	t.Helper()
	s, err := Read(path)
	if err != nil {
		t.Fatal(err)
	}
	return s
}

func TestWriteText(t *testing.T) {
	const want = `4s of CPU in 4s, 1M messages, 4µs each

CPU by stage
   75.0%        3s       3µs/msg  handler
   22.5%     900ms     900ns/msg  system calls
    2.5%     100ms     100ns/msg  other

CPU by function
   75.0%        3s       3µs/msg  regexp.Compile
   15.0%     600ms     600ns/msg  sock.Write

CPU in the handler
   75.0%        3s       3µs/msg  main.handle  app/main.go:2

Allocation sites
  100.0%     64 MB      64 B/msg  main.handle  app/main.go:2

Lock contention: none sampled
`
	var got strings.Builder
	if err := mustRead(t, save(t, madeUpCapture(t, 1e6, 3*time.Second))).WriteText(&got, 2); err != nil || got.String() != want {
		t.Errorf("error %v, text:\n%s\nwant:\n%s", err, &got, want)
	}
}

func TestWriteDiff(t *testing.T) {
	before := mustRead(t, save(t, madeUpCapture(t, 1e6, 3*time.Second)))
	fixed := save(t, madeUpCapture(t, 2e6, 0))
	for path, wants := range map[string][]string{
		fixed: {"CPU by stage, per message old new change 3µs 0s gone handler 900ns 450ns -50% system calls",
			"4µs 500ns -88% total", "64 B 32 B -50% main.handle"},
		filepath.Join(fixed, cpuFile): {"CPU by stage, per second old new change 750ms 0s gone handler", "225ms 225ms same system calls"},
	} {
		var got strings.Builder
		if err := WriteDiff(&got, before, mustRead(t, path), 0); err != nil {
			t.Fatal(err)
		}
		for _, want := range wants {
			if !strings.Contains(strings.Join(strings.Fields(got.String()), " "), want) {
				t.Errorf("no %q in:\n%s", want, &got)
			}
		}
	}
}

func TestReadNamesWhatIsWrong(t *testing.T) {
	good := madeUpCapture(t, 1, time.Second)
	for want, files := range map[string]map[string][]byte{
		"is not a capture":                 {},
		"cpu.pprof: not a pprof profile":   {cpuFile: []byte("<html>")},
		"heap.pprof: not a pprof profile":  {cpuFile: good[cpuFile], heapFile: nil},
		"cpu.pprof: decompressing":         {cpuFile: good[cpuFile][:40]},
		"it has no cpu samples":            {cpuFile: good[allocsFile]},
		"capture.json has version 2":       {cpuFile: good[cpuFile], manifestFile: []byte(`{"version":2}`)},
		"capture.json: unexpected end of ": {cpuFile: good[cpuFile], manifestFile: []byte(`{`)},
	} {
		if _, err := Read(save(t, files)); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("error %v, want one with %q", err, want)
		}
	}
}

// The capture in testdata was saved by the first release, from "framewire profile --proto line".
func TestFirstVersionOfACapture(t *testing.T) {
	s := mustRead(t, "testdata/capture-v1")
	if s.Messages == 0 || len(s.Stages) == 0 || s.Heap == nil || s.Waits != nil {
		t.Errorf("got %+v", s)
	}
	if err := errors.Join(s.WriteFlameGraph(io.Discard), WriteFlameDiff(io.Discard, s, s)); err != nil {
		t.Error(err)
	}
}

func FuzzSummary(f *testing.F) {
	var seed bytes.Buffer
	if err := profileOf("cpu", sampleOf(1e7, loop, "main.handle|app/main.go", "runtime.memmove")).WriteUncompressed(&seed); err != nil {
		f.Fatal(err)
	}
	f.Add(seed.Bytes())
	path := filepath.Join(f.TempDir(), cpuFile)
	f.Fuzz(func(t *testing.T, content []byte) {
		if err := os.WriteFile(path, content, 0o600); err != nil {
			t.Fatal(err)
		}
		s, err := Read(path)
		if err != nil {
			return
		}
		var text strings.Builder
		if err := s.WriteText(&text, -1); err != nil || strings.ContainsAny(text.String(), "\x1b\r\x00") {
			t.Errorf("error %v, text %q", err, &text)
		}
		var page strings.Builder
		if err := errors.Join(WriteDiff(io.Discard, s, s, -1), s.WriteFlameGraph(&page)); err != nil {
			t.Error(err)
		}
		if _, data, _ := strings.Cut(page.String(), `id="data">`); !json.Valid([]byte(data[:strings.IndexByte(data, '<')])) {
			t.Errorf("the page's data is not whole before its first tag: %s", data)
		}
	})
}
