package input

import (
	"fmt"
	"strings"
	"testing"

	"github.com/framewire-go/framewire/codec"
	"github.com/framewire-go/framewire/internal/poison"
	"github.com/framewire-go/framewire/internal/testkit/expect"
)

func TestDecode(t *testing.T) {
	for src, want := range map[string]struct {
		delivered string
		Decoded
	}{
		"":               {},
		"a":              {},
		"a\nb\nc":        {"ab", Decoded{Consumed: 4, Messages: 2}},
		"\n\na\n\n":      {"a", Decoded{Consumed: 5, Messages: 1}},
		"a\n!\nb\n":      {"a", Decoded{Consumed: 6, Messages: 1, Err: errMalformed}},
		"stop\nb\n":      {"stop", Decoded{Consumed: 5, Messages: 1, Stopped: true}},
		"stop\n":         {"stop", Decoded{Consumed: 5, Messages: 1}},
		"a\nrefuse\nb\n": {"arefuse", Decoded{Consumed: 9, Messages: 2, Stopped: true, Refusal: errApp}},
		"refuse\n":       {"refuse", Decoded{Consumed: 7, Messages: 1, Refusal: errApp}},
	} {
		var gate Gate
		var slot, delivered string
		var got Decoded
		Decode(&got, lines{}, []byte(src), &slot, &gate, &delivered, func(to *string, m *string) error {
			*to += *m
			expect.Equal(t, "the message is in the slot", m == &slot, !poison.Enabled)
			gate.Set(*m == "stop")
			if *m == "refuse" {
				return errApp
			}
			return nil
		})
		expect.Equal(t, fmt.Sprintf("the result for %q", src), got, want.Decoded)
		expect.Equal(t, "delivered", delivered, want.delivered)
		expect.Equal(t, "left in the slot", slot, "")
	}
}

func TestCollect(t *testing.T) {
	for src, want := range map[string]struct {
		kept string
		Decoded
	}{
		"a":             {},
		"\na\n\nb\nc":   {"ab", Decoded{Consumed: 6, Messages: 2, Waiting: 2}},
		"a\n!\nb\n":     {"a", Decoded{Consumed: 6, Messages: 1, Waiting: 1, Err: errMalformed}},
		"a\nb\nc\n":     {"abc", Decoded{Consumed: 6, Messages: 3, Waiting: 3}},
		"a\nb\nc\nd\n":  {"abc", Decoded{Consumed: 6, Messages: 3, Waiting: 3, Stopped: true}},
		"a\nreply\nb\n": {"ab", Decoded{Consumed: 10, Messages: 3, Waiting: 2}},
		"stop\nb\n":     {"stop", Decoded{Consumed: 5, Messages: 1, Waiting: 1, Stopped: true}},
		"stop\n":        {"stop", Decoded{Consumed: 5, Messages: 1, Waiting: 1}},
	} {
		sifts := []func(*string) (keep, stop bool){func(m *string) (keep, stop bool) { return *m != "reply", *m == "stop" }}
		if !strings.Contains(src, "p") {
			sifts = append(sifts, nil)
		}
		for _, sift := range sifts {
			var got Decoded
			slots := make([]string, 3)
			kept := Collect(&got, lines{}, []byte(src), slots, sift)
			expect.Equal(t, fmt.Sprintf("the result for %q", src), got, want.Decoded)
			expect.Equal(t, "kept", strings.Join(slots[:kept], ""), want.kept)
		}
	}
}

func TestOnlyLentBytesArePoisoned(t *testing.T) {
	src := []byte("a\nb")
	Collect(new(Decoded), lines{}, src, make([]string, 2), nil)
	expect.Equal(t, "the bytes of a message that is kept", string(src), "a\nb")
	Decode(new(Decoded), lines{}, src, new(string), new(Gate), 0, func(int, *string) error { return nil })
	expect.Equal(t, "the message is poisoned", src[0] == poison.Byte, poison.Enabled)
	expect.Equal(t, "the unfinished byte", src[2], 'b')
}

// liar is a Codec that always gives the same result.
type liar struct {
	codec.Codec[string]
	n  int
	ok bool
}

func (l liar) Decode([]byte, *string) (int, bool, error) { return l.n, l.ok, nil }

func TestAnImpossibleResultNamesTheCodec(t *testing.T) {
	for _, l := range []liar{{n: -1}, {n: 0, ok: true}, {n: 4}, {n: 4, ok: true}} {
		func() {
			defer func() {
				if message := fmt.Sprint(recover()); !strings.Contains(message, "input.liar.Decode returned") {
					t.Errorf("%+v: the panic is %s", l, message)
				}
			}()
			Decode(new(Decoded), l, []byte("abc"), new(string), new(Gate), 0, func(int, *string) error { return errApp })
		}()
	}
}

func TestAGateOpensAgain(t *testing.T) {
	var g Gate
	for _, stopped := range []bool{true, true, false, false, true} {
		g.Set(stopped)
		expect.Equal(t, "stopped", g.Stopped(), stopped)
	}
}
