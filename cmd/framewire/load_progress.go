package main

import (
	"cmp"
	"fmt"
	"io"
	"os"
	"sync"
	"time"

	"golang.org/x/term"

	"github.com/framewire-go/framewire/internal/units"
	"github.com/framewire-go/framewire/loadgen"
)

// progress shows each second of a run: on a terminal in one line that is
// redrawn, and elsewhere in a line of its own.
type progress struct {
	w        io.Writer
	terminal *os.File // nil if w is none

	mu    sync.Mutex // --debug writes from an event loop
	drawn bool
}

func newProgress(w io.Writer) *progress {
	p := &progress{w: w}
	if f, ok := w.(*os.File); ok && term.IsTerminal(int(f.Fd())) && os.Getenv("TERM") != "dumb" {
		p.terminal = f
	}
	return p
}

func (p *progress) watch(c *loadgen.Config) {
	c.Progress, c.OnTrial = p.second, p.trial
	if wait := time.Until(c.StartAt); wait > 0 {
		p.show(fmt.Sprintf("connecting; the load begins in %v", wait.Round(time.Second)))
	} else if p.terminal != nil {
		p.show("connecting")
	}
}

func (p *progress) second(s loadgen.Second) {
	when := (time.Duration(s.Offset+1) * time.Second).String()
	if s.Offset < 0 {
		when = "warm-up"
	}
	line := fmt.Sprintf("%7s  %6s/s", when, units.Count(float64(s.Succeeded)))
	if h := s.Latency; h.Count() > 0 {
		line += fmt.Sprintf("  p50 %-6s  p99 %-6s", units.Duration(h.Percentile(50)), units.Duration(h.Percentile(99)))
	}
	line += "  errors " + units.Int(s.Errors)
	if s.Received > 0 {
		line += "  pushes " + units.Count(float64(s.Received)) + "/s"
	}
	if s.Handshakes > 0 {
		line += "  handshakes " + units.Int(s.Handshakes)
	}
	p.show(line)
}

func (p *progress) trial(t loadgen.Trial) {
	fmt.Fprintf(p, "trial at %s/s: %s\n", units.Count(t.Rate), cmp.Or(t.Failure, "passed"))
}

// Write adds lines that stay, in place of the one that is redrawn.
func (p *progress) Write(lines []byte) (int, error) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.drawn {
		fmt.Fprint(p.w, "\r\x1b[K")
		p.drawn = false
	}
	return p.w.Write(lines)
}

func (p *progress) clear() { _, _ = p.Write(nil) }

func (p *progress) show(line string) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.terminal == nil {
		fmt.Fprintln(p.w, line)
		return
	}
	if width, _, err := term.GetSize(int(p.terminal.Fd())); err == nil && width > 1 {
		line = fmt.Sprintf("%.*s", width-1, line) // a line that wraps cannot be redrawn
	}
	fmt.Fprint(p.w, "\r", line, "\x1b[K")
	p.drawn = true
}
