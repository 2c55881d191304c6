package parrottalk

import (
	"bytes"
	"crypto/rsa"
	"crypto/x509"
	"encoding/hex"
	"encoding/json"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/framewire-go/framewire/codec"
	"github.com/framewire-go/framewire/codec/parrottalk/internal/wire"
	"github.com/framewire-go/framewire/internal/testkit/pair"
)

type hexBytes []byte

func (b *hexBytes) UnmarshalText(text []byte) (err error) {
	*b, err = hex.DecodeString(string(text))
	return err
}

type recordedVat struct {
	VatID              string
	RSAPrivateKeyPKCS8 hexBytes
	CryptoProtocols    []string
	DataEncoders       []string
	DHPrivate          hexBytes
}

type recordedFrame struct {
	From, Name string
	Raw        hexBytes
	Fields     json.RawMessage
	Encrypted  struct{ Fields struct{ IVSequence hexBytes } }
	Plaintext  hexBytes
}

func (f *recordedFrame) fromClient() bool { return f.From == "initiator" }

type recording struct {
	Version, DataEncoder string
	Initiator, Responder recordedVat
	DH                   struct{ SharedSecret hexBytes }
	Frames               []recordedFrame
}

var aesRecordings = []string{"whisper1", "3.6", "v3.6-short-secret", "3.6-negotiation", "no-preexchange"}

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

func loadJSON[T any](name string) *T {
	v := new(T)
	if err := json.Unmarshal(must(os.ReadFile(filepath.Join("testdata", name))), v); err != nil {
		panic(err)
	}
	return v
}

func loadRecording(name string) *recording { return loadJSON[recording]("session-" + name + ".json") }

func (v *recordedVat) key() *rsa.PrivateKey {
	return must(x509.ParsePKCS8PrivateKey(v.RSAPrivateKeyPKCS8)).(*rsa.PrivateKey)
}

// vat returns one side of the recording, with its settings and randomness.
func (r *recording) vat(client bool) *vat {
	own, peer := r.Responder, r.Initiator
	if client {
		own, peer = peer, own
	}
	v := must(newVat(Config{
		Key: own.key(), PeerVatID: peer.VatID, Encoders: own.DataEncoders,
		Legacy: true, SkipVersionExchange: r.Version == "",
	}))
	v.ciphers, v.offered, v.preferred = own.CryptoProtocols, r.Version, r.Version
	v.dhPrivate = func(int) []byte { return bytes.Clone(own.DHPrivate) }
	v.newIVSource = func() func([]byte) {
		var ivs bytes.Buffer
		for _, f := range r.Frames {
			if f.fromClient() == client {
				ivs.Write(f.Encrypted.Fields.IVSequence)
			}
		}
		return func(iv []byte) { copy(iv, ivs.Next(len(iv))) }
	}
	return v
}

// sentBy returns one direction's bytes, and the payloads of its data frames.
func (r *recording) sentBy(client bool) (stream []byte, payloads [][]byte) {
	for _, f := range r.Frames {
		if f.fromClient() != client {
			continue
		}
		stream = append(stream, f.Raw...)
		if f.Name == "MAC" {
			payloads = append(payloads, f.Plaintext)
		}
	}
	return stream, payloads
}

// Keys from a recording spare the tests from generating any.
var (
	reference = loadRecording("3.6")
	clientKey = reference.Initiator.key()
	serverKey = reference.Responder.key()
)

func newEnd(p codec.Protocol[Message], client bool) *pair.End[Message] {
	return must(pair.NewEnd(p, codec.Env{Client: client}))
}

// drain feeds each piece to e, and returns what it decodes up to any error.
func drain(e *pair.End[Message], pieces ...[]byte) (got []Message, err error) {
	for _, piece := range pieces {
		e.Feed(piece)
		for ok := true; ok; {
			var m Message
			if ok, err = e.Next(&m); err != nil {
				return got, err
			}
			if ok {
				got = append(got, *m.Clone())
			}
		}
	}
	return got, nil
}

// meeting is the outcome of a rendezvous in memory.
type meeting struct {
	pair.Pair[Message]
	clientErr, serverErr error
}

func withKeys(client, server Config) (codec.Protocol[Message], codec.Protocol[Message]) {
	client.Key, server.Key = clientKey, serverKey
	return client.Protocol(), server.Protocol()
}

// meet runs a rendezvous. If tamper is not nil, it may change each header on
// its way.
func meet(client, server Config, tamper func(*wire.Header)) meeting {
	c, s := withKeys(client, server)
	m := meeting{Pair: must(pair.New(c, s, codec.Env{}))}
	carry := func(from, to *pair.End[Message]) error {
		frame := must(from.Output())
		if len(frame) > 0 && tamper != nil {
			h, _, err := wire.ParseHeader(wire.ReadSpec(frame).Type, frame[wire.SpecSize:])
			tamper(must(h, err))
			frame = h.Frame()
		}
		_, err := drain(to, frame)
		return err
	}
	for range 4 {
		m.serverErr = carry(m.Client, m.Server)
		m.clientErr = carry(m.Server, m.Client)
	}
	return m
}

func connect(tb testing.TB, client, server Config) meeting {
	tb.Helper()
	m := meet(client, server, nil)
	if !m.Client.Stack.Established() || !m.Server.Stack.Established() {
		tb.Fatalf("rendezvous failed: client: %v; server: %v", m.clientErr, m.serverErr)
	}
	return m
}

// seal returns the bytes that e sends for one batch of messages.
func seal(tb testing.TB, e *pair.End[Message], messages ...Message) []byte {
	tb.Helper()
	for i := range messages {
		if err := e.Send(&messages[i]); err != nil {
			tb.Fatal(err)
		}
	}
	return bytes.Clone(must(e.Output()))
}

func wantError(tb testing.TB, err error, text string) {
	tb.Helper()
	if err == nil || !strings.Contains(err.Error(), text) {
		tb.Errorf("got error %v, want one with %q", err, text)
	}
}

func unhex(s string) []byte { return must(hex.DecodeString(strings.ReplaceAll(s, " ", ""))) }

func describe(messages ...Message) string { return string(must(json.Marshal(messages))) }

// layer6Samples are worked out from the DER rules, since no original sends them.
var layer6Samples = []struct {
	message     Message
	frame, json string
}{
	{
		Message{Type: TypeDeliverOnly, Receiver: 128, Selector: []byte("hi")},
		"00000081 00000014 b00a 02020080 0c026869 3000",
		`{"type":"DeliverOnly","receiver":128,"selector":"hi","arguments":""}`,
	},
	{
		Message{Type: TypeDeliver, Receiver: 1, Selector: []byte("add"), Arguments: unhex("020102 30020500"), Answer: -129, Redirector: 7},
		"00000089 00000022 b118 020101 0c03616464 3007 020102 30020500 0202ff7f 020107",
		`{"type":"Deliver","receiver":1,"selector":"add","arguments":"02010230020500","answer":-129,"redirector":7}`,
	},
	{
		Message{Type: TypeGCAnswer, WirePosition: -1},
		"00000091 0000000d b203 0201ff",
		`{"type":"GCAnswer","wirePosition":-1}`,
	},
	{
		Message{Type: TypeGCExport, WirePosition: 0, WireCount: 1 << 40},
		"00000099 00000015 b30b 020100 0206010000000000",
		`{"type":"GCExport","wirePosition":0,"wireCount":1099511627776}`,
	},
	{
		Message{Type: TypeShutdown, Spec: Spec{Tags: 1, Multicast: 2, Hash: 3, Priority: 2}},
		"21c000a5 0000000a b400",
		`{"type":"Shutdown","tags":1,"multicast":2,"hash":3,"priority":2}`,
	},
}

// sampleMessages has every type, data that looks like each, and sizes around
// the boundaries of a block and of a DER length.
func sampleMessages() []Message {
	messages := []Message{{Data: []byte("marked"), Spec: Spec{Tags: 15, Multicast: 1023, Hash: 1023, Priority: 3}}}
	for _, size := range []int{0, 1, 5, 6, 7, 22, 300} {
		messages = append(messages, Message{Data: bytes.Repeat([]byte{byte(size)}, size)})
	}
	for _, s := range layer6Samples {
		messages = append(messages, s.message, Message{Data: unhex(s.frame)})
	}
	return append(messages,
		Message{Data: quoted(unhex(layer6Samples[2].frame))},
		Message{Type: TypeDeliverOnly, Selector: bytes.Repeat([]byte("é"), 64), Arguments: bytes.Repeat([]byte{5, 0}, 128)})
}

func quoted(data []byte) []byte {
	var head [wire.EncodedOverhead]byte
	wire.PutEncoded(head[:], wire.Bits{}, len(data))
	return append(head[:], data...)
}
