// Package flow turns captured packets back into the byte streams of their TCP
// connections:
//
//	file → Packet → segment → connection → Event
//
// gopacket reads the files and the headers, and puts segments in order. This
// package decides where a connection starts and ends, and when bytes that the
// capture lacks will never come. Its memory is bounded for any length of capture.
package flow

import (
	"errors"
	"fmt"
	"iter"
	"slices"
	"strings"
	"time"

	"github.com/gopacket/gopacket/layers"
)

// Side is one end of a connection.
type Side uint8

// The sides. The client is the one that dialled.
const (
	Client Side = iota
	Server
)

func (s Side) String() string { return [...]string{"client", "server"}[s] }

// Conn describes a connection.
type Conn struct {
	Number int       // counts from 1, in the order of their first packets
	Addr   [2]string // by Side, as host:port, or empty if that is unknown
}

// Kind says what an Event reports.
type Kind uint8

// The kinds of Event.
const (
	Data   Kind = iota // From sent Bytes
	Gap                // the capture lacks the next Size bytes that From sent
	Joined             // the capture lacks the start of From's stream, of an unknown size
	Fin                // From ended its stream in good order
	Closed             // this is the connection's last Event
)

// Event is the next thing that happened on a connection.
type Event struct {
	Kind  Kind
	Conn  *Conn
	From  Side
	Time  time.Time // zero if the capture has no time stamps
	Bytes []byte    // the receiver may change them, and must not keep them
	Size  int64
}

// Packet is one captured frame.
type Packet struct {
	Link layers.LinkType
	Time time.Time
	Data []byte // borrowed until the next Packet
}

// Events yields what happened on each TCP connection that has one of the ports
// at either end, or on all of them if there are no ports. An error comes last,
// after every connection has been closed.
func Events(packets iter.Seq2[Packet, error], ports []uint16) iter.Seq2[Event, error] {
	return func(yield func(Event, error) bool) {
		wanted, found := true, false
		t := newTable(ports, func(e Event) {
			found = found || e.Kind == Data || e.Kind == Gap
			wanted = wanted && yield(e, nil)
		})
		var failure error
		parser := newParser()
		for packet, err := range packets {
			if failure = err; err != nil {
				break
			}
			if s, ok := parser.parse(packet); ok && (len(ports) == 0 || slices.Contains(ports, s.src.Port()) || slices.Contains(ports, s.dst.Port())) {
				t.add(s)
			}
			if !wanted {
				return
			}
		}
		t.closeAll()
		switch {
		case failure != nil:
		case parser.unknownLink != nil:
			failure = parser.unknownLink
		case !found && len(ports) > 0:
			failure = fmt.Errorf("the capture holds no TCP data on port %s", strings.ReplaceAll(strings.Trim(fmt.Sprint(ports), "[]"), " ", " or "))
		case !found:
			failure = errors.New("the capture holds no TCP data")
		}
		if wanted && failure != nil {
			yield(Event{}, failure)
		}
	}
}
