//go:build unix

package engine_test

import (
	"errors"
	"fmt"
	"net"
	"os"
	"testing"
	"time"

	"github.com/framewire-go/framewire/engine"
)

// hopefulListener calls every failure temporary.
type hopefulListener struct{ net.Listener }

type hopefulError struct{ error }

func (hopefulError) Temporary() bool { return true }
func (e hopefulError) Unwrap() error { return e.error }

func (l hopefulListener) Accept() (net.Conn, error) {
	c, err := l.Listener.Accept()
	if err != nil {
		return nil, hopefulError{err}
	}
	return c, nil
}

func TestServeEndsWithItsListener(t *testing.T) {
	for want, end := range map[error]func(*net.TCPListener) error{
		os.ErrDeadlineExceeded: func(l *net.TCPListener) error { return l.SetDeadline(time.Now()) },
		net.ErrClosed:          (*net.TCPListener).Close,
	} {
		for _, wrapped := range []bool{false, true} {
			t.Run(fmt.Sprintf("%v/wrapped=%t", want, wrapped), func(t *testing.T) {
				tcp, err := net.ListenTCP("tcp", &net.TCPAddr{IP: net.IPv4(127, 0, 0, 1)})
				check(t, err)
				var l net.Listener = tcp
				if wrapped {
					l = hopefulListener{tcp}
				}
				s := &frameServer{Protocol: framed, OnMessage: echo[frame]}
				defer cutOff(s.Shutdown)
				served := make(chan error, 1)
				go func() { served <- s.Serve(t.Context(), l) }()
				dialPeer(t, &net.Dialer{}, l.Addr().String()).roundTrip()

				check(t, end(tcp))
				if err := await(t, "Serve to return", served); !errors.Is(err, want) {
					t.Errorf("got %v, want %v", err, want)
				}
			})
		}
	}
}

// greetingListener is a wrapper whose first client is too slow to send a header.
type greetingListener struct {
	net.Listener
	failed bool
}

func (l *greetingListener) Accept() (net.Conn, error) {
	if !l.failed {
		l.failed = true
		return nil, &net.OpError{Op: "read", Net: "tcp", Err: os.ErrDeadlineExceeded}
	}
	return l.Listener.Accept()
}

func TestDeadlineOfOneConnectionDoesNotEndServe(t *testing.T) {
	l, err := engine.Listen("127.0.0.1:0")
	check(t, err)
	startOn(t, &frameServer{Protocol: framed}, &greetingListener{Listener: l}).peer().roundTrip()
}
