package driver

import (
	"context"
	"errors"
	"log"
	"log/slog"
	"net"
	"sync"
	"time"

	"github.com/framewire-go/framewire/codec"
	"github.com/framewire-go/framewire/engine/internal/machine"
)

const (
	logWindow       = 10 * time.Second
	logLinesPerKind = 10      // in one window
	logTextLimit    = 4 << 10 // bytes; a cause may quote the peer
)

// Log limits the rate of each kind of line separately, so that a flood of
// one kind neither fills a disk nor hides the others.
type Log struct {
	out *slog.Logger // nil: see ByDefault

	mu    sync.Mutex
	kinds map[string]logQuota
}

type logQuota struct {
	windowEnd           time.Time
	written, suppressed int
}

// Clip cuts text to the length that a log line may give it.
func Clip(text string) string { return text[:min(len(text), logTextLimit)] }

func (l *Log) enabled(level slog.Level) bool {
	return l.out != nil && l.out.Enabled(context.Background(), level)
}

// Write asks for the line's attributes only if the line is to be written.
func (l *Log) Write(level slog.Level, kind, msg string, attributes func() []slog.Attr) {
	if !l.enabled(level) {
		return
	}
	suppressed, ok := l.admit(kind)
	if !ok {
		return
	}
	attrs := attributes()
	if suppressed > 0 {
		attrs = append(attrs, slog.Int("suppressed", suppressed))
	}
	l.out.LogAttrs(context.Background(), level, msg, attrs...)
}

// admit reports whether a line may be written, and how many were not.
func (l *Log) admit(kind string) (suppressed int, ok bool) {
	l.mu.Lock()
	defer l.mu.Unlock()
	q := l.kinds[kind]
	if now := time.Now(); now.After(q.windowEnd) {
		q.windowEnd, q.written = now.Add(logWindow), 0
	}
	if ok = q.written < logLinesPerKind; ok {
		suppressed, q.suppressed = q.suppressed, 0
		q.written++
	} else {
		q.suppressed++
	}
	if l.kinds == nil {
		l.kinds = map[string]logQuota{}
	}
	l.kinds[kind] = q
	return suppressed, ok
}

// ByDefault writes a line to package log if there is no logger, as net/http does.
func (l *Log) ByDefault(kind, format string, args ...any) {
	if l.out != nil {
		return
	}
	if _, ok := l.admit(kind); ok {
		log.Printf("framewire: "+format, args...)
	}
}

// panicked is called where a panic is recovered, and not at the close, which may
// already have another reason.
func (l *Log) panicked(remote net.Addr, why *machine.Failure) {
	l.describe(slog.LevelError, "panic", remote, why)
	l.ByDefault("panic", "panic serving %v: %s", remote, Clip(why.Cause.Error()))
}

// closeKind returns the level of the line for a close, and the kind whose quota
// it uses. It returns false if there is to be no line.
func (l *Log) closeKind(why *machine.Failure) (level slog.Level, kind string, ok bool) {
	level, kind = slog.LevelWarn, why.Reason.String()
	switch why.Reason {
	case codec.ReasonClosed, codec.ReasonPeerClosed, codec.ReasonShutdown:
		level = slog.LevelDebug
	case codec.ReasonIdleTimeout, codec.ReasonReadTimeout, codec.ReasonNetwork:
		level = slog.LevelInfo
	case codec.ReasonPanic:
		return level, kind, false // it has been logged already
	}
	if errors.Is(why.Cause, machine.ErrNeverSpoke) {
		level, kind = slog.LevelDebug, "probe"
	}
	return level, kind, l.enabled(level)
}

func (l *Log) describe(level slog.Level, kind string, remote net.Addr, why *machine.Failure) {
	l.Write(level, kind, "connection closed", func() []slog.Attr {
		attrs := []slog.Attr{slog.String("reason", why.Reason.String())}
		if remote != nil {
			attrs = append(attrs, slog.String("remote", remote.String()))
		}
		if why.Cause != nil {
			attrs = append(attrs, slog.String("cause", Clip(why.Cause.Error())))
		}
		return attrs
	})
}
