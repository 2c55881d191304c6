package profiles

import (
	"net/http"
	"net/http/pprof"
	"runtime"
	"sync"
)

// Path is where Handler must be mounted, and where `go tool pprof` looks.
const Path = "/debug/pprof/"

const (
	// mutexFraction records one contended unlock in this many.
	mutexFraction = 5
	// restingMutexFraction holds between requests. It is not zero, because the runtime
	// then does not note when a wait begins, and hands that gap on to the next waiter.
	// A lock whose queue never empties would be missing from every later profile, or
	// be charged with the time since the machine started.
	restingMutexFraction = 1_000_000
	// blockRate records every wait of this many nanoseconds, and a fair share of shorter ones.
	blockRate = 100_000
	// contentionSeconds is the window of a mutex or block request that names none.
	contentionSeconds = "5"
)

// Handler serves the profiles of net/http/pprof under Path. Profiles reveal a
// program's internals and cost CPU time, so serve them on a private address.
// The command line, which may hold secrets, is not served.
//
// The runtime records no mutex or block events by default. Handler turns that
// on for the length of a request for either profile (its seconds parameter, or
// five), so next to nothing is paid in between. Afterwards the mutex fraction is
// back at its former value and the block rate, which cannot be read, is zero.
//
// Call Handler before the program is under load. If the mutex fraction is zero,
// the call sets it to one in a million, so that a lock which is already busy when
// a request begins is measured correctly.
//
// Like any importer of net/http/pprof, this package also adds that package's
// pages to http.DefaultServeMux.
func Handler() http.Handler {
	if runtime.SetMutexProfileFraction(-1) == 0 { // a negative fraction only reads it
		runtime.SetMutexProfileFraction(restingMutexFraction)
	}
	mux := http.NewServeMux()
	mux.HandleFunc(Path, pprof.Index)
	mux.HandleFunc(Path+"profile", pprof.Profile)
	mux.HandleFunc(Path+"symbol", pprof.Symbol)
	mux.HandleFunc(Path+"trace", pprof.Trace)
	mux.Handle(Path+"mutex", mutexSampler.during(pprof.Handler("mutex")))
	mux.Handle(Path+"block", blockSampler.during(pprof.Handler("block")))
	return mux
}

// The rates belong to the process, so every Handler shares these.
var (
	mutexSampler = sampler{rate: mutexFraction, swapRate: runtime.SetMutexProfileFraction}
	blockSampler = sampler{rate: blockRate, swapRate: func(rate int) int {
		runtime.SetBlockProfileRate(rate)
		return 0
	}}
)

// sampler keeps one of the runtime's recorders on while any request needs it.
type sampler struct {
	rate     int
	swapRate func(rate int) (former int)

	mu       sync.Mutex
	requests int
	former   int
}

func (s *sampler) during(next http.Handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		// The text form (debug=1) cannot cover a window. It shows what earlier requests recorded.
		if query := r.URL.Query(); !query.Has("seconds") && !query.Has("debug") {
			query.Set("seconds", contentionSeconds)
			r = r.Clone(r.Context())
			r.URL.RawQuery, r.Form = query.Encode(), nil
		}
		s.acquire()
		defer s.release()
		next.ServeHTTP(w, r)
	})
}

func (s *sampler) acquire() {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.requests++; s.requests == 1 {
		s.former = s.swapRate(s.rate)
	}
}

func (s *sampler) release() {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.requests--; s.requests == 0 {
		s.swapRate(s.former)
	}
}
