package main

// The sections named here are those of the OASIS standard, MQTT Version 3.1.1.

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"unicode/utf8"

	"github.com/framewire-go/framewire/codec"
	"github.com/framewire-go/framewire/pool"
)

// kind is a packet's first byte (section 2.2), without the flags that a PUBLISH may vary.
type kind byte

const (
	connect     kind = 0x10
	connAck     kind = 0x20
	publish     kind = 0x30
	subscribe   kind = 0x82
	subAck      kind = 0x90
	unsubscribe kind = 0xA2
	unsubAck    kind = 0xB0
	pingReq     kind = 0xC0
	pingResp    kind = 0xD0
	disconnect  kind = 0xE0

	retainFlag = 0x01
)

// packet is one that a client sends or a broker answers with. Its slices are borrowed.
type packet struct {
	kind kind

	topic, payload []byte // of a PUBLISH, or the will of a CONNECT

	id      uint16   // of a SUBSCRIBE or an UNSUBSCRIBE, and of its answer
	filters [][]byte // of the same
	codes   []byte   // the return codes of a CONNACK or a SUBACK

	// These are for a CONNECT.
	otherVersion, cleanSession bool
	keepAlive                  uint16 // seconds
	clientID                   []byte
}

// overTCP is MQTT for a broker. The framer finds the packets, which leaves their fields.
var overTCP = codec.Map(codec.LengthPrefix{Offset: 1, Size: codec.Varint}.Protocol(), decode, encode)

// maxFilters is the most topic filters in one packet.
const maxFilters = 1024

func decode(f codec.Frame) (packet, error) {
	p, r := packet{kind: kind(f.Payload[0])}, reader{rest: f.Payload[1:]}
	switch {
	case p.kind == connect:
		r.connect(&p)
	case p.kind&^retainFlag == publish:
		p.kind, p.topic = publish, r.topic()
		p.payload = r.take(len(r.rest))
	case p.kind&0xF0 == publish:
		r.fail("only QoS 0 is supported")
	case p.kind == subscribe || p.kind == unsubscribe:
		r.filters(&p)
	case p.kind != pingReq && p.kind != disconnect:
		r.fail("a client sends no such packet")
	}
	r.require(len(r.rest) == 0, "it has bytes behind its last field")
	if r.err != nil {
		return packet{}, fmt.Errorf("mqtt: a packet that starts with %#02x: %w", f.Payload[0], r.err)
	}
	return p, nil
}

func encode(out *pool.Buffer, p packet) (codec.Frame, error) {
	out.Extend(1)[0] = byte(p.kind)
	switch p.kind {
	case connAck:
		out.Extend(1)[0] = 0 // no session is present
	case subAck, unsubAck:
		binary.BigEndian.PutUint16(out.Extend(2), p.id)
	case publish:
		binary.BigEndian.PutUint16(out.Extend(2), uint16(len(p.topic)))
		out.Append(p.topic)
		out.Append(p.payload)
	}
	out.Append(p.codes)
	return codec.Frame{Payload: out.Bytes()}, nil
}

// reader takes fields from a packet. After the first error it returns empty ones.
type reader struct {
	rest []byte
	err  error
}

func (r *reader) fail(why string) {
	if r.rest = nil; r.err == nil {
		r.err = errors.New(why)
	}
}

func (r *reader) require(ok bool, why string) {
	if !ok {
		r.fail(why)
	}
}

func (r *reader) take(n int) (field []byte) {
	r.require(n <= len(r.rest), "it ends inside a field")
	if r.err == nil {
		field, r.rest = r.rest[:n:n], r.rest[n:]
	}
	return field
}

func (r *reader) number(size int) (n uint16) {
	for _, b := range r.take(size) {
		n = n<<8 | uint16(b)
	}
	return n
}

func (r *reader) bytes() []byte { return r.take(int(r.number(2))) }

// text is a string of section 1.5.3.
func (r *reader) text() []byte {
	s := r.bytes()
	r.require(utf8.Valid(s) && bytes.IndexByte(s, 0) < 0, "a string is not UTF-8, or holds a zero")
	return s
}

func (r *reader) topic() []byte {
	name := r.text()
	r.require(len(name) > 0 && !hasWildcard(name), "a topic is empty, or holds a wildcard")
	return name
}

func hasWildcard(filter []byte) bool { return bytes.ContainsAny(filter, "+#") }

// filters reads a SUBSCRIBE (section 3.8) or an UNSUBSCRIBE (section 3.10).
func (r *reader) filters(p *packet) {
	p.id = r.number(2)
	r.require(p.id != 0 && len(r.rest) > 0, "it needs an identifier and a topic filter")
	for len(r.rest) > 0 {
		filter := r.text()
		r.require(len(filter) > 0, "a topic filter is empty")
		r.require(p.kind == unsubscribe || r.number(1) <= 2, "there is no such QoS")
		r.require(len(p.filters) < maxFilters, "it has too many topic filters")
		p.filters = append(p.filters, filter)
	}
}

// The flags of a CONNECT (section 3.1.2.3).
const (
	reservedFlag     = 0x01
	cleanSessionFlag = 0x02
	willFlag         = 0x04
	willOptions      = 0x38 // its QoS, and whether it is retained
	passwordFlag     = 0x40
	userFlag         = 0x80
)

func (r *reader) connect(p *packet) {
	if name, level := r.bytes(), r.number(1); string(name) != "MQTT" || level != 4 {
		p.otherVersion, r.rest = true, nil
		return
	}
	flags := r.number(1)
	r.require(flags&reservedFlag == 0, "it sets a reserved flag")
	r.require(flags&willFlag != 0 || flags&willOptions == 0, "it has options for a will, and no will")
	r.require(flags&userFlag != 0 || flags&passwordFlag == 0, "it has a password, and no user")
	p.cleanSession, p.keepAlive = flags&cleanSessionFlag != 0, r.number(2)
	p.clientID = r.text()
	if flags&willFlag != 0 {
		p.topic, p.payload = r.topic(), r.bytes()
	}
	if flags&userFlag != 0 { // anyone may connect, so neither of these is checked
		r.text()
	}
	if flags&passwordFlag != 0 {
		r.bytes()
	}
}
