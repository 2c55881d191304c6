package pace

import (
	"os"
	"runtime"
	"sync/atomic"
	"testing"
	"time"
)

func onOneProcessor(t *testing.T) *lingerer {
	before := runtime.GOMAXPROCS(1)
	t.Cleanup(func() { runtime.GOMAXPROCS(before) })
	l := newLingerer()
	t.Cleanup(l.close)
	return l
}

func TestLingeringLetsAReplyBeRead(t *testing.T) {
	l := onOneProcessor(t)
	// On a busy machine the reader's thread can be put aside inside its system call.
	for range 5 {
		if readerRunsWithin(t, l, 1000) {
			return
		}
	}
	t.Error("the reader does not run while the lingerer looks")
}

func readerRunsWithin(t *testing.T, l *lingerer, looks int) bool {
	r, w, err := os.Pipe()
	if err != nil {
		t.Fatal(err)
	}
	defer r.Close()
	defer w.Close()
	var read atomic.Bool
	go func() {
		_, _ = r.Read(make([]byte, 1))
		read.Store(true)
	}()
	runtime.Gosched()
	if _, err := w.Write([]byte{0}); err != nil {
		t.Fatal(err)
	}
	for ; looks > 0 && !read.Load(); looks-- {
		if err := l.raw.Read(l.signal); err != nil {
			t.Fatal(err)
		}
	}
	return read.Load()
}

func TestLingeringBecomesRareForASlowServer(t *testing.T) {
	l := onOneProcessor(t)
	lingers := 0
	for range 1000 {
		l.linger(func() bool { lingers++; return false }, 0)
	}
	if lingers < 2 || lingers > 16 {
		t.Errorf("it lingered for %d of 1,000 slow replies", lingers)
	}
	quick := 0
	for range maxSkips + 100 {
		l.linger(func() bool { quick++; return true }, time.Second)
	}
	if quick < 100 {
		t.Errorf("it lingered for only %d quick replies afterwards", quick)
	}
}
