package tlslayer

import (
	"crypto/tls"
	"encoding/binary"
	"fmt"
	"iter"
)

// Sizes from RFC 8446 section 5 and RFC 5246 section 6.2.
const (
	headerSize        = 5 // type, version, length
	maxPlaintext      = 1 << 14
	maxCiphertext12   = maxPlaintext + 2048
	maxCiphertext13   = maxPlaintext + 256
	messageHeaderSize = 4 // of a handshake message: type, 24-bit length
	tagSize           = 16
	nonceSize         = 12
)

// Record types.
const (
	typeChangeCipherSpec = 20
	typeAlert            = 21
	typeHandshake        = 22
	typeData             = 23
)

// Handshake message types.
const (
	messageNewSessionTicket = 4
	messageKeyUpdate        = 24
)

// Alert levels.
const (
	levelWarning = 1
	levelFatal   = 2
)

const (
	alertCloseNotify       tls.AlertError = 0
	alertUnexpectedMessage tls.AlertError = 10
	alertBadRecordMAC      tls.AlertError = 20
	alertRecordOverflow    tls.AlertError = 22
	alertIllegalParameter  tls.AlertError = 47
	alertDecodeError       tls.AlertError = 50
	alertProtocolVersion   tls.AlertError = 70
	alertInternalError     tls.AlertError = 80
	alertUserCanceled      tls.AlertError = 90
	alertNoRenegotiation   tls.AlertError = 100
)

// fault is a violation by the peer, with the alert that answers it.
type fault struct {
	alert  tls.AlertError
	detail string
}

func faultf[T int | byte | uint16](alert tls.AlertError, format string, v T) *fault {
	return &fault{alert, fmt.Sprintf(format, v)}
}

func (f *fault) Error() string { return f.alert.Error() + ": " + f.detail }
func (f *fault) Unwrap() error { return f.alert }

// recordSize returns the size, with the header, of the record that b starts.
func recordSize(b []byte) int { return headerSize + int(binary.BigEndian.Uint16(b[3:])) }

// messageSize returns the size, with the header, of the handshake message that
// b starts.
func messageSize(b []byte) int {
	return messageHeaderSize + int(binary.BigEndian.Uint32(b)&0xffffff)
}

// checkHeader returns the size of the record that b starts, on a connection of
// the given version.
func checkHeader(b []byte, version uint16) (int, *fault) {
	size, limit := recordSize(b), maxCiphertext12
	if version == tls.VersionTLS13 {
		version, limit = tls.VersionTLS12, maxCiphertext13
	}
	switch got := binary.BigEndian.Uint16(b[1:]); {
	case b[0] < typeChangeCipherSpec || b[0] > typeData:
		return 0, faultf(alertUnexpectedMessage, "record of unknown type %d", b[0])
	case got != version:
		return 0, faultf(alertProtocolVersion, "record of version %#04x", got)
	case size-headerSize > limit:
		return 0, faultf(alertRecordOverflow, "record of %d bytes", size-headerSize)
	}
	return size, nil
}

// eachRecord yields the records in b, which must hold only whole ones.
func eachRecord(b []byte) iter.Seq[[]byte] {
	return func(yield func([]byte) bool) {
		for len(b) > 0 && yield(b[:recordSize(b)]) {
			b = b[recordSize(b):]
		}
	}
}
