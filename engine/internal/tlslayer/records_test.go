package tlslayer

import (
	"bytes"
	"crypto/tls"
	"errors"
	"slices"
	"testing"

	"github.com/framewire-go/framewire/codec"
	"github.com/framewire-go/framewire/pool"
)

// keyed returns an established side with fixed keys, and the half that seals
// its input.
func keyed(tb testing.TB, version uint16, s *suite, client bool) (*side, *half) {
	newHalf := func() half {
		if version == tls.VersionTLS13 {
			return newHalf13(s, make([]byte, s.hash().Size()))
		}
		return newHalf12(s, make([]byte, s.keySize), noise(nonceSize-s.explicit))
	}
	reader, writer := newSide(tb.Context(), nil, false), newHalf()
	reader.state.Version, reader.records = version, &direct{in: newHalf(), out: newHalf(), client: client}
	reader.feed(nil)
	return reader, &writer
}

func sealed(h *half, kind byte, content ...byte) []byte {
	var buf pool.Buffer
	h.appendSealed(&buf, kind, content...)
	return buf.Bytes()
}

// oneRecord seals content of any size, followed in TLS 1.3 by padding.
func oneRecord(h *half, content []byte, padding int) []byte {
	kind := byte(typeData)
	if padding > 0 {
		content, kind = slices.Concat(content, []byte{typeData}, make([]byte, padding-1)), 0
	}
	record := slices.Concat(make([]byte, h.prefix), content, make([]byte, h.suffix))
	h.sealRecord(kind, record)
	h.sequence++
	return record
}

func eachProtection(t *testing.T, test func(t *testing.T, version uint16, s *suite)) {
	eachVersion(t, func(t *testing.T, version uint16) {
		for name, s := range map[string]*suite{"AES-128": aes128GCM, "AES-256": aes256GCM, "ChaCha20": chaCha20} {
			t.Run(name, func(t *testing.T) { test(t, version, s) })
		}
	})
}

func TestEveryCut(t *testing.T) {
	eachProtection(t, func(t *testing.T, version uint16, s *suite) {
		_, h := keyed(t, version, s, false)
		stream := slices.Concat(sealed(h, typeData), sealed(h, typeData, 'a', 0), sealed(h, typeData), sealed(h, typeData, 'b'))
		if h.tls13 {
			stream = slices.Concat(stream, sealed(h, typeHandshake, messageKeyUpdate, 0), sealed(h, typeHandshake, 0, 1, 0))
			h.update()
			stream = slices.Concat(stream, oneRecord(h, nil, 9), sealed(h, typeAlert, levelWarning, byte(alertUserCanceled)))
		}
		stream = slices.Concat(stream, sealed(h, typeData, 'c'), sealed(h, typeAlert, levelWarning, 0), sealed(h, typeData, 'd'))
		for cut := range stream {
			reader, _ := keyed(t, version, s, false)
			reader.feed(stream[:cut])
			reader.feed(stream[cut:])
			if reader.plain.String() != "a\x00bc" || !errors.Is(reader.err, codec.ErrPeerClosed) {
				t.Fatalf("cut at %d: got %q, %v", cut, &reader.plain, reader.err)
			}
		}
	})
}

func TestNoAlteredRecordIsDelivered(t *testing.T) {
	eachProtection(t, func(t *testing.T, version uint16, s *suite) {
		_, h := keyed(t, version, s, false)
		good, victim, next := sealed(h, typeData, 'a'), sealed(h, typeData, 'b'), sealed(h, typeData, 'c')
		streams := [][]byte{good, next} // replayed, dropped
		for bit := range 8 * len(victim) {
			altered := bytes.Clone(victim)
			altered[bit/8] ^= 1 << (bit % 8)
			streams = append(streams, altered)
		}
		filler := make([]byte, maxCiphertext12) // for lengths that have grown
		for i, stream := range streams {
			reader, _ := keyed(t, version, s, false)
			if reader.feed(slices.Concat(good, stream)); reader.err == nil {
				reader.feed(filler)
			}
			if _, ok := errors.AsType[*fault](reader.err); !ok || reader.plain.String() != "a" {
				t.Fatalf("case %d: got %q, %v", i, &reader.plain, reader.err)
			}
		}
	})
}

func TestFaultsAndTheirAlerts(t *testing.T) {
	const v12, v13 = tls.VersionTLS12, tls.VersionTLS13
	raw := func(b ...byte) func(*half) []byte { return func(*half) []byte { return b } }
	record := func(kind byte, content ...byte) func(*half) []byte {
		return func(h *half) []byte { return sealed(h, kind, content...) }
	}
	flood := func(one func(*half) []byte) func(*half) []byte {
		return func(h *half) (stream []byte) {
			for range maxIdleRecords + 1 {
				stream = append(stream, one(h)...)
			}
			return stream
		}
	}
	for name, c := range map[string]struct {
		version uint16
		client  bool
		input   func(*half) []byte
		alert   tls.AlertError
	}{
		"unknown type":        {v13, false, raw(99, 3, 3, 0, 20), alertUnexpectedMessage},
		"wrong version":       {v13, false, raw(typeData, 3, 4, 0, 20), alertProtocolVersion},
		"long ciphertext":     {v13, false, raw(typeData, 3, 3, 0x41, 1), alertRecordOverflow},
		"long ciphertext 1.2": {v12, false, raw(typeData, 3, 3, 0x48, 1), alertRecordOverflow},
		"short ciphertext":    {v12, false, raw(typeData, 3, 3, 0, 1, 0), alertBadRecordMAC},
		"forged close_notify": {v13, false, raw(typeAlert, 3, 3, 0, 2, 1, 0), alertUnexpectedMessage},
		"forged close 1.2":    {v12, false, raw(typeAlert, 3, 3, 0, 2, 1, 0), alertBadRecordMAC},
		"late cipher change":  {v12, false, record(typeChangeCipherSpec, 1), alertUnexpectedMessage},
		"only padding":        {v13, false, record(0, 0, 0), alertUnexpectedMessage},
		"long alert":          {v13, false, record(typeAlert, 1, 0, 0), alertDecodeError},
		"empty handshake":     {v13, false, record(typeHandshake), alertUnexpectedMessage},
		"CertificateRequest":  {v13, true, record(typeHandshake, 13, 0, 0, 9), alertUnexpectedMessage},
		"ticket for a server": {v13, false, record(typeHandshake, 4, 0, 0, 9), alertUnexpectedMessage},
		"huge ticket":         {v13, true, record(typeHandshake, 4, 1, 0, 0), alertDecodeError},
		"long KeyUpdate":      {v13, false, record(typeHandshake, 24, 0, 0, 2), alertDecodeError},
		"odd KeyUpdate":       {v13, false, record(typeHandshake, 24, 0, 0, 1, 2), alertIllegalParameter},
		"behind KeyUpdate":    {v13, false, record(typeHandshake, 24, 0, 0, 1, 0, 24), alertUnexpectedMessage},
		"empty records":       {v13, false, flood(record(typeData)), alertUnexpectedMessage},
		"warnings":            {v12, false, flood(record(typeAlert, levelWarning, 112)), alertUnexpectedMessage},
		"tickets":             {v13, true, flood(record(typeHandshake, 4, 0, 0, 0)), alertUnexpectedMessage},
		"key updates": {v13, false, flood(func(h *half) []byte {
			defer h.update()
			return sealed(h, typeHandshake, 24, 0, 0, 1, 0)
		}), alertUnexpectedMessage},
		"data inside a message": {v13, false, func(h *half) []byte {
			return slices.Concat(sealed(h, typeHandshake, 24), sealed(h, typeData, 1))
		}, alertUnexpectedMessage},
		"long plaintext": {v12, false, func(h *half) []byte { return oneRecord(h, noise(maxPlaintext+1), 0) }, alertRecordOverflow},
		"long padding":   {v13, false, func(h *half) []byte { return oneRecord(h, noise(maxPlaintext), 1) }, alertRecordOverflow},
	} {
		t.Run(name, func(t *testing.T) {
			reader, h := keyed(t, c.version, aes128GCM, c.client)
			if reader.feed(c.input(h)); !errors.Is(reader.err, c.alert) || reader.plain.Len() > 0 {
				t.Fatalf("got %d bytes and %v, want %v", reader.plain.Len(), reader.err, c.alert)
			}
			if _, _, err := reader.Open(sealed(h, typeData, 1)); !errors.Is(err, c.alert) {
				t.Errorf("the next record gave %v", err)
			}

			reader.closeWrite()
			peer, _ := keyed(t, c.version, aes128GCM, !c.client)
			peer.feed(reader.take())
			wantError(t, peer.err, "remote error: "+c.alert.Error())
			wantError(t, peer.send([]byte("x")), "remote error")
			if peer.closeWrite(); peer.wire.Len() > 0 {
				t.Error("a fatal alert was answered")
			}
		})
	}
}

func TestBadHeaderUnderCBCGetsNoCloseNotify(t *testing.T) {
	serverConfig, clientConfig := configs(tls.VersionTLS12)
	serverConfig.CipherSuites = []uint16{tls.TLS_ECDHE_ECDSA_WITH_AES_128_CBC_SHA}
	server, _ := joined(t, serverConfig, clientConfig)
	server.feed([]byte{typeData, 3, 3, 0xff, 0xff})
	if server.closeWrite(); !errors.Is(server.err, alertRecordOverflow) || server.wire.Len() > 0 {
		t.Errorf("got %v, and sent %x", server.err, server.take())
	}
}

func TestSendingAfterThePeersCloseNotify(t *testing.T) {
	eachVersion(t, func(t *testing.T, version uint16) {
		server, client := joinedAt(t, version)
		client.closeWrite()
		if converse(client, server); !errors.Is(server.err, codec.ErrPeerClosed) {
			t.Fatalf("got %v", server.err)
		}
		check(t, server.send([]byte("late")))
		if converse(client, server); client.err != nil || client.plain.String() != "late" {
			t.Errorf("got %q, %v", &client.plain, client.err)
		}
	})
}

func TestRequestsForKeyUpdatesGetOneAnswerBeforeData(t *testing.T) {
	server, client := joinedAt(t, tls.VersionTLS13)
	for range 5 {
		client.requestKeyUpdate(t)
	}
	converse(client, server)
	check(t, server.send([]byte("a")))
	check(t, server.send([]byte("b")))
	wire := server.take()
	client.feed(wire)
	if n := len(slices.Collect(eachRecord(wire))); n != 3 || client.plain.String() != "ab" || client.direct(t).in.sequence != 2 {
		t.Errorf("%d records gave %q, %v", n, &client.plain, client.err)
	}
}
