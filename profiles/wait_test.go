package profiles

import (
	"strings"
	"testing"
	"time"
)

func TestWhatHandlersWaitFor(t *testing.T) {
	const (
		park   = "runtime.gopark"
		driver = module + "engine/internal/driver.(*Loop).run"
		conn   = module + "engine.(*Conn[...]).anyName"
		client = "example.com/db.(*Client).Get|/mod/example.com/db@v1.0.0/db.go"
	)
	for _, c := range []struct {
		want  string // empty if it is no handler's wait
		calls []string
	}{
		{"main.handle (sleep)", []string{driver, conn, "main.handle", "time.Sleep", park}},
		{"main.handle (network)", []string{conn, "main.handle", client, "net.(*conn).Read", "internal/poll.runtime_pollWait", park}},
		{"main.save (lock)", []string{conn, "main.handle", "main.save", "sync.(*Mutex).Lock", "runtime.semacquire1", "runtime.goparkunlock", park}},
		{"main.handle (system call)", []string{conn, "main.handle", "os.(*File).Sync", "syscall.Fsync", "syscall.Syscall"}},
		{"main.handle (channel)", []string{conn, "main.handle", module + "engine.(*Conn[...]).Receive", "runtime.selectgo", park}},
		{"main.handle (channel)", []string{"sync.(*WaitGroup).Go.func1", conn, "main.handle", "runtime.chanrecv1", park}},
		{"main.page (HTTP request)", []string{"net/http.serverHandler.ServeHTTP", "main.page", "net/http.(*Transport).roundTrip", "runtime.selectgo", park}},
		{"", []string{conn, "main.handle", "regexp.Compile", "runtime.asyncPreempt"}},
		{"", []string{conn, "main.handle", module + "engine.(*Conn[...]).Send", "syscall.Syscall"}},
		{"", []string{"runtime.main", "main.main", module + "engine.(*Server[...]).Serve", "runtime.selectgo", park}},
		{"", []string{driver, "golang.org/x/sys/unix.EpollWait", "syscall.Syscall6"}},
		{"", []string{driver, "main.(*limited).Accept", "main.acquire", "runtime.chansend1", park}},
		{"", []string{"main.refresh", "time.Sleep", park}},
		{"", []string{"net/http.serverHandler.ServeHTTP", "main.logged", "net/http/pprof.Profile", "runtime.selectgo", park}},
	} {
		got := ""
		if s := stackOf(sampleOf(1, c.calls...)); s.handlerWaits() {
			got = byWait(s).Name
		}
		if got != c.want {
			t.Errorf("%q: got %q, want %q", c.calls, got, c.want)
		}
	}
}

func TestDiagnosis(t *testing.T) {
	waits := func(d time.Duration) []Entry { return []Entry{{"main.handle (sleep)", "app/main.go:7", int64(d)}} }
	for _, c := range []struct {
		cpu   time.Duration
		waits []Entry
		want  string
	}{
		{time.Second / 2, waits(20 * time.Second), "idle (5% of one core) because handlers are waiting: 2.0 at a time on average, for 20ms a message.\nThe longest wait is in main.handle (sleep) at app/main.go:7."},
		{15 * time.Second, waits(80 * time.Second), "longer than the server computes (1.5 cores)"},
		{time.Second / 10, waits(time.Second / 5), "handlers hardly wait"},
		{time.Second, []Entry{}, "handlers hardly wait"},
		{15 * time.Second, waits(2 * time.Second), ""},
		{time.Second, nil, ""}, // nothing is known of the waits
	} {
		s := Summary{Duration: 10 * time.Second, Messages: 1000, Stages: []Entry{{Value: int64(c.cpu)}}, Waits: c.waits}
		if got := s.diagnosis(); !strings.Contains(got, c.want) || c.want == "" && got != "" {
			t.Errorf("%v of CPU and %v: got %q, want %q", c.cpu, c.waits, got, c.want)
		}
	}
}
