package driver

import (
	"log/slog"
	"time"
)

// The watchdog finds a loop that a handler has blocked. It costs a message
// nothing: every watchInterval it rings each loop that is awake, and a loop that
// is still going answers in its next round.
const (
	watchInterval = 250 * time.Millisecond
	watchPatience = 2 // intervals without an answer
)

func (h *Host) startWatchdog() {
	h.mu.Lock()
	defer h.mu.Unlock()
	h.watchdog = time.AfterFunc(watchInterval, h.watch)
}

func (h *Host) watch() {
	for _, l := range h.loops {
		if l.load.Load() == 0 || l.poller.Asleep() {
			continue
		}
		switch l.silence.Add(1) - 1 {
		case 0:
			l.Ring()
		case watchPatience:
			h.blockedLoops.Add(1)
			h.log.write(slog.LevelError, "blocked", "event loop blocked", func() []slog.Attr {
				return []slog.Attr{
					slog.Duration("for", watchPatience*watchInterval),
					slog.String("stack", clip((*l.tracer.Load())())),
				}
			})
		}
	}
	h.mu.Lock()
	defer h.mu.Unlock()
	if !h.draining || len(h.conns) > 0 {
		h.watchdog.Reset(watchInterval)
	}
}
