package pace

import (
	"context"
	"os"
	"time"

	"golang.org/x/sys/unix"
)

// alarm sleeps on a timerfd. The runtime's own timers round short waits up to a
// millisecond on Linux, which an open loop would charge to the server.
type alarm struct {
	ctx   context.Context //nolint:containedctx // it ends every sleep
	fd    int
	file  *os.File // nil if there is no timerfd to be had
	stop  func() bool
	ticks [8]byte

	ringAt time.Time
	armed  bool // the timerfd took the setting
}

func newAlarm(ctx context.Context) *alarm {
	a := &alarm{ctx: ctx}
	if fd, err := unix.TimerfdCreate(unix.CLOCK_MONOTONIC, unix.TFD_NONBLOCK|unix.TFD_CLOEXEC); err == nil {
		a.fd, a.file = fd, os.NewFile(uintptr(fd), "timerfd")
		a.stop = context.AfterFunc(ctx, func() { _ = a.file.SetReadDeadline(time.Now()) })
	}
	return a
}

// set makes the alarm ring after d, in place of any earlier setting.
func (a *alarm) set(d time.Duration) {
	a.ringAt = time.Now().Add(d)
	a.armed = d > 0 && a.file != nil && unix.TimerfdSettime(a.fd, 0, &unix.ItimerSpec{Value: unix.NsecToTimespec(int64(d))}, nil) == nil
}

// wait returns when the alarm has rung or its context has ended. Call it once for
// each setting.
func (a *alarm) wait() {
	if a.armed {
		if _, err := a.file.Read(a.ticks[:]); err == nil {
			return
		}
	}
	Sleep(a.ctx, time.Until(a.ringAt))
}

func (a *alarm) close() {
	if a.file != nil {
		a.stop()
		_ = a.file.Close()
	}
}
