package parrottalk

import (
	"bytes"
	"encoding/json"
	"errors"
	"math"
	"slices"
	"testing"

	"github.com/framewire-go/framewire/codec"
	"github.com/framewire-go/framewire/codec/codectest"
	"github.com/framewire-go/framewire/codec/parrottalk/internal/record"
	"github.com/framewire-go/framewire/internal/testkit/pair"
)

func TestContracts(t *testing.T) {
	client, server := withKeys(Config{}, Config{})
	if err := codectest.Check(codectest.Config[Message]{Protocol: server, Client: client, Messages: sampleMessages()}); err != nil {
		t.Error(err)
	}
}

// over puts p on a ParrotTalk byte stream.
func over[M any](p codec.Protocol[M], c Config) codec.Protocol[M] {
	p.Layers = append(p.Layers, must(c.Layer()))
	return p
}

func TestContractsAsByteStream(t *testing.T) {
	err := codectest.Check(codectest.Config[codec.Frame]{
		Protocol: over(codec.LengthPrefix{}.Protocol(), Config{Key: serverKey}),
		Messages: []codec.Frame{{}, {Payload: []byte("hello")}, {Payload: bytes.Repeat([]byte("0123456789"), streamChunk/10+2)}},
	})
	if err != nil {
		t.Error(err)
	}
}

func TestByteStreamJoinsAndCutsPayloads(t *testing.T) {
	stream := must(pair.NewEnd(over(codec.Line(), Config{Key: serverKey}), codec.Env{}))
	messages := newEnd(Config{Key: clientKey}.Protocol(), true)
	for range 4 {
		stream.Feed(seal(t, messages))
		messages.Feed(must(stream.Output()))
	}
	stream.Feed(seal(t, messages, Message{}, Message{Data: []byte("hel")}, Message{}, Message{Data: []byte("lo\n")}))
	var line codec.Frame
	if ok, err := stream.Next(&line); !ok || string(line.Payload) != "hello" {
		t.Errorf("got %q, %t, %v", line.Payload, ok, err)
	}
	if err := stream.Send(&codec.Frame{Payload: bytes.Repeat([]byte("x"), streamChunk)}); err != nil {
		t.Fatal(err)
	}
	if got := must(drain(messages, must(stream.Output()))); len(got) != 2 || len(got[0].Data) != streamChunk || string(got[1].Data) != "\n" {
		t.Errorf("got %d payloads, want a full one and a line end", len(got))
	}
}

func TestMessageLayerRefusesAnotherCodec(t *testing.T) {
	p := codec.Line()
	p.Layers = Config{Key: serverKey}.Protocol().Layers
	ends := must(pair.New(p, p, codec.Env{}))
	if err := errors.Join(ends.Handshake(0), ends.Client.Send(&codec.Frame{Payload: []byte("not an Encoded frame")})); err != nil {
		t.Fatal(err)
	}
	_, err := ends.Client.Output()
	wantError(t, err, "use Config.Layer")
}

// A peer with DataOnly shows the payloads as they are on the wire.
func TestLayer6OnTheWire(t *testing.T) {
	m := connect(t, Config{}, Config{DataOnly: true})
	check := func(message Message, payload []byte) {
		t.Helper()
		raw := Message{Data: payload}
		if got := must(drain(m.Server, seal(t, m.Client, message))); describe(got...) != describe(raw) {
			t.Errorf("%s travels as %s, want %x", describe(message), describe(got...), payload)
		}
		if got := must(drain(m.Client, seal(t, m.Server, raw))); describe(got...) != describe(message) {
			t.Errorf("%x arrives as %s, want %s", payload, describe(got...), describe(message))
		}
	}
	for _, s := range layer6Samples {
		frame := unhex(s.frame)
		check(s.message, frame)
		check(Message{Data: frame}, quoted(frame))
		check(Message{Data: quoted(frame)}, quoted(quoted(frame)))
		if got := must(json.Marshal(s.message)); string(got) != s.json {
			t.Errorf("got %s, want %s", got, s.json)
		}
	}
	for _, nearMiss := range []string{
		"000000a1 0000000b b400",                           // wrong size
		"000000a1 0000000b b400 00",                        // a payload
		"000000a1 0000000a b300",                           // wrong tag
		"00000091 0000000e b204 02020001",                  // INTEGER not minimal
		"00000081 00000012 b008 020100 0c01ff 3000",        // selector not UTF-8
		"00000081 00000015 b00b 020100 0c00 3004 30020401", // an argument overruns its parent
		"00000029 0000000b a500 78",                        // a quotation of ordinary data
		"01000029 00000014 a500 000000a1 0000000a b400",    // a quotation with a tag bit
	} {
		check(Message{Data: unhex(nearMiss)}, unhex(nearMiss))
	}
	wantError(t, m.Server.Send(&Message{Type: TypeShutdown}), "Config.DataOnly")
}

func TestUnsendableMessages(t *testing.T) {
	e := connect(t, Config{}, Config{}).Client
	for want, m := range map[string]Message{
		"cannot send IWant":      {Type: 8},
		"cannot send type 200":   {Type: 200},
		"Data has no Selector":   {Selector: []byte("forgot the Type")},
		"Deliver has no Data":    {Type: TypeDeliver, Data: []byte("x")},
		"not UTF-8":              {Type: TypeDeliver, Selector: []byte{0xFF}},
		"series of DER":          {Type: TypeDeliver, Arguments: []byte("text")},
		"too large for its bits": {Spec: Spec{Priority: 4}},
	} {
		wantError(t, e.Send(&m), want)
	}
}

func TestSizeLimit(t *testing.T) {
	const limit = 100
	call := func(size int) Message { return Message{Type: TypeDeliverOnly, Selector: make([]byte, size-17)} }
	lookalike := func(size int) Message {
		m, frame := call(size), make([]byte, size)
		_, fields := m.layer6Size()
		m.putLayer6(frame, fields)
		return Message{Data: frame}
	}
	client, server := withKeys(Config{}, Config{})
	for _, sized := range []func(int) Message{call, lookalike, func(size int) Message { return Message{Data: make([]byte, size)} }} {
		p := pair.Pair[Message]{
			Client: must(pair.NewEnd(client, codec.Env{Client: true, MaxMessageSize: math.MaxInt})),
			Server: must(pair.NewEnd(server, codec.Env{MaxMessageSize: limit})),
		}
		if err := p.Handshake(0); err != nil {
			t.Fatal(err)
		}
		fits, over := sized(limit), sized(limit+1)
		if err := p.Server.Send(&over); !errors.Is(err, codec.ErrTooLarge) || len(seal(t, p.Server, fits)) == 0 {
			t.Errorf("sending %s: %v", describe(over), err)
		}
		if got, err := drain(p.Server, seal(t, p.Client, fits, over)); len(got) != 1 || !errors.Is(err, codec.ErrTooLarge) {
			t.Errorf("receiving %s: got %d messages, %v", describe(over), len(got), err)
		}
	}
}

func TestBadDataFrameIsRefusedAtItsSpecification(t *testing.T) {
	for spec, want := range map[string]string{
		"00000039 fffffffc": codec.ErrTooLarge.Error(),
		"00000039 0000004d": "whole AES blocks",
		"00000039 0000003c": "whole AES blocks",
		"00000029 0000000a": "got Encoded after the rendezvous",
		"000000a1 0000000a": "got Shutdown after the rendezvous",
	} {
		m := connect(t, Config{}, Config{})
		got, err := drain(m.Server, slices.Concat(seal(t, m.Client, Message{Data: []byte("good")}), unhex(spec)))
		if wantError(t, err, want); len(got) != 1 {
			t.Errorf("%s: got %d messages before the error, want 1", spec, len(got))
		}
	}
}

func TestNothingIsDeliveredAfterACorruptFrame(t *testing.T) {
	m := connect(t, Config{}, Config{})
	good := seal(t, m.Client, Message{})
	bad := bytes.Clone(good)
	bad[len(bad)-1] ^= 1
	l := m.Server.Stack.Layers()[0]
	for _, src := range [][]byte{bad, good} {
		if plain, _, err := l.Open(src); len(plain) > 0 || !errors.Is(err, record.ErrCorrupt) {
			t.Errorf("got %x, %v", plain, err)
		}
	}
}

func TestIVsAreFresh(t *testing.T) {
	m := connect(t, Config{}, Config{})
	seen := make(map[string]bool)
	for _, e := range []*pair.End[Message]{m.Client, m.Server} {
		for frame := range slices.Chunk(seal(t, e, make([]Message, 100)...), record.Size(0)) {
			iv, lastBlock := string(frame[record.EncodedAt-16:record.EncodedAt]), string(frame[record.EncodedAt:])
			if seen[iv] {
				t.Fatalf("IV %x has been on the wire before", iv)
			}
			seen[iv], seen[lastBlock] = true, true
		}
	}
}

func TestCloneSharesNothing(t *testing.T) {
	shared := []byte{5, 0}
	clone := (&Message{Data: shared, Selector: shared, Arguments: shared}).Clone()
	shared[0] = 0
	if clone.Data[0] != 5 || clone.Selector[0] != 5 || clone.Arguments[0] != 5 {
		t.Errorf("the clone changed: %+v", clone)
	}
}
