package tlslayer

import (
	"crypto/tls"
	"fmt"

	"github.com/framewire-go/framewire/codec"
	"github.com/framewire-go/framewire/pool"
)

const (
	// maxIdleRecords is how many empty records, warnings and post-handshake
	// messages may come with no data between them.
	maxIdleRecords = 32

	// maxTicketMessage is the size of the largest NewSessionTicket accepted.
	maxTicketMessage = 64 << 10

	// recordsPerKey is when a TLS 1.3 sender changes keys. RFC 8446 section 5.5
	// allows AES-GCM 2^24.5 records, and no one Seal can make up the difference.
	recordsPerKey = 1 << 24
)

// direct is this package's own record layer.
type direct struct {
	in, out   half
	message   []byte       // the start of a post-handshake message
	tickets   *ticketRelay // nil if session tickets are not wanted
	fault     *fault       // what the peer did wrong
	peerAlert error        // the peer's fatal alert, after which nothing is sent
	idle      uint8        // counts towards maxIdleRecords
	updateDue bool         // the peer has asked for a KeyUpdate
	client    bool
}

func (d *direct) refuse(f *fault) { d.fault = f }

func (d *direct) open(record []byte) ([]byte, error) {
	kind, content, f := d.in.open(record)
	switch {
	case f != nil:
	case kind == typeHandshake:
		f = d.readHandshake(content)
	case len(d.message) > 0:
		f = &fault{alertUnexpectedMessage, "another record in the middle of a handshake message"}
	case kind == typeData && len(content) > 0:
		d.idle = 0
		return content, nil
	case kind == typeData:
		f = d.countIdle()
	case kind != typeAlert:
		f = faultf(alertUnexpectedMessage, "record of type %d after the handshake", kind)
	case len(content) != 2:
		f = faultf(alertDecodeError, "alert of %d bytes", len(content))
	default:
		if err := d.readAlert(content[0], tls.AlertError(content[1])); err != nil {
			return nil, err
		}
		f = d.countIdle()
	}
	if f == nil {
		return nil, nil
	}
	d.refuse(f)
	return nil, f
}

func (d *direct) countIdle() *fault {
	if d.idle++; d.idle > maxIdleRecords {
		return faultf(alertUnexpectedMessage, "more than %d records or messages in a row without data", maxIdleRecords)
	}
	return nil
}

// readAlert returns nil for a mere warning. TLS 1.3 ignores the level (RFC 8446
// section 6).
func (d *direct) readAlert(level byte, alert tls.AlertError) error {
	switch {
	case alert == alertCloseNotify:
		return codec.ErrPeerClosed
	case d.in.tls13 && alert == alertUserCanceled, !d.in.tls13 && level == levelWarning:
		return nil
	}
	d.peerAlert = fmt.Errorf("remote error: %w", alert)
	return d.peerAlert
}

// readHandshake takes a piece of the messages of RFC 8446 section 4.6.
func (d *direct) readHandshake(content []byte) *fault {
	if !d.in.tls13 {
		return &fault{alertNoRenegotiation, "the peer asked to renegotiate"}
	}
	if len(content) == 0 {
		return &fault{alertUnexpectedMessage, "empty handshake record"}
	}
	d.message = append(d.message, content...)
	for len(d.message) >= messageHeaderSize {
		kind, size := d.message[0], messageSize(d.message)
		if f := d.admit(kind, size); f != nil || size > len(d.message) {
			return f
		}
		message := d.message[:size]
		d.message = d.message[size:]
		f := d.countIdle()
		switch {
		case f != nil:
		case kind == messageKeyUpdate:
			f = d.readKeyUpdate(message[messageHeaderSize])
		case d.tickets != nil:
			f = d.tickets.deliver(message)
		}
		if f != nil {
			return f
		}
	}
	if len(d.message) == 0 {
		d.message = nil
	}
	return nil
}

// admit decides from its header whether a message is worth waiting for.
func (d *direct) admit(kind byte, size int) *fault {
	switch {
	case kind == messageKeyUpdate:
		if size != messageHeaderSize+1 {
			return faultf(alertDecodeError, "KeyUpdate of %d bytes", size)
		}
	case kind != messageNewSessionTicket || !d.client:
		return faultf(alertUnexpectedMessage, "handshake message of type %d after the handshake", kind)
	case size > maxTicketMessage:
		return faultf(alertDecodeError, "session ticket of %d bytes", size)
	}
	return nil
}

// readKeyUpdate leaves any answer to seal: it is due only before the next data,
// and one serves for any number of requests (RFC 8446 section 4.6.3).
func (d *direct) readKeyUpdate(request byte) *fault {
	switch {
	case request > 1:
		return faultf(alertIllegalParameter, "KeyUpdate with request %d", request)
	case len(d.message) > 0:
		return &fault{alertUnexpectedMessage, "KeyUpdate does not end its record"}
	}
	d.in.update()
	d.updateDue = d.updateDue || request == 1
	return nil
}

func (d *direct) seal(buf *pool.Buffer) error {
	switch {
	case d.peerAlert != nil:
		return d.peerAlert
	case d.updateDue || d.out.tls13 && d.out.sequence >= recordsPerKey:
		d.sealWithNextKey(buf)
	default:
		d.out.seal(typeData, buf)
	}
	return nil
}

func (d *direct) sealWithNextKey(buf *pool.Buffer) {
	var update pool.Buffer
	d.out.appendSealed(&update, typeHandshake, messageKeyUpdate, 0, 0, 1, 0)
	d.out.update()
	d.updateDue = false
	d.out.seal(typeData, buf)
	copy(buf.Prepend(update.Len()), update.Bytes())
	update.Release()
}

func (d *direct) close(dst *pool.Buffer) {
	switch {
	case d.peerAlert != nil:
	case d.fault == nil:
		d.out.appendSealed(dst, typeAlert, levelWarning, byte(alertCloseNotify))
	case d.fault.alert == alertNoRenegotiation: // always a warning (RFC 5246 section 7.2.2)
		d.out.appendSealed(dst, typeAlert, levelWarning, byte(alertNoRenegotiation))
	default:
		d.out.appendSealed(dst, typeAlert, levelFatal, byte(d.fault.alert))
	}
}
