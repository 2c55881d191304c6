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
	var name string
	var current uintptr
	started, done := make(chan struct{}), make(chan struct{})
	defer close(done)
	go func() {
		name, current = Name(), Current()
		waitHere(started, done)
	}()
	<-started
	if name == Name() || HasCurrent && (current == Current() || current == 0) {
		t.Errorf("two goroutines are both %q, %#x", name, current)
	}
	if trace := Stack(name); !strings.Contains(trace, "waitHere") || strings.Contains(trace, "tRunner") {
		t.Errorf("the other goroutine's stack is:\n%s", trace)
	}
	if trace := Stack("goroutine 0x "); trace != "" {
		t.Errorf("found a goroutine that does not exist:\n%s", trace)
	}
}
