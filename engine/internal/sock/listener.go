package sock

import (
	"io/fs"
	"net"
	"os"
	"sync/atomic"
	"time"
)

// Accepted is a connection that a Listener has accepted without package net.
type Accepted struct {
	Socket        Socket
	Local, Remote net.Addr
}

func noBurst(func(Accepted) bool) {}

// Listener is a net.Listener that is safe to close during a restart.
type Listener struct {
	net.Listener
	closed atomic.Bool

	lastAccept time.Time // for Burst

	unix *net.UnixListener // under the wrappers, if there is one
	file fs.FileInfo       // what its path named at first
}

// NewListener notes which file the path of a Unix listener names.
func NewListener(l net.Listener) *Listener {
	k := &Listener{Listener: l}
	if unix, ok := search[*net.UnixListener](l, embedded[net.Listener]); ok {
		k.unix = unix
		k.file, _ = os.Lstat(unix.Addr().String()) // an abstract socket has none
	}
	return k
}

// Close closes the listener. Package net would remove a Unix socket's path even
// if a successor had put its own socket there, so that is checked first.
func (l *Listener) Close() {
	l.closed.Store(true)
	if l.unix != nil {
		if now, err := os.Lstat(l.unix.Addr().String()); err != nil || !os.SameFile(l.file, now) {
			l.unix.SetUnlinkOnClose(false)
		}
	}
	_ = l.Listener.Close()
}

// Closed reports whether Close has been called.
func (l *Listener) Closed() bool { return l.closed.Load() }
