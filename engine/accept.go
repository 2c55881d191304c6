package engine

import (
	"errors"
	"fmt"
	"net"
	"os"
	"syscall"
	"time"

	"github.com/framewire-go/framewire/engine/internal/driver"
	"github.com/framewire-go/framewire/engine/internal/sock"
)

// The pause after a failed accept doubles between these.
const (
	minAcceptPause = 5 * time.Millisecond
	maxAcceptPause = 250 * time.Millisecond
)

// accept runs until l fails for good, passes its deadline or is closed.
func (e *endpoint[M]) accept(l *sock.Listener) error {
	var c net.Conn // kept across attempts, if there was no descriptor to move it to
	var local net.Addr
	welcome := func(k driver.Link) {
		if !sameTCPAddr(k.Local, local) {
			local = k.Local
		}
		k.Local = local                                // one copy serves all of a listener's connections
		_, _, _ = e.attach(k, &opening[M]{tls: e.tls}) // a refusal is counted there
	}
	for pause := minAcceptPause; ; {
		var k driver.Link
		var err error
		if c == nil {
			c, err = l.Accept()
		}
		if err != nil {
			c = nil
		} else if k, err = linkTo(c); err == nil {
			following := l.Burst(k.Socket)
			welcome(k)
			for a := range following {
				welcome(driver.Link{Socket: a.Socket, Local: a.Local, Remote: a.Remote})
			}
			c, pause = nil, minAcceptPause
			continue
		}

		if retry := isTemporary(err) && !endsListener(err) && !l.Closed(); !retry {
			if c == nil {
				return fmt.Errorf("engine: %w", err)
			}
			_ = c.Close()
			c = nil
		}
		e.host.AcceptFailed(err)
		time.Sleep(pause)
		pause = min(2*pause, maxAcceptPause)
	}
}

func sameTCPAddr(a, b net.Addr) bool {
	x, okX := a.(*net.TCPAddr)
	y, okY := b.(*net.TCPAddr)
	return okX && okY && x.AddrPort() == y.AddrPort()
}

// endsListener reports whether err says that a listener is closed or past its deadline.
// Such an error may call itself temporary, but every later Accept would return it too.
func endsListener(err error) bool {
	if op := (*net.OpError)(nil); errors.As(err, &op) && op.Op != "accept" {
		return false // a wrapper's Accept has failed to greet one connection
	}
	return errors.Is(err, os.ErrDeadlineExceeded) || errors.Is(err, net.ErrClosed)
}

func isTemporary(err error) bool {
	var t interface{ Temporary() bool }
	return errors.As(err, &t) && t.Temporary() ||
		errors.Is(err, syscall.EMFILE) || errors.Is(err, syscall.ENFILE) ||
		errors.Is(err, syscall.ENOBUFS) || errors.Is(err, syscall.ENOMEM)
}
