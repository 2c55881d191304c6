package goroutine

import (
	"strings"
	"testing"
)

func waitHere(started chan<- struct{}, done <-chan struct{}) {
	close(started)
	<-done
}

func TestGoroutinesAreToldApart(t *testing.T) {
	var other ID
	var trace func() string
	started, done := make(chan struct{}), make(chan struct{})
	defer close(done)
	go func() {
		other, trace = Current(), Tracer()
		waitHere(started, done)
	}()
	<-started
	if own := Current(); own == other || own == 0 || other == 0 || own != Current() {
		t.Errorf("two goroutines are %#x and %#x", own, other)
	}
	if got := trace(); !strings.Contains(got, "waitHere") || strings.Contains(got, "tRunner") {
		t.Errorf("the other goroutine's stack is:\n%s", got)
	}
}
