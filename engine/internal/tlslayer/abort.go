package tlslayer

import (
	"crypto/tls"
	"encoding/binary"
	"errors"

	"github.com/framewire-go/framewire/codec"
	"github.com/framewire-go/framewire/pool"
)

// appendAbort appends the fatal alert with which a server gives up an unfinished
// handshake. crypto/tls has no call for that, and a client that is told nothing
// can only report an unexpected end of the stream.
func (h *handshake) appendAbort(dst *pool.Buffer, reason codec.Reason) {
	alert, ok := h.abortAlert(reason)
	if !ok {
		return
	}
	if !sealing(h.sent.Bytes()) {
		dst.Append([]byte{typeAlert, 3, 3, 0, 2, levelFatal, byte(alert)})
		return
	}
	// A server that has sent its Finished and still waits for the client's is
	// in TLS 1.3, or is resuming a session of an earlier version.
	state := tls.ConnectionState{Version: tls.VersionTLS12, DidResume: true, CipherSuite: chosenSuite(h.sent.Bytes())}
	if h.secrets.server != nil {
		state.Version = tls.VersionTLS13
	}
	if d := h.takeOver(&state); d != nil {
		d.out.appendSealed(dst, typeAlert, levelFatal, byte(alert))
	}
	h.secrets.forget()
}

// abortAlert chooses the alert, if one is due.
func (h *handshake) abortAlert(reason codec.Reason) (alert tls.AlertError, ok bool) {
	if h.client {
		return 0, false
	}
	if f, ok := errors.AsType[*fault](h.err); ok {
		return f.alert, true
	}
	// After any other error crypto/tls has sent its own alert, or the peer has
	// sent one, or the peer does not speak TLS.
	if h.err != nil || reason == codec.ReasonPeerClosed || reason == codec.ReasonNetwork {
		return 0, false
	}
	// TLS has no alert for a server that is full, out of patience or stopping.
	// user_canceled is a warning, which clients skip without a word.
	return alertInternalError, true
}

// sealing reports whether a server that has sent these records has begun to
// encrypt. ChangeCipherSpec alone does not show it, because TLS 1.3 also sends
// one behind a HelloRetryRequest.
func sealing(sent []byte) bool {
	changed := false
	for record := range eachRecord(sent) {
		if changed {
			return true
		}
		changed = record[0] == typeChangeCipherSpec
	}
	return false
}

// chosenSuite reads the cipher suite from the ServerHello that sent starts with.
// It follows the session ID, which has a length of one byte.
func chosenSuite(sent []byte) uint16 {
	sessionID := sent[headerSize+randomEnd:]
	return binary.BigEndian.Uint16(sessionID[1+int(sessionID[0]):])
}
