//go:build linux && !race

package soak

// These are the clients of TestManySubscribers. They use plain sockets, so that
// they take only what they mean to.

import (
	"bufio"
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"net"
	"os"
	"syscall"
	"time"

	"golang.org/x/sys/unix"

	"github.com/framewire-go/framewire/engine"
)

type kind string

const (
	healthy kind = "healthy" // reads all that comes
	slow    kind = "slow"    // reads part of each round
	stalled kind = "stalled" // reads nothing
)

const smallReadBuffer = 4 << 10

type subscriber struct {
	audience *audience
	kind     kind
	index    int
	turns    chan struct{} // a slow one reads a message for each

	heard, cutOff int // over all its connections
}

func (s *subscriber) dial(ctx context.Context) (*net.TCPConn, error) {
	// Several source addresses, so that the ports do not run out.
	dialer := net.Dialer{LocalAddr: &net.TCPAddr{IP: net.IPv4(127, 0, 1, byte(1+s.index%200))}}
	if s.kind != healthy {
		// Before the handshake, which would offer a larger window.
		dialer.Control = func(_, _ string, raw syscall.RawConn) (err error) {
			failed := raw.Control(func(fd uintptr) { err = unix.SetsockoptInt(int(fd), unix.SOL_SOCKET, unix.SO_RCVBUF, smallReadBuffer) })
			return errors.Join(failed, err)
		}
	}
	c, err := dialer.DialContext(ctx, "tcp", s.audience.addr)
	if err != nil {
		return nil, err
	}
	if _, err := c.Write(framed(string(s.kind))); err != nil {
		return nil, errors.Join(err, c.Close())
	}
	return c.(*net.TCPConn), nil
}

// follow listens on c, and on a new connection whenever it is cut off, until it
// has checked its tally.
func (s *subscriber) follow(ctx context.Context, c *net.TCPConn) (err error) {
	for err == nil {
		err = s.listen(ctx, c)
		if s.kind == healthy || !errors.Is(err, syscall.ECONNRESET) {
			break
		}
		s.cutOff++
		c, err = s.dial(ctx)
	}
	return err
}

// listen checks what comes on c. Once its kind is released, it reads freely and asks
// for its tally. If all is well, it leaves c open until ctx ends.
func (s *subscriber) listen(ctx context.Context, c *net.TCPConn) (err error) {
	released := s.audience.groups[s.kind].released
	keepOpen := context.AfterFunc(ctx, func() { _ = c.Close() })
	defer func() {
		if err != nil && keepOpen() {
			_ = c.Close()
		}
	}()
	var in io.Reader = c
	switch s.kind {
	case healthy:
		in = bufio.NewReaderSize(c, 2*roundPosts*postSize)
	case stalled:
		if err := awaitReset(released, c); err != nil {
			return err
		}
	}
	defer context.AfterFunc(released, func() { _, _ = c.Write(framed("tally")) })()

	h := hearing{gapless: s.kind == healthy || s.audience.policy == engine.CloseSlow}
	for frame := make([]byte, 4+postSize); !h.tallied || !s.audience.complete(&h); {
		if s.kind == slow {
			select {
			case <-s.turns:
			case <-released.Done():
			}
		}
		if _, err := io.ReadFull(in, frame); err != nil {
			if s.kind != healthy && isReset(c) {
				err = syscall.ECONNRESET // the write of "tally" may have taken the error
			}
			return fmt.Errorf("after %+v: %w", h, err)
		}
		isPost, err := h.take(frame)
		if err != nil {
			return err
		}
		if isPost {
			s.heard++
			if s.kind == healthy && h.next%roundPosts == 0 {
				s.audience.heardRound()
			}
		}
	}
	return h.checkTally(s.audience.published.Load(), s.kind == healthy)
}

// awaitReset reads nothing, and returns ECONNRESET once c is reset, or nil once ctx ends.
func awaitReset(ctx context.Context, c *net.TCPConn) error {
	raw, err := c.SyscallConn()
	if err != nil {
		return err
	}
	defer context.AfterFunc(ctx, func() { _ = c.SetReadDeadline(time.Now()) })()
	switch err := raw.Read(hasEnded); {
	case err == nil:
		return syscall.ECONNRESET
	case !errors.Is(err, os.ErrDeadlineExceeded):
		return err
	}
	return c.SetReadDeadline(time.Time{})
}

func isReset(c *net.TCPConn) (reset bool) {
	if raw, err := c.SyscallConn(); err == nil {
		_ = raw.Control(func(fd uintptr) { reset = hasEnded(fd) })
	}
	return reset
}

// hasEnded reports whether a socket that we have not shut down has been reset.
func hasEnded(fd uintptr) bool {
	info, err := unix.GetsockoptTCPInfo(int(fd), unix.IPPROTO_TCP, unix.TCP_INFO)
	return err == nil && info.State == unix.BPF_TCP_CLOSE
}

// hearing is what has come on one connection. Nothing is dropped before a queue has
// built up, so the first message heard is the first that was published to it.
type hearing struct {
	gapless, tallied            bool
	first, next, count, dropped uint64
}

func (h *hearing) take(frame []byte) (isPost bool, err error) {
	word := binary.BigEndian.Uint64(frame[4:])
	switch {
	case binary.BigEndian.Uint32(frame) != postSize || !holdsPattern(frame[12:], int64(word)*postSize+8):
		return false, fmt.Errorf("a damaged message after %+v", *h)
	case word&tallyBit != 0:
		h.tallied, h.dropped = true, word&^tallyBit
		return false, nil
	case h.count == 0:
		h.first = word
	case word < h.next || word > h.next && h.gapless:
		return false, fmt.Errorf("message %d came after %d", word, h.next-1)
	}
	h.next, h.count = word+1, h.count+1
	return true, nil
}

func (h *hearing) checkTally(published uint64, fromTheStart bool) error {
	if h.count == 0 {
		h.first = published // it joined after the last
	}
	if h.count+h.dropped != published-h.first || h.gapless && h.dropped > 0 || fromTheStart && h.first > 0 {
		return fmt.Errorf("it heard %d and %d were dropped, from message %d of %d", h.count, h.dropped, h.first, published)
	}
	return nil
}
