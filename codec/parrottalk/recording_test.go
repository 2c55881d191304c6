package parrottalk

import (
	"bytes"
	"context"
	"encoding/hex"
	"encoding/json"
	"errors"
	"fmt"
	"reflect"
	"slices"
	"strings"
	"testing"

	"github.com/framewire-go/framewire/codec"
	"github.com/framewire-go/framewire/codec/parrottalk/internal/wire"
	"github.com/framewire-go/framewire/internal/testkit/pair"
	"github.com/framewire-go/framewire/pool"
)

func forEachSide(t *testing.T, test func(t *testing.T, r *recording, client bool)) {
	for _, name := range aesRecordings {
		r := loadRecording(name)
		t.Run(name+"/client", func(t *testing.T) { test(t, r, true) })
		t.Run(name+"/server", func(t *testing.T) { test(t, r, false) })
	}
}

func dataOf(messages []Message) (payloads [][]byte) {
	for _, m := range messages {
		if m.Type == TypeData {
			payloads = append(payloads, m.Data)
		}
	}
	return payloads
}

// Each side takes the place of one Java agent, turn by turn.
func TestRecordingsAreReproduced(t *testing.T) {
	forEachSide(t, func(t *testing.T, r *recording, client bool) {
		var log strings.Builder
		v := r.vat(client)
		v.KeyLogWriter = &log
		e := newEnd(v.protocol(), client)
		var clientValue struct{ DiffieHellmanParam hexBytes }
		for i, f := range r.Frames {
			if f.Name == "Go" && json.Unmarshal(f.Fields, &clientValue) != nil {
				t.Fatal("bad recording")
			}
			var data []Message
			if f.Name == "MAC" {
				data = []Message{{Data: f.Plaintext}}
			}
			if f.fromClient() == client {
				if got := seal(t, e, data...); !bytes.Equal(got, f.Raw) {
					t.Fatalf("frame %d, %s: sent\n%x\nwant\n%x", i, f.Name, got, []byte(f.Raw))
				}
			} else if got, err := drain(e, f.Raw); err != nil || describe(got...) != describe(data...) {
				t.Fatalf("frame %d, %s: got %s, %v", i, f.Name, describe(got...), err)
			}
		}
		s, ok := SessionOf(e.Stack.Layers())
		if !ok || s.Peer.VatID != v.PeerVatID || s.Version != r.Version || s.Encoder != r.DataEncoder || !s.Legacy {
			t.Errorf("session %+v, %t", s, ok)
		}
		want := fmt.Sprintf("PARROTTALK_SECRET %x %x\n", []byte(clientValue.DiffieHellmanParam[:16]), []byte(r.DH.SharedSecret))
		if log.String() != want {
			t.Errorf("key log %q, want %q", log.String(), want)
		}
	})
}

func TestRecordingsAreReproducedInOneBatch(t *testing.T) {
	forEachSide(t, func(t *testing.T, r *recording, client bool) {
		e := newEnd(r.vat(client).protocol(), client)
		incoming, received := r.sentBy(!client)
		if got, err := drain(e, incoming); err != nil || !slices.EqualFunc(dataOf(got), received, bytes.Equal) {
			t.Fatalf("got %d of %d messages, %v", len(got), len(received), err)
		}
		want, payloads := r.sentBy(client)
		var batch []Message
		for _, p := range payloads {
			batch = append(batch, Message{Data: p})
		}
		if !bytes.Equal(seal(t, e, batch...), want) {
			t.Error("the stream differs from the recording")
		}
	})
}

// One byte at a time puts a cut everywhere. A rendezvous costs milliseconds, so
// cuts in two are tried with it only around the end of the last frame.
func TestRecordingsAtAnySplit(t *testing.T) {
	forEachSide(t, func(t *testing.T, r *recording, client bool) {
		stream, want := r.sentBy(!client)
		p := r.vat(client).protocol()
		dataAt := bytes.Index(stream, r.Frames[slices.IndexFunc(r.Frames, func(f recordedFrame) bool {
			return f.Name == "MAC" && f.fromClient() != client
		})].Raw)
		check := func(e *pair.End[Message], pieces ...[]byte) {
			t.Helper()
			if got, err := drain(e, pieces...); err != nil || !slices.EqualFunc(dataOf(got), want, bytes.Equal) {
				t.Fatalf("first piece of %d bytes: got %d of %d messages, %v", len(pieces[0]), len(got), len(want), err)
			}
		}
		e := newEnd(p, client)
		check(e, slices.Collect(slices.Chunk(stream, 1))...)
		for _, cut := range []int{dataAt - 1, dataAt + 1} {
			check(newEnd(p, client), stream[:cut], stream[cut:])
		}
		// Data frames verify again, so the one session can take every cut in them.
		for data, cut := stream[dataAt:], 0; cut < len(data); cut += 1 + cut/1024*397 {
			check(e, data[:cut], data[cut:])
		}
		check(newEnd(Observe(r.DH.SharedSecret), client), slices.Collect(slices.Chunk(stream, 1))...)
	})
}

// sameFields compares a Message's JSON with a vector's name, its fields and,
// unless that is nil, its payload.
func sameFields(t *testing.T, m Message, name string, fields json.RawMessage, payload []byte) {
	t.Helper()
	var got, want map[string]any
	if err := errors.Join(json.Unmarshal(must(json.Marshal(m)), &got), json.Unmarshal(fields, &want)); err != nil {
		t.Fatal(err)
	}
	want["type"] = name
	if payload != nil {
		want["payload"] = hex.EncodeToString(payload)
	}
	if !reflect.DeepEqual(got, want) {
		t.Errorf("got %v, want %v", got, want)
	}
}

func TestObserveShowsEveryFrame(t *testing.T) {
	forEachSide(t, func(t *testing.T, r *recording, client bool) {
		padded := append([]byte{0}, r.DH.SharedSecret...) // as other tools print it
		keyed, blind := newEnd(Observe(padded), false), newEnd(Observe(nil), false)
		for _, f := range r.Frames {
			if f.fromClient() != client {
				continue
			}
			opened, closed := must(drain(keyed, f.Raw))[0], must(drain(blind, f.Raw))[0]
			if f.Name == "MAC" {
				sameFields(t, opened, "Data", []byte("{}"), f.Plaintext)
				sameFields(t, closed, f.Name, f.Fields, f.Raw[32:])
			} else {
				sameFields(t, opened, f.Name, f.Fields, nil)
				sameFields(t, closed, f.Name, f.Fields, nil)
			}
		}
	})
}

func TestObserveErrors(t *testing.T) {
	wantError(t, Observe([]byte("short")).Err, "5 bytes")

	stream, _ := reference.sentBy(true)
	got, err := drain(newEnd(Observe(bytes.Repeat([]byte{1}, 240)), false), stream)
	if wantError(t, err, "another secret"); len(got) != 4 {
		t.Errorf("got %d frames before the error, want the rendezvous's 4", len(got))
	}

	des := loadRecording("3.6-desede")
	stream, _ = des.sentBy(true)
	_, err = drain(newEnd(Observe(des.DH.SharedSecret), false), stream)
	wantError(t, err, `cipher "DESede"`)

	for _, head := range []string{"00000039 7fffffff", "00000029 7fffffff", "00000089 ffffffff"} {
		if _, err := drain(newEnd(Observe(nil), false), unhex(head)); !errors.Is(err, codec.ErrTooLarge) {
			t.Errorf("%s: got %v", head, err)
		}
	}
	wantError(t, newEnd(Observe(nil), false).Send(&Message{}), "cannot send")
}

func TestHeaderVectors(t *testing.T) {
	file := loadJSON[struct {
		Vectors []struct {
			Name, Note   string
			Raw, Payload hexBytes
			Fields       json.RawMessage
			Spec         wire.Bits
		}
	}]("headers.json")
	checked := 0
	for _, v := range file.Vectors {
		got, err := drain(newEnd(Observe(nil), false), v.Raw)
		if v.Name == "RawData" || strings.Contains(v.Note, "3.7") {
			if err == nil {
				t.Errorf("%s is not part of 3.5, but was accepted", v.Name)
			}
			continue
		}
		spec := must(wire.ParseSpec(v.Raw))
		h, payload, parseErr := wire.ParseHeader(spec.Type, v.Raw[wire.SpecSize:])
		if err := errors.Join(err, parseErr); err != nil {
			t.Fatalf("%s: %v", v.Name, err)
		}
		again := slices.Concat(h.Frame(), payload)
		spec.Put(again)
		if !bytes.Equal(again, v.Raw) || spec.Bits != v.Spec || got[0].Spec != Spec(v.Spec) || !bytes.Equal(payload, v.Payload) {
			t.Errorf("%s: read %+v and wrote %x, from %x", v.Name, spec, again, []byte(v.Raw))
		}
		if !spec.Type.HasPayload() {
			sameFields(t, got[0], v.Name, v.Fields, nil)
		}
		checked++
	}
	if checked != 25 {
		t.Errorf("checked %d vectors, want 25", checked)
	}
}

func TestDESIsRefused(t *testing.T) {
	r := loadRecording("3.6-desede")
	stream, _ := r.sentBy(true)
	_, err := drain(newEnd(Config{Key: r.Responder.key(), Legacy: true}.Protocol(), false), stream)
	wantError(t, err, `chose cipher "DESede"`)
}

func TestRecordedWrongVatIDGetsNotMe(t *testing.T) {
	r := loadRecording("3.6-wrong-vatid")
	incoming, _ := r.sentBy(true)
	accepted, _ := r.sentBy(false)
	e := newEnd(Config{Key: r.Responder.key(), Legacy: true}.Protocol(), false)
	_, err := drain(e, incoming)
	if got := seal(t, e); !errors.Is(err, ErrNotMe) || !bytes.Equal(got, append(accepted, unhex("00000079 0000000a af00")...)) {
		t.Errorf("sent %x, with error %v", got, err)
	}
}

func TestOriginalsNeedLegacy(t *testing.T) {
	forEachSide(t, func(t *testing.T, r *recording, client bool) {
		stream, _ := r.sentBy(!client)
		if client && r.Version == "" {
			return // that server does not answer an offer at all
		}
		_, err := drain(newEnd(Config{Key: clientKey}.Protocol(), client), stream)
		if wantError(t, err, "Config.Legacy (--legacy)"); !errors.Is(err, ErrLegacyPeer) {
			t.Errorf("%v is not ErrLegacyPeer", err)
		}
	})
}

// Nothing that needs a private value or a signature may happen in Handshake.
func TestCostlyWorkWaitsForCompute(t *testing.T) {
	for client, want := range map[bool]int{true: 3, false: 2} {
		var inCompute bool
		v := reference.vat(client)
		private := v.dhPrivate
		onWorker := func() {
			if !inCompute {
				t.Error("costly work ran outside Compute")
			}
		}
		v.dhPrivate = func(size int) []byte { onWorker(); return private(size) }
		v.newIVSource = func() func([]byte) { onWorker(); return nil }
		v.Authorize = func(context.Context, Peer) error { onWorker(); return nil }

		l := newLayer(v, codec.Env{Client: client}, encodedFrames)
		src, _ := reference.sentBy(!client)
		var out pool.Buffer
		computes := 0
		for {
			n, next, err := l.Handshake(&out, src)
			if err != nil || next == codec.NeedInput {
				t.Fatalf("next step %d, %v", next, err)
			}
			if src = src[n:]; next == codec.Established {
				break
			}
			inCompute = true
			if err := l.Compute(t.Context()); err != nil {
				t.Fatal(err)
			}
			inCompute = false
			computes++
		}
		if computes != want {
			t.Errorf("client %t: %d calls of Compute, want %d", client, computes, want)
		}
	}
}
