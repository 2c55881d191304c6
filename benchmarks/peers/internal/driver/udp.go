//go:build linux

package driver

import (
	"bytes"
	"encoding/binary"
	"io"
	"net"
	"slices"

	"github.com/framewire-go/framewire/benchmarks/peers/internal/raw"
)

// Over UDP each message of a request is a datagram. The replies may come in any order,
// so a datagram begins with its position in the request.
//
// Neither client uses UDP_SEGMENT or UDP_GRO. So every server is given single datagrams,
// and a run that a server sends is cut up on that server's time.

func appendDatagram(request, payload []byte, _ int) []byte {
	position := len(request) / len(payload)
	return append(binary.BigEndian.AppendUint16(request, uint16(position)), payload[2:]...)
}

func positionOf(datagram []byte) int { return int(binary.BigEndian.Uint16(datagram)) }

// ledger counts the replies that one socket is owed, so that a repeated one cannot
// pass for another.
type ledger struct {
	size int   // of every datagram
	owed []int // by position
}

func newLedger(t Traffic) ledger { return ledger{t.Payload, make([]int, t.Depth)} }

func (l ledger) expect(datagram []byte) { l.owed[positionOf(datagram)]++ }

// settle strikes off a reply, and returns where in the request its bytes belong.
func (l ledger) settle(reply []byte) (offset int, err error) {
	if len(reply) != l.size || positionOf(reply) >= len(l.owed) {
		return 0, errWrongReply
	}
	position := positionOf(reply)
	if l.owed[position] == 0 {
		return 0, errUnaskedReply
	}
	l.owed[position]--
	return position * l.size, nil
}

// datagramCarrier sends a request in one system call, and receives all the replies that
// have come in another.
type datagramCarrier struct {
	ledger
	socket raw.Socket
	in     *raw.Inbox
	out    *raw.Outbox
}

func carryDatagrams(s raw.Socket, t Traffic) carrier {
	return &datagramCarrier{newLedger(t), s, raw.NewInbox(t.Depth), raw.NewOutbox(t.Depth)}
}

func (d *datagramCarrier) Write(request []byte) (int, error) {
	if len(request) == d.size { // for a lone datagram, send(2) is the quicker call
		n, err := d.socket.Send(request)
		if n > 0 {
			d.expect(request)
		}
		return n, err
	}
	for datagram := range slices.Chunk(request, d.size) {
		d.expect(datagram)
		d.out.Add(datagram)
	}
	return len(request), d.out.Flush(d.socket)
}

func (d *datagramCarrier) deliver(c *conn, _ []byte) error {
	n, err := d.in.Receive(d.socket)
	for i := range n {
		reply, _ := d.in.At(i)
		offset, err := d.settle(reply)
		if err != nil {
			return err
		}
		if !bytes.HasPrefix(c.request[offset:], reply) {
			return errWrongReply
		}
		c.advance(len(reply))
	}
	return err
}

// ordinaryDatagrams makes one call of package net for each datagram.
type ordinaryDatagrams struct {
	ledger
	socket net.Conn
	room   [raw.DatagramRoom]byte
}

func startOrdinaryDatagrams(s *site, c net.Conn) (io.ReadWriter, error) {
	return &ordinaryDatagrams{ledger: newLedger(s.Traffic), socket: c}, nil
}

func (o *ordinaryDatagrams) Write(request []byte) (int, error) {
	for datagram := range slices.Chunk(request, o.size) {
		o.expect(datagram)
		if _, err := o.socket.Write(datagram); err != nil {
			return 0, err
		}
	}
	return len(request), nil
}

// Read waits for all the replies to a request, and puts each in its place in replies.
func (o *ordinaryDatagrams) Read(replies []byte) (int, error) {
	for range o.owed {
		n, err := o.socket.Read(o.room[:])
		if err != nil {
			return 0, err
		}
		offset, err := o.settle(o.room[:n])
		if err != nil {
			return 0, err
		}
		copy(replies[offset:], o.room[:n])
	}
	return len(replies), nil
}
