package tlslayer

import (
	"bytes"
	"crypto/cipher"
	"crypto/hmac"
	"crypto/tls"
	"encoding/binary"

	"github.com/framewire-go/framewire/pool"
)

// half protects the records of one direction with an AEAD, as in RFC 8446
// section 5.2 or RFC 5246 section 6.2.3.3. The sequence number cannot wrap:
// 2^64 records take centuries.
type half struct {
	aead     cipher.AEAD
	sequence uint64
	suite    *suite
	secret   []byte // TLS 1.3's traffic secret
	iv       [nonceSize]byte
	tls13    bool
	prefix   uint8 // bytes of a record before its content
	suffix   uint8 // and after it, without padding

	// Arguments of the AEAD, which would be allocated if they were locals.
	nonce      [nonceSize]byte
	additional [13]byte
}

var errBadRecord = &fault{alertBadRecordMAC, "a record was altered, replayed or sealed with another key"}

func newHalf12(s *suite, key, iv []byte) half {
	h := half{aead: must(s.aead(key)), suite: s, prefix: uint8(headerSize + s.explicit), suffix: tagSize}
	copy(h.iv[:], iv)
	return h
}

// newHalf13 derives keys from a copy of secret (RFC 8446 section 7.3).
func newHalf13(s *suite, secret []byte) half {
	mac := hmac.New(s.hash, secret)
	key := expandLabel(mac, "key", s.keySize)
	defer clear(key)
	return half{
		aead: must(s.aead(key)), suite: s, secret: bytes.Clone(secret),
		iv:    [nonceSize]byte(expandLabel(mac, "iv", nonceSize)),
		tls13: true, prefix: headerSize, suffix: 1 + tagSize,
	}
}

// update moves to the next TLS 1.3 key (RFC 8446 section 7.2).
func (h *half) update() {
	next := expandLabel(hmac.New(h.suite.hash, h.secret), "traffic upd", len(h.secret))
	clear(h.secret)
	*h = newHalf13(h.suite, next)
	clear(next)
}

// nonceFor mixes a counter into the IV. For AES-GCM in TLS 1.2 the IV ends in
// zeros, so the counter is the explicit part of the nonce.
func (h *half) nonceFor(counter uint64) []byte {
	copy(h.nonce[:4], h.iv[:4])
	binary.BigEndian.PutUint64(h.nonce[4:], binary.BigEndian.Uint64(h.iv[4:])^counter)
	return h.nonce[:]
}

// additionalData returns what is authenticated beside a record's content.
func (h *half) additionalData(record []byte) []byte {
	if h.tls13 {
		return record[:headerSize]
	}
	binary.BigEndian.PutUint64(h.additional[:], h.sequence)
	copy(h.additional[8:], record[:3])
	binary.BigEndian.PutUint16(h.additional[11:], uint16(len(record)-int(h.prefix+h.suffix)))
	return h.additional[:]
}

// open decrypts one whole record in place.
func (h *half) open(record []byte) (kind byte, content []byte, f *fault) {
	kind = record[0]
	if h.tls13 && kind != typeData {
		return 0, nil, faultf(alertUnexpectedMessage, "unprotected record of type %d", kind)
	}
	if len(record) < int(h.prefix)+tagSize {
		return 0, nil, errBadRecord
	}
	counter := h.sequence
	if h.prefix > headerSize {
		counter = binary.BigEndian.Uint64(record[headerSize:])
	}
	body := record[h.prefix:]
	content, err := h.aead.Open(body[:0], h.nonceFor(counter), body, h.additionalData(record))
	if err != nil {
		return 0, nil, errBadRecord
	}
	h.sequence++
	if len(record)-int(h.prefix+h.suffix) > maxPlaintext {
		return 0, nil, faultf(alertRecordOverflow, "record with %d bytes of plaintext", len(content))
	}
	if !h.tls13 {
		return kind, content, nil
	}
	for i := len(content) - 1; i >= 0; i-- {
		if content[i] != 0 {
			return content[i], content[:i], nil
		}
	}
	return 0, nil, &fault{alertUnexpectedMessage, "record of nothing but padding"}
}

// seal turns all of buf into records, in place. Nothing becomes one empty
// record.
func (h *half) seal(kind byte, buf *pool.Buffer) {
	prefix, overhead := int(h.prefix), int(h.prefix+h.suffix)
	size := buf.Len()
	count := max(1, (size+maxPlaintext-1)/maxPlaintext)
	buf.Extend(count*overhead - prefix)
	buf.Prepend(prefix)
	b := buf.Bytes()

	// Working from the back, each piece is moved to its place and sealed while
	// it is still in the cache. The first is in place already.
	first := h.sequence
	for i := count - 1; i >= 0; i-- {
		content := b[prefix+i*maxPlaintext : prefix+min(size, (i+1)*maxPlaintext)]
		record := b[i*(maxPlaintext+overhead):][:len(content)+overhead]
		if i > 0 {
			copy(record[prefix:], content)
		}
		h.sequence = first + uint64(i)
		h.sealRecord(kind, record)
	}
	h.sequence = first + uint64(count)
}

// sealRecord encrypts the content of a record and fills in all around it.
func (h *half) sealRecord(kind byte, record []byte) {
	body := record[h.prefix : len(record)-tagSize]
	if h.tls13 {
		body[len(body)-1], kind = kind, typeData
	} else if h.prefix > headerSize {
		binary.BigEndian.PutUint64(record[headerSize:], h.sequence)
	}
	record[0] = kind
	binary.BigEndian.PutUint16(record[1:], tls.VersionTLS12)
	binary.BigEndian.PutUint16(record[3:], uint16(len(record)-headerSize))
	h.aead.Seal(body[:0], h.nonceFor(h.sequence), body, h.additionalData(record))
}

// appendSealed appends records that hold a copy of content.
func (h *half) appendSealed(dst *pool.Buffer, kind byte, content ...byte) {
	var buf pool.Buffer
	buf.Append(content)
	h.seal(kind, &buf)
	dst.Append(buf.Bytes())
	buf.Release()
}
