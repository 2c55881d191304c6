package dtronix

import (
	"bytes"
	"context"
	"crypto/aes"
	"crypto/cipher"
	"errors"
	"fmt"
	"math/rand/v2"
	"os"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/framewire-go/framewire/codec"
	"github.com/framewire-go/framewire/pool"
)

func TestSealedRecordsSuitTheLibrary(t *testing.T) {
	var log bytes.Buffer
	client, server := connect(t, Config{KeyLogWriter: &log}.Secure())
	iv, key := deriveKeys(unhex(strings.Fields(log.String())[2]))
	chain := cipher.NewCBCDecrypter(must(aes.NewCipher(key[:])), iv[:])
	for _, size := range []int{1, 12, 13, 14, 29, fullBody - 1, fullBody, fullBody + 1, 2 * fullBody, 2*fullBody + 1, 1 << 20} {
		want := make([]byte, size)
		must(rand.NewChaCha8([32]byte{}).Read(want))
		client.seal(want)
		wire := client.sent()
		if got := must(server.layers.Feed(&server.out, bytes.Clone(wire))); !bytes.Equal(got, want) {
			t.Fatalf("%d bytes did not survive", size)
		}

		chain.CryptBlocks(wire, wire)
		var got []byte
		for len(wire) > 0 {
			length := int(wire[1]) | int(wire[2])<<8
			end := (3 + length + 15) / 16 * 16
			if wire[0] != 1 || length == 0 || len(bytes.Trim(wire[3+length:end], "\x02")) > 0 {
				t.Fatalf("%d bytes: a block starts with %x, not a padded body", size, wire[:3])
			}
			got, wire = append(got, wire[3:3+length]...), wire[end:]
		}
		if !bytes.Equal(got, want) {
			t.Fatalf("%d bytes: the bodies differ", size)
		}
	}
}

// sealRaw returns records as a peer would send them after its key.
func sealRaw(r recording, records []byte) []byte {
	records = append(bytes.Clone(records), paddingBlock[:-len(records)&15]...)
	cipher.NewCBCEncrypter(must(aes.NewCipher(r.Key)), r.IV).CryptBlocks(records, records)
	return slices.Concat(r.ToServer.Wire[:keyRecordSize], records)
}

func TestRecordsAtEveryAlignment(t *testing.T) {
	r := load[recording](t, "session-small.json")
	for last, wantErr := range map[string]string{"03c8 09": "code_200", "04": "key record after", "00": "unknown record type 0", "05": "unknown record type 5"} {
		for shift := range 16 {
			// A frame's header spans two bodies, with an empty body between.
			wire := sealRaw(r, unhex(strings.Repeat("02", shift)+"010200 0302 010000 02 010300 006162"+last))
			for _, size := range []int{1, len(wire)} {
				e := newEnd(Observe(r.Secret), testEnv(false)).feed(slices.Collect(slices.Chunk(wire, size))...)
				if !slices.Equal(e.messages, []string{"data [6162]"}) {
					t.Errorf("shift %d: got %q", shift, e.messages)
				}
				wantError(t, e.err, wantErr)
			}
		}
	}
}

func TestBadKeysCostNoCurveWork(t *testing.T) {
	good := load[recording](t, "session-small.json").ToServer.Wire[:keyRecordSize]
	flip := func(i int) []byte {
		b := bytes.Clone(good)
		b[i] ^= 1
		return b
	}
	for _, c := range []struct {
		src  []byte
		want string
	}{
		{[]byte("G"), "starts with byte 0x47"},
		{unhex("01 0100 04"), "not a key record"},
		{flip(4)[:5], "ECDH P-521"},
		{flip(5)[:6], "ECDH P-521"},
		{flip(100), "not on P-521"},
		{slices.Concat(good[:9], make([]byte, 132), good[141:]), "not on P-521"},
		{flip(143), "not padded"},
		{unhex("0202 0306"), "closed by the peer: timeout"},
	} {
		var dst pool.Buffer
		_, next, err := Secure().Layers[0](testEnv(false)).Handshake(&dst, c.src)
		if wantError(t, err, c.want); next == codec.NeedCompute || dst.Len() > 0 {
			t.Errorf("%x: asked for step %d and sent %x", c.src, next, dst.Bytes())
		}
	}
}

func TestKeysAreNeverReused(t *testing.T) {
	p, seen := Secure(), map[string]bool{}
	for range 3 {
		hello := newEnd(p, testEnv(true)).feed(nil).sent()
		seen[string(hello)] = true
		for range 2 {
			seen[string(newEnd(p, testEnv(false)).feed(slices.Collect(slices.Chunk(hello, 1))...).sent())] = true
		}
	}
	if len(seen) != 9 {
		t.Errorf("%d different keys in 9 records", len(seen))
	}
}

func TestComputeFailures(t *testing.T) {
	ctx, cancel := context.WithCancel(t.Context())
	cancel()
	if err := Secure().Layers[0](testEnv(true)).Compute(ctx); !errors.Is(err, context.Canceled) {
		t.Errorf("after the connection ended: %v", err)
	}
	hello := newEnd(Secure(), testEnv(true)).feed(nil).sent()
	server := newEnd(Config{KeyLogWriter: (*os.File)(nil)}.Secure(), testEnv(false)).feed(hello)
	wantError(t, server.err, "writing the key log")
	server.layers.Close(&server.out, codec.ReasonHandshakeFailed, server.err)
	if got := server.sent(); string(got) != "\x03\x07"+paddingBlock[2:] {
		t.Errorf("sent %x, want only a close record in plaintext", got)
	}
}

func TestOnlyServersHold(t *testing.T) {
	for delay, want := range map[time.Duration]time.Duration{0: 100 * time.Millisecond, -1: 0, time.Second: time.Second} {
		client, server := connect(t, Config{FirstSendDelay: delay}.Secure())
		if client.layers.Hold() != 0 || server.layers.Hold() != want {
			t.Errorf("delay %v: the client holds %v and the server %v", delay, client.layers.Hold(), server.layers.Hold())
		}
	}
}

func TestCloseCodes(t *testing.T) {
	for _, c := range []struct {
		reason codec.Reason
		cause  error
		want   CloseCode
	}{
		{codec.ReasonClosed, nil, 2},
		{codec.ReasonShutdown, nil, 1},
		{codec.ReasonApplication, errors.New("no"), 4},
		{codec.ReasonApplication, fmt.Errorf("wrong password: %w", CodeAuthenticationFailure), 9},
		{codec.ReasonPeerClosed, &PeerCloseError{Code: 77}, 77},
		{codec.ReasonPanic, nil, 8},
		{codec.ReasonTooLarge, nil, 7},
		{codec.ReasonIdleTimeout, nil, 6},
		{codec.ReasonReadTimeout, nil, 6},
		{codec.ReasonSlowConsumer, nil, 6},
	} {
		client, server := connect(t, Secure())
		server.layers.Close(&server.out, c.reason, c.cause)
		if closed, ok := errors.AsType[*PeerCloseError](client.feed(server.sent()).err); !ok || closed.Code != c.want {
			t.Errorf("%v, %v: the client saw %v, want code %d", c.reason, c.cause, client.err, uint8(c.want))
		}
	}
	for reason := codec.Reason(0); !strings.HasPrefix(reason.String(), "reason_"); reason++ {
		if closeCode(false, reason, nil) == CodeUnknown {
			t.Errorf("%v has no close code", reason)
		}
	}
}

func TestPlainSendsOnlyAChosenCode(t *testing.T) {
	for cause, want := range map[error]string{nil: "", os.ErrInvalid: "", CloseCode(9): "05 0200 00 09"} {
		var dst pool.Buffer
		Plain().NewCodec(testEnv(false)).(codec.Closer).Close(&dst, codec.ReasonApplication, cause)
		if !bytes.Equal(dst.Bytes(), unhex(want)) {
			t.Errorf("%v: sent %x", cause, dst.Bytes())
		}
	}
}

func TestCloseInClearAfterTheKey(t *testing.T) {
	hello := newEnd(Secure(), testEnv(true)).feed(nil).sent()
	if err := newEnd(Secure(), testEnv(false)).feed(hello, []byte("\x03\x06"+paddingBlock[2:])).err; !errors.Is(err, CodeTimeout) {
		t.Errorf("got %v, want the client's timeout", err)
	}
}

func TestObserveWithoutTheSecret(t *testing.T) {
	wire := load[recording](t, "session-small.json").ToServer.Wire
	wantError(t, newEnd(Observe(nil), testEnv(false)).feed(wire).err, "no secret was given")
	wantError(t, newEnd(Observe(make([]byte, 66)), testEnv(false)).feed(wire).err, "wrong secret")
}

func TestObserverKnowsOfACutRecord(t *testing.T) {
	r := load[recording](t, "session-small.json")
	// Each is one block, and leaves no frame unfinished.
	for records, want := range map[string]bool{
		"010d00" + strings.Repeat("04", 13): false,
		"010e00" + strings.Repeat("04", 13): true,
		strings.Repeat("02", 15) + "03":     true,
	} {
		e := newEnd(Observe(r.Secret), testEnv(false)).feed(sealRaw(r, unhex(records)))
		if got := e.layers.Layers()[0].(*observer).Unfinished(); got != want || e.err != nil {
			t.Errorf("%s: unfinished is %v, with error %v", records, got, e.err)
		}
	}
}
