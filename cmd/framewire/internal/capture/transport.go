package capture

// The choice between TCP and UDP, when the user has not made it. Almost every capture
// of TCP has some DNS or NTP in it, so datagrams are decoded only if there turns out to
// be no TCP data. That is known at the end of the capture: a file is then read again,
// and the datagrams from a pipe have been held until then.

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"iter"
	"sync"
	"time"

	"github.com/framewire-go/framewire/cmd/framewire/internal/capture/flow"
)

const (
	maxHeld      = 64 << 20 // bounds the datagrams that are held
	heldOverhead = 256      // is what holding one costs, beyond its payload

	// holdingNotice is how long datagrams are held before the user is told why nothing is printed.
	holdingNotice = 2 * time.Second
)

// Transport says which traffic in a capture of packets is decoded.
type Transport string

// The transports, as the command line spells them.
const (
	Auto Transport = "auto" // TCP, or UDP if there is no TCP data
	TCP  Transport = "tcp"
	UDP  Transport = "udp"
	Both Transport = "both"
)

// events yields the traffic in packets that the options ask for.
func (in *Input) events(packets iter.Seq2[flow.Packet, error]) iter.Seq2[flow.Event, error] {
	o := in.options
	all := flow.Events(packets, flow.Filter{TCP: o.Transport != UDP, UDP: o.Transport != TCP, Ports: o.Ports})
	if cmp.Or(o.Transport, Auto) != Auto {
		return all
	}
	return func(yield func(flow.Event, error) bool) {
		c := &choice{Input: in, stopNotice: func() {}}
		defer c.drop()
		var failure error
		for e, err := range all {
			switch {
			case err != nil:
				failure = err
			case e.Kind == flow.UDP:
				c.hold(e)
			default:
				if e.IsTCPData() && !c.hasTCP {
					c.hasTCP = true
					c.drop()
				}
				if !yield(e, nil) {
					return
				}
			}
		}
		c.finish(failure, yield)
	}
}

// choice is what is known of a capture that is read with Auto.
type choice struct {
	*Input
	hasTCP, hasUDP bool
	onPorts        int // datagrams that are known to pass the filter

	held       []flow.Event
	heldSize   int
	stopNotice func()
}

// hold keeps a datagram, if it may be needed and cannot be read again.
func (c *choice) hold(e flow.Event) {
	c.hasUDP = true
	if e.Datagram.HasPorts {
		c.onPorts++
	}
	if c.hasTCP || c.options.NotOnUDP != nil || c.reread != nil {
		return
	}
	if c.heldSize == 0 {
		c.stopNotice = after(holdingNotice, func() {
			c.note("UDP datagrams are held back in case TCP data follows: add --transport udp to print them as they come")
		})
	}
	if c.heldSize += len(e.Bytes) + heldOverhead; c.heldSize <= maxHeld {
		e.Bytes = bytes.Clone(e.Bytes)
		c.held = append(c.held, e)
	}
}

func (c *choice) drop() {
	c.stopNotice()
	c.held = nil
}

func (c *choice) note(text string) {
	if c.options.Note != nil {
		c.options.Note(text)
	}
}

// finish yields the datagrams if they are wanted, and then any failure.
func (c *choice) finish(failure error, yield func(flow.Event, error) bool) {
	c.stopNotice()
	noTCP := flow.Filter{TCP: true, Ports: c.options.Ports}.NothingFound()
	switch {
	case c.hasTCP || !c.hasUDP:
		if c.onPorts > 0 && len(c.options.Ports) > 0 && c.options.NotOnUDP == nil {
			c.note(fmt.Sprintf("--port also matches UDP datagrams, %d in all: add --transport udp or both to decode them", c.onPorts))
		}
	case c.options.NotOnUDP != nil:
		failure = cmp.Or(failure, fmt.Errorf("%w, only UDP datagrams, and %w", noTCP, c.options.NotOnUDP))
	case c.reread != nil:
		c.reread(yield) // it meets the same failure
		return
	case c.heldSize > maxHeld:
		failure = errors.Join(failure, fmt.Errorf("only the first %d UDP datagrams could be held in case TCP data followed: add --transport udp to decode them all", len(c.held)))
		fallthrough
	default:
		for _, e := range c.held {
			if !yield(e, nil) {
				return
			}
		}
	}
	if failure != nil {
		yield(flow.Event{}, failure)
	}
}

// after is [time.AfterFunc], except that f is not running once stop has returned.
func after(d time.Duration, f func()) (stop func()) {
	var once sync.Once
	timer := time.AfterFunc(d, func() { once.Do(f) })
	return func() {
		timer.Stop()
		once.Do(func() {})
	}
}
