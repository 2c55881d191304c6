package parrottalk

import (
	"bytes"
	"slices"
	"testing"

	"github.com/framewire-go/framewire/codec"
	"github.com/framewire-go/framewire/codec/codectest"
	"github.com/framewire-go/framewire/codec/parrottalk/internal/record"
	"github.com/framewire-go/framewire/codec/parrottalk/internal/wire"
	"github.com/framewire-go/framewire/internal/testkit/pair"
	"github.com/framewire-go/framewire/pool"
)

func FuzzCodec(f *testing.F) {
	codectest.Fuzz(f, codectest.Config[Message]{
		Protocol: Config{Key: serverKey}.Protocol(), Messages: sampleMessages(), MaxMessageSize: 512,
	})
}

// Any payload decodes to a Message that encodes to the same payload, and any
// data arrives as that data.
func FuzzPayload(f *testing.F) {
	for _, s := range layer6Samples {
		f.Add(unhex(s.frame))
		f.Add(quoted(quoted(unhex(s.frame))))
	}
	c := newMessageCodec(codec.Env{MaxMessageSize: 1 << 24}, false)
	f.Fuzz(func(t *testing.T, payload []byte) {
		var m Message
		var buf pool.Buffer
		defer buf.Release()
		if _, ok, err := c.Decode(quoted(payload), &m); !ok {
			t.Fatalf("not decoded: %v", err)
		}
		if err := c.Encode(&buf, m); err != nil || !bytes.Equal(buf.Bytes(), quoted(payload)) {
			t.Fatalf("%s is echoed as %x, %v", describe(m), buf.Bytes(), err)
		}
		buf.Reset()
		if err := c.Encode(&buf, Message{Data: payload}); err != nil {
			t.Fatal(err)
		}
		if _, _, err := c.Decode(buf.Bytes(), &m); err != nil || m.Type != TypeData || !bytes.Equal(m.Data, payload) {
			t.Fatalf("data arrives as %s, %v", describe(m), err)
		}
	})
}

// A rendezvous never succeeds on headers that the recorded peer did not sign.
func FuzzRendezvous(f *testing.F) {
	protocols := map[bool]codec.Protocol[Message]{}
	for _, client := range []bool{true, false} {
		v := reference.vat(client)
		v.PeerVatID = ""
		v.dhPrivate = func(int) []byte { return []byte{0x40, 0x01} } // quick
		protocols[client] = v.protocol()
		f.Add(client, rendezvousOf(reference, !client), uint16(9))
		f.Add(client, rendezvousOf(loadRecording("3.6-wrong-vatid"), !client), uint16(0))
		f.Add(client, unhex("00000071 0000000a ae00"), uint16(0))
	}
	f.Fuzz(func(t *testing.T, client bool, stream []byte, cut uint16) {
		e := newEnd(protocols[client], client)
		at := min(int(cut), len(stream))
		_, err := drain(e, stream[:at], stream[at:])
		if !e.Stack.Established() {
			if err == nil && e.Pending() >= maxRendezvousFrame {
				t.Fatalf("%d bytes are held", e.Pending())
			}
			return
		}
		for signed := rendezvousOf(reference, !client); len(signed) > 0; {
			size := wire.ReadSpec(signed).Size
			if !bytes.HasPrefix(stream[wire.SpecSize:], signed[wire.SpecSize:size]) {
				t.Fatalf("established without the header %x", signed[wire.SpecSize:size])
			}
			signed, stream = signed[size:], stream[size:]
		}
	})
}

func rendezvousOf(r *recording, client bool) (stream []byte) {
	for _, f := range r.Frames {
		if f.fromClient() == client && f.Name != "MAC" {
			stream = append(stream, f.Raw...)
		}
	}
	return stream
}

// Open yields only payloads that were sealed, however the input is cut.
func FuzzOpen(f *testing.F) {
	var all []byte
	var genuine [][]byte
	for _, frame := range reference.Frames {
		if frame.Name == "MAC" && len(frame.Raw) < 200 {
			all, genuine = append(all, frame.Raw...), append(genuine, frame.Plaintext)
			f.Add([]byte(frame.Raw), uint16(20))
		}
	}
	f.Add(all[:400], uint16(100))
	cipher := must(record.New(reference.DH.SharedSecret, nil))
	open := func(stream []byte, cut int) ([]byte, error) {
		l := &layer{cipher: cipher, maxPayload: 256}
		stream = bytes.Clone(stream)
		first, n, _ := l.Open(stream[:cut:cut])
		second, _, err := l.Open(stream[n:])
		return slices.Concat(first, second), err
	}
	f.Fuzz(func(t *testing.T, stream []byte, cut uint16) {
		plain, err := open(stream, 0)
		if again, againErr := open(stream, min(int(cut), len(stream))); !bytes.Equal(plain, again) || (err == nil) != (againErr == nil) {
			t.Fatalf("whole: %x, %v; cut: %x, %v", plain, err, again, againErr)
		}
		for len(plain) > 0 {
			size := wire.ReadSpec(plain).Size
			if !slices.ContainsFunc(genuine, func(p []byte) bool { return bytes.Equal(p, plain[wire.EncodedOverhead:size]) }) {
				t.Fatalf("opened %x, which was never sealed", plain[:size])
			}
			plain = plain[size:]
		}
	})
}

// Whatever Observe accepts can be printed, and a header has one encoding.
func FuzzObserve(f *testing.F) {
	for _, frame := range reference.Frames[:14] {
		f.Add([]byte(frame.Raw), true)
		f.Add([]byte(frame.Raw), false)
	}
	for _, s := range layer6Samples {
		f.Add(slices.Concat(unhex(s.frame), quoted(unhex(s.frame))), false)
	}
	protocols := map[bool]codec.Protocol[Message]{true: Observe(reference.DH.SharedSecret), false: Observe(nil)}
	f.Fuzz(func(t *testing.T, stream []byte, keyed bool) {
		observe := func(pieces ...[]byte) ([]Message, error) {
			return drain(must(pair.NewEnd(protocols[keyed], codec.Env{MaxMessageSize: 1024})), pieces...)
		}
		got, err := observe(stream)
		if again, againErr := observe(slices.Collect(slices.Chunk(stream, 7))...); describe(got...) != describe(again...) || (err == nil) != (againErr == nil) {
			t.Fatalf("whole: %s, %v; in pieces: %s, %v", describe(got...), err, describe(again...), againErr)
		}
		for _, m := range got {
			if typ := wire.Type(m.Type); m.Type != TypeData && !typ.IsLayer6() {
				h, payload, err := wire.ParseHeader(typ, m.Data)
				if err != nil || !bytes.Equal(append(h.DER(), payload...), m.Data) {
					t.Fatalf("%x does not encode to itself: %v", m.Data, err)
				}
			}
		}
	})
}

func FuzzParseKey(f *testing.F) {
	f.Add([]byte(pkcs1Text))
	f.Add([]byte(publicText + pkcs8Text))
	f.Fuzz(func(t *testing.T, text []byte) {
		if key, err := ParseKey(text); err == nil {
			if err := (Config{Key: key}).Protocol().Err; err != nil {
				t.Fatalf("a key that parses is unusable: %v", err)
			}
		}
	})
}
