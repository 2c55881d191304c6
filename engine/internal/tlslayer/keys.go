package tlslayer

import (
	"crypto/fips140"
	"crypto/tls"

	"github.com/framewire-go/framewire/pool"
)

// A hello message starts with its header, a version and 32 random bytes.
const (
	randomStart = messageHeaderSize + 2
	randomEnd   = randomStart + 32
)

// peerTrace is what taking over TLS 1.2 needs from the peer's handshake.
type peerTrace struct {
	hello     []byte // the first randomEnd bytes of its first message
	encrypted bool   // its ChangeCipherSpec has come
	sequence  uint64 // how many records have come since
}

func (p *peerTrace) note(record []byte) {
	switch body := record[headerSize:]; {
	case p.encrypted:
		p.sequence++
	case record[0] == typeChangeCipherSpec:
		p.encrypted = true
	case record[0] == typeHandshake:
		p.hello = append(p.hello, body[:min(len(body), randomEnd-len(p.hello))]...)
	}
}

// takeOver returns a record layer that continues where crypto/tls stopped, or
// nil if it does not have the suite or the keys. In FIPS 140 mode it always
// returns nil, because nonces must be managed inside the validated module.
func (h *handshake) takeOver(state *tls.ConnectionState) *direct {
	s := suiteByID(state.CipherSuite)
	switch {
	case s == nil || fips140.Enabled():
		return nil
	case state.Version == tls.VersionTLS13:
		return h.takeOver13(s)
	}
	return h.takeOver12(s, state.DidResume)
}

func (h *handshake) takeOver13(s *suite) *direct {
	own, peer := h.secrets.server, h.secrets.client
	if own == nil || peer == nil {
		return nil
	}
	if h.client {
		own, peer = peer, own
	}
	d := &direct{client: h.client, in: newHalf13(s, peer), out: newHalf13(s, own)}
	d.out.skipSealed(h.sent.Bytes()) // a server's session tickets
	if h.client && h.config.ClientSessionCache != nil && !h.config.SessionTicketsDisabled {
		d.tickets = &ticketRelay{server: d.in, client: newDelegate(h.conn, h.pipe)}
		d.tickets.server.secret = nil
	}
	return d
}

func (h *handshake) takeOver12(s *suite, resumed bool) *direct {
	messages := clearMessages(h.sent.Bytes())
	master := h.secrets.master
	if resumed {
		master = h.secrets.resumedMaster(issuedTicket(messages))
		defer clear(master)
	}
	if master == nil {
		return nil
	}
	clientRandom, serverRandom := h.peer.hello[randomStart:], messages[randomStart:randomEnd]
	if h.client {
		clientRandom, serverRandom = serverRandom, clientRandom
	}
	ivSize := nonceSize - s.explicit
	block := s.keyBlock(master, clientRandom, serverRandom, 2*(s.keySize+ivSize))
	defer clear(block)
	keys, ivs := block[:2*s.keySize], block[2*s.keySize:]
	d := &direct{
		client: h.client,
		in:     newHalf12(s, keys[:s.keySize], ivs[:ivSize]),
		out:    newHalf12(s, keys[s.keySize:], ivs[ivSize:]),
	}
	if h.client {
		d.in, d.out = d.out, d.in
	}
	d.in.sequence = h.peer.sequence
	// Opening this side's own Finished proves the keys.
	if d.out.skipSealed(h.sent.Bytes()); d.out.sequence == 0 {
		return nil
	}
	return d
}

// skipSealed moves the sequence number past the records in sent that crypto/tls
// sealed with this key, so that no nonce is used twice.
func (h *half) skipSealed(sent []byte) {
	var scratch pool.Buffer
	scratch.Append(sent)
	for record := range eachRecord(scratch.Bytes()) {
		if record[0] == typeData || !h.tls13 {
			_, _, _ = h.open(record) // counts the record only if it is authentic
		}
	}
	clear(scratch.Bytes())
	scratch.Release()
}

// clearMessages returns the handshake messages that precede ChangeCipherSpec.
func clearMessages(sent []byte) (messages []byte) {
	for record := range eachRecord(sent) {
		if record[0] != typeHandshake {
			break
		}
		messages = append(messages, record[headerSize:]...)
	}
	return messages
}

// issuedTicket returns the ticket among a TLS 1.2 server's own messages, or nil
// (RFC 5077 section 3.3).
func issuedTicket(messages []byte) []byte {
	const ticketStart = messageHeaderSize + 4 + 2 // lifetime, length
	for ; len(messages) > 0; messages = messages[messageSize(messages):] {
		if messages[0] == messageNewSessionTicket {
			return messages[ticketStart:messageSize(messages)]
		}
	}
	return nil
}
