package parrottalk

import (
	"bytes"
	"context"
	"crypto/rsa"
	"errors"
	"math/big"
	"slices"
	"strings"
	"testing"

	"github.com/framewire-go/framewire/codec"
	"github.com/framewire-go/framewire/codec/parrottalk/internal/dh"
	"github.com/framewire-go/framewire/codec/parrottalk/internal/wire"
	"github.com/framewire-go/framewire/internal/testkit/pair"
)

var (
	clientIDs = vatIDsOf(&clientKey.PublicKey)
	serverIDs = vatIDsOf(&serverKey.PublicKey)
)

func TestAgreement(t *testing.T) {
	for name, tc := range map[string]struct {
		client, server Config
		want           Session
	}{
		"defaults":      {want: Session{Version: version, Encoder: "Bytes"}},
		"legacy client": {client: Config{Legacy: true}, want: Session{Version: version, Encoder: "Bytes"}},
		"legacy server": {server: Config{Legacy: true}, want: Session{Version: version, Encoder: "Bytes"}},
		"both legacy":   {Config{Legacy: true}, Config{Legacy: true}, Session{Version: version, Encoder: "Bytes"}},
		"no versions":   {Config{Legacy: true, SkipVersionExchange: true}, Config{Legacy: true}, Session{Encoder: "Bytes", Legacy: true}},
		"client's order": {
			Config{Encoders: []string{"a", "b", "c"}, Domain: "grüß"},
			Config{Encoders: []string{"c", "b"}, Domain: "there"},
			Session{Version: version, Encoder: "b"},
		},
		"pinned":              {Config{PeerVatID: serverIDs.java}, Config{PeerVatID: clientIDs.java}, Session{Version: version, Encoder: "Bytes"}},
		"pinned as Smalltalk": {Config{PeerVatID: serverIDs.smalltalk}, Config{PeerVatID: clientIDs.smalltalk}, Session{Version: version, Encoder: "Bytes"}},
	} {
		t.Run(name, func(t *testing.T) {
			m := connect(t, tc.client, tc.server)
			for e, peer := range map[*pair.End[Message]]Peer{
				m.Client: {serverIDs.java, tc.server.Domain, &serverKey.PublicKey},
				m.Server: {clientIDs.java, tc.client.Domain, &clientKey.PublicKey},
			} {
				got, ok := SessionOf(e.Stack.Layers())
				want := tc.want
				want.Peer = Peer{peer.VatID, peer.Domain, got.Peer.Key}
				if !ok || got != want || !got.Peer.Key.Equal(peer.Key) {
					t.Errorf("got %+v, %t, want %+v", got, ok, want)
				}
			}
			hello := Message{Data: []byte("hello")}
			if got, err := drain(m.Server, seal(t, m.Client, hello)); err != nil || describe(got...) != describe(hello) {
				t.Errorf("got %s, %v", describe(got...), err)
			}
		})
	}
}

func TestChooseVersion(t *testing.T) {
	for _, tc := range []struct{ offered, preferred, want string }{
		{"Whisper-1, ParrotTalk-3.6", "ParrotTalk-3.6", "ParrotTalk-3.6"},
		{"ParrotTalk-v3.7, ParrotTalk-v3.6", "ParrotTalk-v3.7", "ParrotTalk-v3.6"},
		{"Whisper-1 ,ParrotTalk-3.5", "Whisper-1", version},
		{"", version, version},
		{"ParrotTalk-v3.7", "ParrotTalk-v3.7", ""},
	} {
		if got, err := chooseVersion(tc.offered, tc.preferred); got != tc.want || (err != nil) != (tc.want == "") {
			t.Errorf("%+v: got %q, %v", tc, got, err)
		}
	}
}

func TestRefusals(t *testing.T) {
	errBanned := errors.New("banned")
	refuse := func(err error) Config {
		return Config{Authorize: func(context.Context, Peer) error { return err }}
	}
	for name, tc := range map[string]struct {
		client, server       Config
		clientErr, serverErr error // nil: it is left waiting, or has no sentinel
		text                 string
	}{
		"another server":      {client: Config{PeerVatID: clientIDs.java}, clientErr: ErrNotMe, serverErr: ErrNotMe, text: serverIDs.java},
		"another client":      {server: Config{PeerVatID: serverIDs.java}, text: "not the pinned"},
		"server refuses":      {server: refuse(errBanned), serverErr: errBanned, text: clientIDs.java},
		"client refuses":      {client: refuse(errBanned), clientErr: errBanned, text: serverIDs.java},
		"duplicate at server": {server: refuse(ErrDuplicateConn), clientErr: ErrDuplicateConn, serverErr: ErrDuplicateConn},
		"duplicate at client": {client: refuse(ErrDuplicateConn), clientErr: ErrDuplicateConn, serverErr: ErrDuplicateConn},
		"no common encoder":   {client: Config{Encoders: []string{"parrot"}}, text: "Config.Encoders"},
		"no versions":         {client: Config{Legacy: true, SkipVersionExchange: true}, serverErr: ErrLegacyPeer, text: "skipped"},
		"key log fails":       {server: Config{KeyLogWriter: failingWriter{errBanned}}, serverErr: errBanned, text: "key log"},
	} {
		t.Run(name, func(t *testing.T) {
			m := meet(tc.client, tc.server, nil)
			wantError(t, errors.Join(m.clientErr, m.serverErr), tc.text)
			if tc.clientErr != nil && !errors.Is(m.clientErr, tc.clientErr) || tc.serverErr != nil && !errors.Is(m.serverErr, tc.serverErr) {
				t.Errorf("client: %v; server: %v", m.clientErr, m.serverErr)
			}
			if _, ok := SessionOf(slices.Concat(m.Client.Stack.Layers(), m.Server.Stack.Layers())); ok {
				t.Error("one side has a session")
			}
		})
	}
}

type failingWriter struct{ err error }

func (w failingWriter) Write([]byte) (int, error) { return 0, w.err }

func TestAuthorizeSeesThePeer(t *testing.T) {
	var got Peer
	connect(t, Config{Domain: "here"}, Config{Authorize: func(_ context.Context, p Peer) error { got = p; return nil }})
	if got.VatID != clientIDs.java || got.Domain != "here" || !got.Key.Equal(&clientKey.PublicKey) {
		t.Errorf("got %+v", got)
	}
}

func TestChangedFramesAreRefused(t *testing.T) {
	type header = wire.Header
	withKey := func(n *big.Int, e int) func(*header) {
		return func(h *header) { h.Key = rsa.PublicKey{N: n, E: e}; h.VatID = VatID(&h.Key) }
	}
	oddOfBits := func(n int) *big.Int { return new(big.Int).SetBit(big.NewInt(1), n-1, 1) }
	identities, exchanges := []wire.Type{wire.IAm, wire.GiveInfo}, []wire.Type{wire.Go, wire.GoToo}
	for name, tc := range map[string]struct {
		types  []wire.Type
		change func(*header)
		want   string
	}{
		"unknown version":  {[]wire.Type{wire.ProtocolAccepted}, func(h *header) { h.Accepted = "ParrotTalk-v3.7" }, "does not speak"},
		"offer":            {[]wire.Type{wire.ProtocolOffered}, func(h *header) { h.Offered += ", x" }, "signature"},
		"domain":           {[]wire.Type{wire.IWant, wire.IAm, wire.GiveInfo}, func(h *header) { h.Domain = "x" }, "signature"},
		"list":             {[]wire.Type{wire.ReplyInfo}, func(h *header) { h.Encoders = append(h.Encoders, "x") }, "signature"},
		"only DES":         {[]wire.Type{wire.ReplyInfo}, func(h *header) { h.Ciphers = []string{"DESede"} }, "only AESede"},
		"borrowed vatId":   {identities, func(h *header) { h.Key.E = 3 }, "calls itself"},
		"another key":      {identities, withKey(oddOfBits(2048), 65537), "signature"},
		"small key":        {identities, withKey(oddOfBits(2047), 65537), "2047 bits"},
		"large key":        {identities, withKey(oddOfBits(4097), 65537), "4097 bits"},
		"even modulus":     {identities, withKey(new(big.Int).Lsh(big.NewInt(1), 2047), 65537), "even"},
		"exponent 1":       {identities, withKey(oddOfBits(2048), 1), "exponent"},
		"cipher":           {exchanges, func(h *header) { h.Cipher = "DES" }, `cipher "DES"`},
		"encoder":          {exchanges, func(h *header) { h.Encoder = "" }, `encoder ""`},
		"DH value":         {exchanges, func(h *header) { h.DH[9] ^= 1 }, "signature"},
		"DH value of 1":    {exchanges, func(h *header) { h.DH = []byte{1} }, "out of range"},
		"DH value too big": {exchanges, func(h *header) { h.DH = bytes.Repeat([]byte{0xFF}, 256) }, "out of range"},
		"legacy DH value":  {exchanges, func(h *header) { h.DH = h.DH[:239] }, "--legacy"},
		"signature":        {exchanges, func(h *header) { h.Signature[9] ^= 1 }, "signature"},
		"no signature":     {exchanges, func(h *header) { h.Signature = nil }, "0 bytes"},
		"long signature":   {exchanges, func(h *header) { h.Signature = append(h.Signature, 0) }, "257 bytes"},
		"out of turn":      {[]wire.Type{wire.IWant, wire.ReplyInfo}, func(h *header) { h.Type = wire.Encoded }, "got Encoded"},
		"NotMe":            {[]wire.Type{wire.IAm}, func(h *header) { h.Type = wire.NotMe }, "Config.PeerVatID"},
	} {
		for _, typ := range tc.types {
			t.Run(name+"/"+typ.String(), func(t *testing.T) {
				m := meet(Config{}, Config{}, func(h *header) {
					if h.Type == typ {
						tc.change(h)
					}
				})
				if wantError(t, errors.Join(m.clientErr, m.serverErr), tc.want); m.Client.Stack.Established() {
					t.Error("the client has a session")
				}
			})
		}
	}
}

func TestPinnedClientRefusesAnotherServer(t *testing.T) {
	m := meet(Config{PeerVatID: clientIDs.java}, Config{}, func(h *wire.Header) {
		if h.Type == wire.IWant {
			h.VatID = "" // as to a server that answers whatever it is asked
		}
	})
	wantError(t, m.clientErr, "not the pinned")
}

func TestMalformedRendezvousFrames(t *testing.T) {
	for frame, want := range map[string]string{
		"474554202f204854":                      "frameVersion is 0",
		"00000011 0000000a":                     "headerType 2",
		"00000009 00000009":                     "messageSize 9",
		"00000009 00004001":                     "limit 16384",
		"00000009 ffffffff":                     "limit 16384",
		"00000039 0000004c":                     "got MAC",
		"00000009 0000000e a304 0c00 0c00":      "tagged 0xa3",
		"00000009 0000000f a18104 0c00 0c00":    "not DER",
		"00000009 00000010 a180 0c00 0c00 0000": "not DER",
		"00000009 0000000e a105 0c00 0c00":      "not DER",
		"00000009 0000000c a102 0c00":           "preferred is missing",
		"00000009 0000000f a105 0c01ff 0c00":    "offered is missing or malformed",
		"00000009 00000010 a106 3004 0c00 0c00": "offered is missing",
		"00000009 00000010 a106 0c00 0c00 0c00": "after its last field",
		"00000009 0000000f a104 0c00 0c00 00":   "after its header",
		"00000009 00000010 a106 0c020a1b 0c00":  `offers "\n\x1b"`,
	} {
		_, err := drain(newEnd(Config{Key: serverKey}.Protocol(), false), unhex(frame))
		wantError(t, err, want)
	}
}

// Smalltalk sends a signature without its leading zeros. This private value was
// found by search to give one that starts with a zero.
func TestShortSignature(t *testing.T) {
	client := must(newVat(Config{Key: clientKey}))
	client.dhPrivate = func(int) []byte { return []byte{0x10, 0xf} }
	p := must(pair.New(client.protocol(), Config{Key: serverKey}.Protocol(), codec.Env{}))
	for range 3 {
		p.Server.Feed(seal(t, p.Client))
		p.Client.Feed(seal(t, p.Server))
	}
	h, _, err := wire.ParseHeader(wire.Go, seal(t, p.Client)[wire.SpecSize:])
	if err != nil || h.Signature[0] != 0 {
		t.Fatalf("the signature does not start with a zero (%v)", err)
	}
	h.Signature = h.Signature[1:]
	if _, err := drain(p.Server, h.Frame()); err != nil || !p.Server.Stack.Established() {
		t.Errorf("not established: %v", err)
	}
}

func TestLegacyServerFollowsAClientsModulus(t *testing.T) {
	c, s := withKeys(Config{}, Config{Legacy: true})
	p := must(pair.New(c, s, codec.Env{}))
	p.Server.Feed(seal(t, p.Client))
	p.Client.Feed(seal(t, p.Server))
	p.Client.Stack.Layers()[0].(*layer).rendezvous.group = dh.Legacy()
	if err := p.Handshake(0); err != nil {
		t.Fatal(err)
	}
	got, err := drain(p.Server, seal(t, p.Client, Message{}))
	if session, _ := SessionOf(p.Server.Stack.Layers()); err != nil || len(got) != 1 || !session.Legacy {
		t.Errorf("got %d messages, %v, in session %+v", len(got), err, session)
	}
}

func TestEachSessionHasItsOwnSecret(t *testing.T) {
	var log strings.Builder
	logged := Config{KeyLogWriter: &log}
	connect(t, logged, logged)
	m := connect(t, logged, logged)
	lines := slices.Collect(strings.Lines(log.String()))
	if len(lines) != 4 || lines[0] != lines[1] || lines[2] != lines[3] || strings.Fields(lines[0])[2] == strings.Fields(lines[2])[2] {
		t.Fatalf("key log:\n%s", log.String())
	}
	want := sampleMessages()
	got, err := drain(newEnd(Observe(unhex(strings.Fields(lines[2])[2])), false), seal(t, m.Server, want...))
	if err != nil || describe(got...) != describe(want...) {
		t.Errorf("observed %s, %v", describe(got...), err)
	}
}

func TestBadConfigs(t *testing.T) {
	mismatched := *clientKey
	mismatched.PublicKey = serverKey.PublicKey
	for want, c := range map[string]Config{
		"no modulus":           {Key: new(rsa.PrivateKey)},
		"Config.Key":           {Key: &mismatched},
		"Config.Domain is not": {Domain: "\xff"},
		"limit 8192":           {Domain: strings.Repeat("x", 8192)},
		"Config.Encoders":      {Encoders: []string{""}},
		"not a vatId":          {PeerVatID: serverIDs.java + "\n"},
		"needs Config.Legacy":  {SkipVersionExchange: true},
	} {
		_, err := c.Layer()
		wantError(t, err, want)
		wantError(t, c.Protocol().Err, want)
	}
}
