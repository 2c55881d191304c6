package dmtp_test

import (
	"bytes"
	"encoding/hex"
	"encoding/json"
	"errors"
	"os"
	"slices"
	"strings"
	"testing"

	"github.com/framewire-go/framewire/codec"
	"github.com/framewire-go/framewire/codec/dmtp"
	"github.com/framewire-go/framewire/internal/testkit/pair"
)

type hexBytes []byte

func (h *hexBytes) UnmarshalText(text []byte) (err error) {
	*h, err = hex.AppendDecode(nil, text)
	return err
}

type fields struct {
	Type   string
	PingID uint32 `json:"ping_id"`
	Event  string
	Data   hexBytes
}

func (f fields) matches(m *dmtp.Message) bool {
	return m.Kind.String() == f.Type && m.PingID == f.PingID && string(m.Event) == f.Event && bytes.Equal(m.Data, f.Data)
}

type vector struct {
	Name, Error string
	ByteOrder   string   `json:"byte_order"`
	Wire        hexBytes `json:"hex"`
	Reply       hexBytes `json:"reply_hex"`
	DecodeOnly  bool     `json:"decode_only"`
	Fields      fields
	Packets     []fields
}

func (v vector) config() dmtp.Config {
	return dmtp.Config{LittleEndian: v.ByteOrder == "little", DeliverPings: true}
}

func eachVector(t *testing.T, file string, test func(*testing.T, vector)) {
	t.Helper()
	raw, err := os.ReadFile("testdata/" + file)
	if err != nil {
		t.Fatal(err)
	}
	var content struct{ Vectors []vector }
	if err := json.Unmarshal(raw, &content); err != nil || len(content.Vectors) == 0 {
		t.Fatalf("%s has no vectors: %v", file, err)
	}
	for _, v := range content.Vectors {
		t.Run(v.Name, func(t *testing.T) { test(t, v) })
	}
}

// side is one end of a connection in memory, with a limit of 1,000 bytes.
type side struct {
	*pair.End[dmtp.Message]
	t *testing.T
}

const limit = 1000

func newSide(t *testing.T, c dmtp.Config) side {
	t.Helper()
	end, err := pair.NewEnd(c.Protocol(), codec.Env{MaxMessageSize: limit})
	if err != nil {
		t.Fatal(err)
	}
	return side{end, t}
}

func (s side) receive(pieces ...[]byte) (messages []*dmtp.Message, err error) {
	for _, piece := range pieces {
		s.Feed(piece)
		for ok := true; ok; {
			var m dmtp.Message
			if ok, err = s.Next(&m); ok {
				messages = append(messages, m.Clone())
			}
		}
	}
	return messages, err
}

// send returns all that is due to the peer once messages are sent.
func (s side) send(messages ...*dmtp.Message) []byte {
	s.t.Helper()
	for _, m := range messages {
		if err := s.Send(m); err != nil {
			s.t.Fatal(err)
		}
	}
	out, err := s.Output()
	if err != nil {
		s.t.Fatal(err)
	}
	return bytes.Clone(out)
}

func TestPacketVectors(t *testing.T) {
	eachVector(t, "packets.json", func(t *testing.T, v vector) {
		s := newSide(t, v.config())
		got, err := s.receive(v.Wire)
		if err != nil || len(got) != 1 || !v.Fields.matches(got[0]) || s.Pending() != 0 {
			t.Fatalf("got %+v, %v, want %+v", got, err, v.Fields)
		}
		if reply := s.send(); !bytes.Equal(reply, v.Reply) {
			t.Errorf("answered %x, want %x", reply, v.Reply)
		}
		if wire := s.send(got[0]); bytes.Equal(wire, v.Wire) == v.DecodeOnly {
			t.Errorf("encoded %x from %x; decode only: %t", wire, v.Wire, v.DecodeOnly)
		}
	})
}

func TestStreamVectors(t *testing.T) {
	eachVector(t, "streams.json", func(t *testing.T, v vector) {
		for cut := range v.Wire {
			got, err := newSide(t, v.config()).receive(v.Wire[:cut], v.Wire[cut:])
			if err != nil || !slices.EqualFunc(v.Packets, got, fields.matches) {
				t.Fatalf("cut at %d: got %+v, %v", cut, got, err)
			}
		}
	})
}

func TestMalformedVectors(t *testing.T) {
	causes := map[string]string{"signature": "bad signature", "msg_type": "unknown packet type", "ping_type": "unknown ping type"}
	eachVector(t, "malformed.json", func(t *testing.T, v vector) {
		s := newSide(t, v.config())
		got, err := s.receive(v.Wire)
		if len(got) > 0 || len(s.send()) > 0 {
			t.Errorf("delivered or answered: %+v", got)
		}
		if v.Error == "truncated" {
			if err != nil || s.Pending() != len(v.Wire) {
				t.Errorf("got %v with %d bytes pending, want a wait for more", err, s.Pending())
			}
		} else if err == nil || causes[v.Error] == "" || !strings.Contains(err.Error(), causes[v.Error]) {
			t.Errorf("got %v, want the cause %s", err, v.Error)
		}
	})
}

func TestOtherByteOrderIsNamed(t *testing.T) {
	eachVector(t, "packets.json", func(t *testing.T, v vector) {
		other := v.config()
		other.LittleEndian = !other.LittleEndian
		s := newSide(t, other)
		_, err := s.receive(v.Wire)
		theirs := v.ByteOrder
		if v.Fields.Type == "ping" { // reads the same either way, but its pong does not
			theirs = map[string]string{"big": "little", "little": "big"}[theirs]
			_, err = newSide(t, v.config()).receive(s.send())
		}
		if !errors.Is(err, dmtp.ErrByteOrder) || !strings.Contains(err.Error(), "it is "+theirs+"-endian") {
			t.Errorf("got %v, want an error naming %s-endian", err, theirs)
		}
	})
}
