package profiles_test

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"regexp"
	"runtime"
	"runtime/pprof"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/google/pprof/profile"

	"github.com/framewire-go/framewire/internal/testkit/testenv"
	"github.com/framewire-go/framewire/profiles"
)

func serve(t *testing.T, handler http.Handler) string {
	t.Helper()
	server := httptest.NewServer(handler)
	t.Cleanup(server.Close)
	return server.Listener.Addr().String()
}

func get(ctx context.Context, addr, page string) (status int, body []byte, err error) {
	req, err := http.NewRequestWithContext(ctx, http.MethodGet, "http://"+addr+profiles.Path+page, nil)
	if err != nil {
		return 0, nil, err
	}
	resp, err := http.DefaultClient.Do(req)
	if err != nil {
		return 0, nil, err
	}
	defer resp.Body.Close()
	body, err = io.ReadAll(resp.Body)
	return resp.StatusCode, body, err
}

func TestHandlerPages(t *testing.T) {
	addr := serve(t, profiles.Handler())
	for page, want := range map[string]int{"": 200, "goroutine": 200, "symbol": 200, "block?debug=1": 200, "mutex?seconds=x": 400, "cmdline": 404} {
		if got, _, err := get(t.Context(), addr, page); got != want {
			t.Errorf("%q: status %d, error %v; want %d", page, got, err, want)
		}
	}
}

func TestMutexSamplingLastsAsLongAsItsRequests(t *testing.T) {
	const own = 1000
	defer runtime.SetMutexProfileFraction(runtime.SetMutexProfileFraction(own))
	sampling := func() bool { return runtime.SetMutexProfileFraction(-1) != own }
	addr := serve(t, profiles.Handler())

	ctx, cancel := context.WithCancel(t.Context())
	var long sync.WaitGroup
	long.Go(func() { _, _, _ = get(ctx, addr, "mutex?seconds=600") }) // ends by cancellation
	testenv.Eventually(t, "sampling to start", sampling)
	if _, _, err := get(t.Context(), addr, "mutex?debug=1"); err != nil || !sampling() {
		t.Errorf("after a shorter request: error %v, sampling %v", err, sampling())
	}
	cancel()
	long.Wait()
	testenv.Eventually(t, "the program's own rate to return", func() bool { return !sampling() })
}

// queueFor keeps a queue at the lock until ctx ends.
func queueFor(ctx context.Context, mu *sync.Mutex, turns *atomic.Int64) {
	for ctx.Err() == nil {
		mu.Lock()
		turns.Add(1)
		time.Sleep(time.Millisecond)
		mu.Unlock()
	}
}

func TestLockThatIsBusyBeforeTheRequestIsMeasured(t *testing.T) {
	const goroutines, sampledOneIn = 16, 5
	defer runtime.SetMutexProfileFraction(runtime.SetMutexProfileFraction(0))
	addr, began := serve(t, profiles.Handler()), time.Now()

	ctx, cancel := context.WithCancel(t.Context())
	var (
		mu    sync.Mutex
		turns atomic.Int64
		queue sync.WaitGroup
	)
	defer queue.Wait()
	defer cancel()
	for range goroutines {
		queue.Go(func() { queueFor(ctx, &mu, &turns) })
	}
	testenv.Eventually(t, "the queue to form", func() bool { return turns.Load() > 4*goroutines })

	var waited time.Duration
	testenv.Eventually(t, "the lock to show in a profile", func() bool {
		_, body, err := get(ctx, addr, "mutex?seconds=1")
		p, parseErr := profile.ParseData(body)
		if err != nil || parseErr != nil {
			t.Fatal(err, parseErr)
		}
		p.FilterSamplesByName(regexp.MustCompile(`\.queueFor$`), nil, nil, nil)
		for _, sample := range p.Sample {
			waited += time.Duration(sample.Value[1])
		}
		return waited > 0
	})
	if elapsed := time.Since(began); waited > goroutines*sampledOneIn*elapsed {
		t.Errorf("%d goroutines are said to have waited %v in %v", goroutines, waited, elapsed)
	}
}

func TestCaptureWithoutMetricsOverAUnixSocket(t *testing.T) {
	t.Chdir(t.TempDir()) // a socket's path must be short
	listener, err := net.Listen("unix", "admin.sock")
	if err != nil {
		t.Fatal(err)
	}
	pages := profiles.Handler()
	rounded := http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if seconds := r.URL.Query().Get("seconds"); r.URL.Path == profiles.Path+"profile" && seconds != "1" {
			t.Errorf("a millisecond was asked for as %q seconds", seconds)
		}
		pages.ServeHTTP(w, r)
	})
	server := &httptest.Server{Listener: listener, Config: &http.Server{Handler: rounded}}
	server.Start()
	defer server.Close()

	config := profiles.Config{Addr: "unix:admin.sock", Duration: time.Millisecond, Trace: true}
	if err := profiles.Capture(t.Context(), "new/dir", config); err != nil {
		t.Fatal(err)
	}
	for _, name := range []string{"cpu", "heap", "allocs", "mutex", "block", "wait"} {
		content, err := os.ReadFile("new/dir/" + name + ".pprof")
		if _, parseErr := profile.ParseData(content); err != nil || parseErr != nil {
			t.Errorf("%s: %v, %v", name, err, parseErr)
		}
	}
	if trace, err := os.ReadFile("new/dir/trace.out"); !bytes.HasPrefix(trace, []byte("go 1.")) {
		t.Errorf("trace starts %.20q, error %v", trace, err)
	}
	if s, err := profiles.Read("new/dir"); err != nil || s.Messages != 0 || s.Duration <= 0 {
		t.Errorf("summary %+v, error %v", s, err)
	}
	if err := profiles.Capture(t.Context(), "new/dir", config); !strings.Contains(fmt.Sprint(err), "already holds a capture") {
		t.Errorf("second capture: %v", err)
	}
}

func TestCaptureWithoutTheGoroutinePage(t *testing.T) {
	mux := http.NewServeMux()
	mux.Handle(profiles.Path, profiles.Handler())
	mux.Handle(profiles.Path+"goroutine", http.NotFoundHandler())
	dir := t.TempDir()
	if err := profiles.Capture(t.Context(), dir, profiles.Config{Addr: serve(t, mux), Duration: time.Second}); err != nil {
		t.Fatal(err)
	}
	if s, err := profiles.Read(dir); err != nil || s.Waits != nil || s.Heap == nil {
		t.Errorf("summary %+v, error %v", s, err)
	}
}

func TestFailedCaptureNamesTheCauseAndLeavesNothing(t *testing.T) {
	page := func(text string) http.Handler {
		return http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) { fmt.Fprint(w, text) })
	}
	if err := pprof.StartCPUProfile(io.Discard); err == nil { // otherwise the test binary has done so
		defer pprof.StopCPUProfile()
	}
	for want, config := range map[string]profiles.Config{
		"is this the server's admin address": {Addr: "http://me:secret@" + serve(t, http.NotFoundHandler())},
		"not a pprof profile":                {Addr: serve(t, page("<html>"))},
		"status 302":                         {Addr: serve(t, http.RedirectHandler("/login", http.StatusFound))},
		"does not serve the metric":          {Addr: serve(t, page("up 1")), WaitForTraffic: true},
		"already in use":                     {Addr: serve(t, profiles.Handler())},
		"no such file":                       {Addr: "unix:absent.sock"},
		"must be host:port":                  {},
		"the duration is -1s":                {Duration: -time.Second},
	} {
		dir := filepath.Join(t.TempDir(), "capture")
		if got := fmt.Sprint(profiles.Capture(t.Context(), dir, config)); !strings.Contains(got, want) || strings.Contains(got, "secret") {
			t.Errorf("error %q, want one with %q", got, want)
		}
		if _, err := os.Stat(dir); !errors.Is(err, os.ErrNotExist) {
			t.Errorf("%s: the directory was left: %v", want, err)
		}
	}
}

func TestCaptureEndsWithItsContext(t *testing.T) {
	ctx, cancel := context.WithCancel(t.Context())
	defer cancel()
	pages := profiles.Handler()
	addr := serve(t, http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if r.URL.Query().Has("seconds") {
			cancel()
		}
		pages.ServeHTTP(w, r)
	}))
	if err := profiles.Capture(ctx, t.TempDir(), profiles.Config{Addr: addr, Duration: time.Hour}); !errors.Is(err, context.Canceled) {
		t.Errorf("error %v", err)
	}
}
