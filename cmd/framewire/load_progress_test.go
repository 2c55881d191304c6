package main

import (
	"os"
	"strings"
	"testing"

	"github.com/framewire-go/framewire/loadgen"
)

func TestProgressRedrawsOneLineOnATerminal(t *testing.T) {
	sizeless, err := os.Open(os.DevNull) // stands for a terminal that tells no width
	if err != nil {
		t.Fatal(err)
	}
	defer sizeless.Close()
	var screen strings.Builder
	p := progress{w: &screen, terminal: sizeless}
	p.second(loadgen.Second{Offset: -1, Succeeded: 5})
	p.second(loadgen.Second{Succeeded: 1500, Errors: 2, Received: 3000})
	p.trial(loadgen.Trial{Rate: 2000})
	const want = "\rwarm-up       5/s  errors 0\x1b[K" +
		"\r     1s    1.5k/s  errors 2  pushes 3k/s\x1b[K" +
		"\r\x1b[Ktrial at 2k/s: passed\n"
	if screen.String() != want {
		t.Errorf("got %q, want %q", screen.String(), want)
	}
}
