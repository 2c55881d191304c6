package driver

import (
	"fmt"
	"net"
	"net/netip"

	"github.com/framewire-go/framewire/codec"
	"github.com/framewire-go/framewire/engine/internal/machine"
	"github.com/framewire-go/framewire/engine/internal/sock"
)

// This file counts connections against the limits on their number.

// maxRefusing is how many refused connections a server keeps at one time, just
// long enough to tell them so, where the protocol can.
const maxRefusing = 128

// place is the limit that a connection counts toward.
type place uint8

const (
	noPlace place = iota
	admitted
	refusing
)

// entry is a connection's part of the Host, guarded by the Host's lock.
type entry struct {
	index     int32 // in Host.conns
	place     place
	shaking   bool // it counts as an unfinished handshake
	addressed bool // it counts toward the limit of its address
	open      bool
}

func refusalf(format string, args ...any) *machine.Failure {
	return &machine.Failure{Reason: codec.ReasonRefused, Cause: fmt.Errorf(format, args...)}
}

func (h *Host) handshakeRefusal() *machine.Failure {
	if !h.Config.Client && h.shaking >= h.MaxHandshakes {
		return refusalf("limit of %d pending handshakes reached", h.MaxHandshakes)
	}
	return nil
}

// admit counts c in, gives it a loop and initialises its machine.
func (h *Host) admit(c *Conn, k *Link) error {
	_, wrapped := c.socket.(sock.Wrapped)
	shakesHands := k.HasLayers || wrapped
	h.mu.Lock()
	defer h.mu.Unlock()
	var refusal *machine.Failure
	switch {
	case h.draining:
		return h.Errors.Shutdown
	case h.admitted >= h.MaxConnections:
		refusal = refusalf("limit of %d connections reached", h.MaxConnections)
	case shakesHands:
		refusal = h.handshakeRefusal()
	}
	switch {
	case refusal == nil:
		h.move(c, admitted)
		h.setShaking(c, shakesHands)
	case h.Config.Client || h.refusing >= maxRefusing:
		h.closes[codec.ReasonRefused]++
		return h.Errors.Closed(refusal)
	default:
		h.move(c, refusing)
	}
	c.loop = h.loops.assign(k.Loop)
	c.slot = int32(c.loop.index % h.Slots())
	c.m.Init(h.Config, h.System.Now(), refusal, wrapped)
	c.entry.index = int32(len(h.conns))
	h.conns = append(h.conns, c)
	return nil
}

// move puts c in another place.
func (h *Host) move(c *Conn, to place) {
	count := func(p place, n int) {
		switch p {
		case admitted:
			h.admitted += n
		case refusing:
			h.refusing += n
		}
	}
	count(c.entry.place, -1)
	count(to, 1)
	c.entry.place = to
	if c.entry.addressed {
		c.entry.addressed = false
		source, _ := sourceOf(c.Remote)
		h.byAddress[source]--
		if h.byAddress[source] == 0 {
			delete(h.byAddress, source)
		}
	}
}

func (h *Host) setShaking(c *Conn, shaking bool) {
	if shaking && !c.entry.shaking {
		h.shaking++
	} else if !shaking && c.entry.shaking {
		h.shaking--
	}
	c.entry.shaking = shaking
}

// sourceOf returns what counts as one address. An IPv6 host is usually given a
// whole /64, and may use any address in it.
func sourceOf(remote net.Addr) (source netip.Prefix, ok bool) {
	tcp, ok := remote.(*net.TCPAddr)
	if !ok {
		return source, false
	}
	ip := tcp.AddrPort().Addr().Unmap()
	source, err := ip.Prefix(min(ip.BitLen(), 64))
	return source, err == nil && source.IsValid()
}

// AdmitAddress counts the connection toward the limit of its remote address,
// which must not change afterwards, or else refuses it.
func (c *Conn) AdmitAddress() {
	h := c.host
	if h.MaxPerAddress == machine.Unlimited || h.Config.Client {
		return
	}
	source, ok := sourceOf(c.Remote)
	h.mu.Lock()
	refused := ok && c.entry.place == admitted && h.byAddress[source] >= h.MaxPerAddress
	tell := h.refusing < maxRefusing
	if refused {
		// It gives up its place, or one address could still fill them all.
		h.setShaking(c, false)
		h.move(c, refusing)
	} else if ok && c.entry.place == admitted {
		if h.byAddress == nil {
			h.byAddress = map[netip.Prefix]int{}
		}
		h.byAddress[source]++
		c.entry.addressed = true
	}
	h.mu.Unlock()

	if refused {
		why := refusalf("limit of %d connections from %v reached", h.MaxPerAddress, source)
		c.Change(func(m *machine.Conn) {
			if tell {
				m.HandleClose(why)
			} else {
				m.HandleAbort(why)
			}
		})
	}
}

// beginUpgrade counts the handshake of StartTLS, or returns why it is refused.
func (h *Host) beginUpgrade(c *Conn) *machine.Failure {
	h.mu.Lock()
	defer h.mu.Unlock()
	refusal := h.handshakeRefusal()
	h.setShaking(c, refusal == nil)
	return refusal
}

// markOpen records that c has finished a handshake.
func (h *Host) markOpen(c *Conn) {
	h.mu.Lock()
	defer h.mu.Unlock()
	h.setShaking(c, false)
	if !c.entry.open {
		h.opened++
		c.entry.open, h.open = true, nil
	}
}

// markEnded records that c has ended, though its socket may linger. A client's
// connection gives up its place now, so that OnClose can dial again.
func (h *Host) markEnded(c *Conn, reason codec.Reason) {
	h.mu.Lock()
	defer h.mu.Unlock()
	h.closes[reason]++
	h.setShaking(c, false)
	if c.entry.open {
		c.entry.open, h.open = false, nil
	}
	if h.Config.Client {
		h.move(c, noPlace)
	}
}

// forget removes c, once its socket is released and its last callback is over.
func (h *Host) forget(c *Conn) {
	c.loop.load.Add(-1)
	h.mu.Lock()
	defer h.mu.Unlock()
	h.move(c, noPlace)
	end := len(h.conns) - 1
	last := h.conns[end]
	h.conns[c.entry.index], last.entry.index = last, c.entry.index
	h.conns[end], h.conns = nil, h.conns[:end]
	if h.draining && end == 0 {
		h.System.Go(h.stop)
	}
}
