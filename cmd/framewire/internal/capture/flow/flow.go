// Package flow turns captured packets back into the byte streams of their TCP
// connections, and into UDP datagrams:
//
//	file → Packet → ipPacket → segment → connection → Event
//	                         → (fragments →) Datagram → Event
//
// gopacket reads the files and most headers, and puts segments in order. This
// package decides where a connection starts and ends, and when bytes that the
// capture lacks will never come. Its memory is bounded for any length of capture.
package flow

import (
	"fmt"
	"iter"
	"net/netip"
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
	UDP                // Datagram was sent, on no connection
)

// Event is the next thing that happened.
type Event struct {
	Kind     Kind
	Conn     *Conn
	From     Side
	Time     time.Time // zero if the capture has no time stamps
	Bytes    []byte    // the receiver may change them, and must not keep them
	Size     int64
	Datagram *Datagram
}

// IsTCPData reports whether e shows that bytes were sent on a connection.
func (e Event) IsTCPData() bool { return e.Kind == Data || e.Kind == Gap }

// Packet is one captured frame.
type Packet struct {
	Link layers.LinkType
	Time time.Time
	Data []byte // borrowed until the next Packet
}

// Filter says which traffic is wanted.
type Filter struct {
	TCP, UDP bool
	Ports    []uint16 // if there are any, one of them must be at either end
}

func (f Filter) hasPort(src, dst netip.AddrPort) bool {
	return len(f.Ports) == 0 || slices.Contains(f.Ports, src.Port()) || slices.Contains(f.Ports, dst.Port())
}

// NothingFound returns the error for a capture in which nothing passes f.
func (f Filter) NothingFound() error {
	var where string
	if len(f.Ports) > 0 {
		where = " on port " + strings.ReplaceAll(strings.Trim(fmt.Sprint(f.Ports), "[]"), " ", " or ")
	}
	switch {
	case !f.TCP:
		return fmt.Errorf("the capture holds no UDP datagram%s", where)
	case f.UDP:
		return fmt.Errorf("the capture holds no TCP data%s, and no UDP datagram either", where)
	}
	return fmt.Errorf("the capture holds no TCP data%s", where)
}

// Events yields the traffic that passes the filter. An error comes last, after
// every connection has been closed and every unfinished datagram reported.
func Events(packets iter.Seq2[Packet, error], filter Filter) iter.Seq2[Event, error] {
	return func(yield func(Event, error) bool) {
		wanted, found, fragmentedTCP := true, false, false
		emit := func(e Event) {
			found = found || e.IsTCPData() || e.Kind == UDP
			wanted = wanted && yield(e, nil)
		}
		parser, tcp, udp := newParser(), newTable(filter.Ports, emit), newUDPReader(filter, emit)
		var failure error
		for packet, err := range packets {
			if failure = err; err != nil {
				break
			}
			ip, ok := parser.parse(packet)
			if ok && filter.UDP {
				udp.add(ip)
			}
			if ok && filter.TCP {
				fragmentedTCP = fragmentedTCP || ip.isFragment && ip.protocol == layers.IPProtocolTCP
				if s, ok := parser.segment(ip); ok && filter.hasPort(s.src, s.dst) {
					tcp.add(s)
				}
			}
			if !wanted {
				return
			}
		}
		tcp.closeAll()
		udp.fragments.flush()
		switch {
		case failure != nil:
		case parser.unknownLink != nil:
			failure = parser.unknownLink
		case !found && fragmentedTCP:
			failure = fmt.Errorf("%w (it has IP fragments of TCP, which are not read)", filter.NothingFound())
		case !found:
			failure = filter.NothingFound()
		}
		if wanted && failure != nil {
			yield(Event{}, failure)
		}
	}
}
