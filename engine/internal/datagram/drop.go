package datagram

import (
	"errors"
	"fmt"
	"log/slog"
	"net"
	"strconv"
	"syscall"

	"github.com/framewire-go/framewire/engine/internal/driver"
	"github.com/framewire-go/framewire/engine/internal/sock"
)

// Cause says why a datagram was dropped. The engine's DropCause documents the values.
type Cause uint8

// The values of Cause, and their number.
const (
	Kernel Cause = iota
	Empty
	Truncated
	Malformed
	Application
	Panic
	TooLarge
	QueueFull
	Unreachable
	Network
	Shutdown
	Causes
)

// causes has the name of each Cause, and the level of its lines in the log.
var causes = [Causes]struct {
	name  string
	level slog.Level
}{
	Kernel:      {"kernel", slog.LevelWarn},
	Empty:       {"empty", slog.LevelDebug}, // as from a port scanner
	Truncated:   {"truncated", slog.LevelWarn},
	Malformed:   {"malformed", slog.LevelWarn},
	Application: {"application", slog.LevelWarn},
	Panic:       {"panic", slog.LevelError},
	TooLarge:    {"too_large", slog.LevelWarn},
	QueueFull:   {"queue_full", slog.LevelWarn},
	Unreachable: {"unreachable", slog.LevelInfo},
	Network:     {"network", slog.LevelWarn},
	Shutdown:    {"shutdown", slog.LevelWarn},
}

func (c Cause) String() string {
	if c < Causes {
		return causes[c].name
	}
	return "cause_" + strconv.Itoa(int(c))
}

// causeOf sorts the failures of a socket.
func causeOf(err error) Cause {
	switch {
	case sock.IsUnreachable(err):
		return Unreachable
	case errors.Is(err, syscall.EMSGSIZE):
		return TooLarge
	case errors.Is(err, syscall.ENOBUFS), errors.Is(err, syscall.EAGAIN):
		return QueueFull
	}
	return Network
}

// dropped is an error of Send that has been counted, and is not again if a handler returns it.
type dropped struct{ error }

func (d *dropped) Unwrap() error { return d.error }

// count counts and logs one datagram.
func (h *Host) count(cause Cause, route *sock.Route, err error) {
	h.drops[cause].Add(1)
	h.Log.Write(causes[cause].level, cause.String(), "datagram dropped", func() []slog.Attr {
		attrs := []slog.Attr{slog.String("reason", cause.String())}
		if remote := route.Addr(); remote != nil {
			attrs = append(attrs, slog.String("remote", remote.String()))
		}
		return append(attrs, slog.String("cause", driver.Clip(err.Error())))
	})
	if cause == Panic {
		h.Log.ByDefault("panic", "panic serving %q: %s", fmt.Sprint(route.Addr()), driver.Clip(err.Error()))
	}
}

// logMany is for datagrams of which nothing is known but their socket.
func (h *Host) logMany(cause Cause, n uint64, local net.Addr) {
	h.Log.Write(causes[cause].level, cause.String(), "datagrams dropped", func() []slog.Attr {
		return []slog.Attr{slog.String("reason", cause.String()), slog.String("local", fmt.Sprint(local)), slog.Uint64("count", n)}
	})
}

// countKernelDrops counts those since it last asked. Any goroutine may call it.
func (s *Socket) countKernelDrops() {
	var n uint32
	s.mu.Lock()
	if s.is() < closed {
		n = s.socket.KernelDrops() - s.kernelDrops
		s.kernelDrops += n
		s.host.drops[Kernel].Add(uint64(n)) // under the lock, so that whoever asks next sees it
	}
	s.mu.Unlock()
	if n > 0 {
		s.host.logMany(Kernel, uint64(n), s.Local)
	}
}

// Drop counts a datagram, and tells the application.
func (s *Socket) Drop(route *sock.Route, cause Cause, err error) {
	s.host.count(cause, route, err)
	defer func() {
		if recovered := recover(); recovered != nil {
			s.host.count(Panic, route, driver.PanicError(recovered))
		}
	}()
	s.app.Dropped(*route, cause, err)
}

// Guard runs the application's code for one datagram, which is dropped if that fails or panics.
func (s *Socket) Guard(from *sock.Route, f func() error) {
	returned := false
	defer func() {
		if !returned {
			s.Drop(from, Panic, driver.PanicError(recover()))
		}
	}()
	err := f()
	if returned = true; err == nil {
		return
	}
	if _, counted := errors.AsType[*dropped](err); !counted {
		s.Drop(from, Application, err)
	}
}
