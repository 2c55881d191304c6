package datagram

import (
	"errors"
	"fmt"
	"io"
	"slices"
	"testing"

	"github.com/framewire-go/framewire/codec"
	"github.com/framewire-go/framewire/codec/dmtp"
	"github.com/framewire-go/framewire/codec/dtronix"
	"github.com/framewire-go/framewire/codec/resp"
	"github.com/framewire-go/framewire/pool"
)

const testLimit = 16

// decodeAll describes all that comes of one datagram.
func decodeAll[M any](cs *Coders[M], data []byte, show func(*M) string) (got []string) {
	c := cs.Get()
	defer c.Release()
	for c.Begin(slices.Clone(data)); ; {
		m, err := c.Next()
		if m == nil {
			return append(got, fmt.Sprintf("%v, answered %q", err, c.Output.Bytes()))
		}
		got = append(got, show(m))
	}
}

// independent checks that the second datagram is decoded as if the first had never come.
func independent[M any](p codec.Protocol[M], show func(*M) string) func(t *testing.T, first, second []byte) {
	return func(t *testing.T, first, second []byte) {
		used, fresh := &Coders[M]{Protocol: p, MaxMessageSize: testLimit}, &Coders[M]{Protocol: p, MaxMessageSize: testLimit}
		decodeAll(used, first, show)
		if got, want := decodeAll(used, second, show), decodeAll(fresh, second, show); !slices.Equal(got, want) {
			t.Errorf("after %q, %q gives %q, want %q", first, second, got, want)
		}
	}
}

func showFrame(f *codec.Frame) string { return string(f.Payload) }

// plainWrapper is a user's Codec, which is no Restarter.
type plainWrapper struct{ codec.Codec[codec.Frame] }

func wrapped(p codec.Protocol[codec.Frame]) codec.Protocol[codec.Frame] {
	return codec.Wrap(p, func(inner codec.Codec[codec.Frame], _ codec.Env) codec.Codec[codec.Frame] { return plainWrapper{inner} })
}

func mapped(p codec.Protocol[codec.Frame]) codec.Protocol[codec.Frame] {
	return codec.Map(p, func(f codec.Frame) (codec.Frame, error) { return f, nil }, func(_ *pool.Buffer, f codec.Frame) (codec.Frame, error) { return f, nil })
}

// FuzzOneDatagramLeavesNoTraceInTheNext covers every protocol that datagrams can carry.
func FuzzOneDatagramLeavesNoTraceInTheNext(f *testing.F) {
	checks := map[string]func(*testing.T, []byte, []byte){
		"mq":   independent(dtronix.Plain(), func(m *dtronix.Message) string { return fmt.Sprintf("%q", slices.Collect(m.Frames())) }),
		"dmtp": independent(dmtp.Config{}.Protocol(), func(m *dmtp.Message) string { return fmt.Sprintf("%q %q", m.Event, m.Data) }),
		"resp": independent(resp.Protocol(), func(v *resp.Value) string { return v.String() }),
	}
	for name, p := range map[string]codec.Protocol[codec.Frame]{
		"raw": codec.Raw(), "line": codec.Line(), "last line": codec.LineOrEOF(), "syslog": codec.Syslog(), "decimal": codec.DecimalLength(" ", ""),
		"markers": codec.Markers("<", ">"), "length": codec.LengthPrefix{Size: 1}.Protocol(),
		"skipping lines": codec.SkipOversized(codec.LineOrEOF(), nil), "skipping syslog": codec.SkipOversized(codec.Syslog(), nil),
		"mapped": mapped(codec.LineOrEOF()), "wrapped": wrapped(codec.LineOrEOF()), "mapped and wrapped": mapped(wrapped(codec.LineOrEOF())),
	} {
		checks[name] = independent(p, showFrame)
	}
	samples := []string{
		"a\nb\n", "half a line", "a line that is over the size limit", "one more that is over the limit\nnext\n", "99 counted and cut short, and over the limit", "1 a\n", "<a>", "<unfinished",
		"*2\r\n$1\r\na\r\n", "*1\r\n$1\r\nb\r\n", "DMTP\x00\x00\x00\x00\x00\x00\x00\x07", "\x02\x01\x00a", "\x03\x01\x00b",
	}
	for _, first := range samples {
		for _, second := range samples {
			f.Add([]byte(first), []byte(second))
		}
	}
	f.Fuzz(func(t *testing.T, first, second []byte) {
		for name, check := range checks {
			if check(t, first, second); t.Failed() {
				t.Fatalf("with %s", name)
			}
		}
	})
}

// framesThenEnd is a Codec that consumes a message's frames as they come. A full stop ends it.
type framesThenEnd struct {
	codec.Codec[codec.Frame]
	inside bool
}

func (c *framesThenEnd) Decode(src []byte, _ *codec.Frame) (n int, ok bool, err error) {
	c.inside = src[0] != '.'
	return 1, !c.inside, nil
}

func (c *framesThenEnd) Unfinished() bool { return c.inside }

func TestDatagramThatEndsBetweenTheFramesOfAMessage(t *testing.T) {
	cs := &Coders[codec.Frame]{Protocol: codec.Protocol[codec.Frame]{NewCodec: func(codec.Env) codec.Codec[codec.Frame] { return new(framesThenEnd) }}}
	c := cs.Get()
	c.Begin([]byte("ab.c"))
	if m, err := c.Next(); m == nil || err != nil {
		t.Fatalf("the first message gave %v, %v", m, err)
	}
	if m, err := c.Next(); m != nil || !errors.Is(err, io.ErrUnexpectedEOF) {
		t.Errorf("the unfinished one gave %v, %v", m, err)
	}
}
