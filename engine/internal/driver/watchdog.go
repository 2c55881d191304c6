package driver

import (
	"log/slog"
	"sync"
	"sync/atomic"
	"time"
)

// The watchdog finds a loop that a handler has blocked. It costs a message
// nothing: every watchInterval it rings each loop that is awake, and a loop that
// is still going answers in its next round.
const (
	watchInterval = 250 * time.Millisecond
	watchPatience = 2 // intervals without an answer
)

type watchdog struct {
	mu    sync.Mutex
	timer *time.Timer // nil unless it is running
	found atomic.Uint64
}

// BlockedLoops returns how often the watchdog has found a loop blocked.
func (b *Base) BlockedLoops() uint64 { return b.watchdog.found.Load() }

func (b *Base) startWatchdog() {
	b.watchdog.mu.Lock()
	defer b.watchdog.mu.Unlock()
	b.watchdog.timer = time.AfterFunc(watchInterval, b.watch)
}

func (w *watchdog) stop() {
	w.mu.Lock()
	defer w.mu.Unlock()
	if w.timer != nil {
		w.timer.Stop()
		w.timer = nil
	}
}

func (b *Base) watch() {
	for _, l := range b.loops {
		if l.load.Load() == 0 || l.poller.Asleep() {
			continue
		}
		switch l.silence.Add(1) - 1 {
		case 0:
			l.Ring()
		case watchPatience:
			b.watchdog.found.Add(1)
			b.Log.Write(slog.LevelError, "blocked", "event loop blocked", func() []slog.Attr {
				return []slog.Attr{
					slog.Duration("for", watchPatience*watchInterval),
					slog.String("stack", Clip((*l.tracer.Load())())),
				}
			})
		}
	}
	b.watchdog.mu.Lock()
	defer b.watchdog.mu.Unlock()
	if b.watchdog.timer != nil {
		b.watchdog.timer.Reset(watchInterval)
	}
}
