package codectest

import (
	"bytes"
	"context"
	"errors"
	"strings"
	"testing"

	"github.com/framewire-go/framewire/codec"
	"github.com/framewire-go/framewire/pool"
)

// flaw is the one mistake that a toy Codec or Layer makes.
type flaw string

type note struct {
	urgent bool
	text   []byte
}

// toyCodec frames a note as: size of the whole frame, urgent, a spare byte, text.
// A lone zero byte is a ping.
type toyCodec struct {
	flaw    flaw
	scratch []byte
	waited  int
	sent    byte
}

const toyHeader = 3

func (c *toyCodec) Decode(src []byte, m *note) (int, bool, error) {
	size := int(src[0])
	switch {
	case size == 0 && c.flaw != "chokes on its ping":
		return 1, false, nil
	case size < toyHeader && c.flaw != "trusts the length":
		return 0, false, errors.New("bad size")
	case len(src) < size:
		return c.incomplete(src, m)
	}
	if c.flaw == "fails on one cut" && c.waited == 1 && size == 8 && len(src) > 8 {
		return 0, false, errors.New("lost its place")
	}
	if c.flaw == "keeps the old address" && c.scratch != nil {
		src[1] = c.scratch[0] - src[0] + src[1]
	}
	c.waited = 0
	if src[1] == 1 || c.flaw != "leaves a field" {
		m.urgent = src[1] == 1
	}
	m.text = src[toyHeader:size]
	switch c.flaw {
	case "keeps the old address":
		c.scratch = nil
	case "reuses memory":
		c.scratch = append(c.scratch[:0], m.text...)
		m.text = c.scratch
	case "allocates":
		m.text = bytes.Clone(m.text)
	case "takes too much":
		size++
	case "takes the whole read":
		size = len(src)
	}
	return size, true, nil
}

func (c *toyCodec) incomplete(src []byte, m *note) (int, bool, error) {
	c.waited++
	switch c.flaw {
	case "fails when short":
		return 0, false, errors.New("short")
	case "delivers a part":
		*m = note{}
		return len(src), true, nil
	case "keeps the old address":
		c.scratch = src
	}
	return 0, false, nil
}

func (c *toyCodec) Encode(dst *pool.Buffer, m note) error {
	header := dst.Extend(toyHeader)
	header[0], header[1] = byte(toyHeader+len(m.text)), 0
	if m.urgent {
		header[1] = 1
	}
	if c.flaw != "leaks a byte" {
		header[2] = 0
	}
	if c.flaw == "counts its messages" {
		c.sent++
		header[2] = c.sent
	}
	if c.flaw == "writes at the front" {
		dst.Bytes()[2] = 0
	}
	dst.Append(m.text)
	return nil
}

func (c *toyCodec) Encoded(m note) []byte {
	if c.flaw == "wrong verbatim form" {
		return m.text
	}
	return nil
}

func (c *toyCodec) EncodeHead(dst *pool.Buffer, m note) ([]byte, error) {
	err := c.Encode(dst, m)
	if c.flaw != "repeats its payload" {
		dst.Truncate(dst.Len() - len(m.text))
	}
	return m.text, err
}

func (*toyCodec) Stateless() bool { return true }

func (*toyCodec) Ping(dst *pool.Buffer) { dst.Append([]byte{0}) }

func (c *toyCodec) Close(dst *pool.Buffer, _ codec.Reason, _ error) {
	if c.flaw == "chokes on its close" {
		dst.Append([]byte{1})
	}
}

// toyLayer exchanges greetings, computes, and then adds each byte's position to it.
type toyLayer struct {
	flaw              flaw
	greeted, computed bool
	in, out           byte
	kept              []byte
}

const greeting = "hello"

func (l *toyLayer) Handshake(dst *pool.Buffer, src []byte) (int, codec.Step, error) {
	if !l.greeted {
		l.greeted = true
		dst.Append([]byte(greeting))
	}
	switch {
	case l.computed:
		return 0, codec.Established, nil
	case len(src) == 0, l.flaw == "never finishes":
		return 0, codec.NeedInput, nil
	case len(src) >= len(greeting):
		return len(greeting), codec.NeedCompute, nil
	case l.flaw == "needs its greeting whole":
		return 0, codec.NeedInput, errors.New("short greeting")
	}
	return 0, codec.NeedInput, nil
}

func (l *toyLayer) Compute(context.Context) error {
	l.computed = true
	return nil
}

func (l *toyLayer) Open(src []byte) ([]byte, int, error) {
	if l.flaw == "restarts on each read" {
		l.in = 0
	}
	for i := range src {
		src[i] -= l.in
		l.in++
	}
	return src, len(src), nil
}

func (l *toyLayer) Seal(buf *pool.Buffer) error {
	switch l.flaw {
	case "restarts on each read":
		l.out = 0
	case "allocates in Seal":
		l.kept = bytes.Clone(buf.Bytes())
	}
	for i := range buf.Bytes() {
		buf.Bytes()[i] += l.out
		l.out++
	}
	return nil
}

func toy(f flaw, layers int) Config[note] {
	c := Config[note]{Messages: []note{{true, []byte("first")}, {}, {false, []byte("third")}}}
	c.Protocol.NewCodec = func(codec.Env) codec.Codec[note] { return &toyCodec{flaw: f} }
	for range layers {
		c.Protocol.Layers = append(c.Protocol.Layers, func(codec.Env) codec.Layer { return &toyLayer{flaw: f} })
	}
	return c
}

func TestSoundProtocolPasses(t *testing.T) {
	for layers := range 3 {
		if err := Check(toy("", layers)); err != nil {
			t.Errorf("%d layers: %v", layers, err)
		}
	}
}

func TestEachFlawIsCaught(t *testing.T) {
	for f, want := range map[flaw]string{
		"leaves a field":           "round trip: Messages[1] was sent as",
		"reuses memory":            "round trip: in one batch: Messages[0] was sent as",
		"takes the whole read":     "round trip: in one batch: Messages[1] never arrived",
		"takes too much":           "round trip: decoding Messages[0]: impossible result",
		"chokes on its ping":       "round trip: between pings",
		"chokes on its close":      "round trip: before a close",
		"counts its messages":      "stateless: Messages[",
		"repeats its payload":      "stateless: Messages[0]: the two parts from EncodeHead differ",
		"leaks a byte":             "encoding: Messages[0]: byte 2 is reserved but never written",
		"writes at the front":      "encoding: Messages[0]: what was already in dst has changed",
		"wrong verbatim form":      "encoding: Messages[0]: the result of Encoded differs",
		"keeps the old address":    "every split: one byte at a time",
		"fails on one cut":         "every split: cut at byte 1:",
		"needs its greeting whole": "every split: one byte at a time: handshake",
		"restarts on each read":    "every split: one byte at a time",
		"fails when short":         "truncation: Messages[0], after 1 of its 8 bytes: decoding",
		"delivers a part":          "truncation: Messages[0], after 1 of its 8 bytes",
		"trusts the length":        "damage: byte 0 of Messages set to 0x00: panic",
		"allocates":                "allocation: 4 for 6 messages",
		"allocates in Seal":        "allocation: 2 for 6 messages",
		"never finishes":           "connecting: the handshake never ends",
	} {
		if raceDetector && strings.HasPrefix(want, "allocation") {
			continue
		}
		if err := Check(toy(f, 1)); err == nil || !strings.Contains(err.Error(), "codectest: "+want) {
			t.Errorf("a protocol that %s: got %v, want %q", f, err, want)
		}
	}
}

func TestConfig(t *testing.T) {
	for name, c := range map[string]struct {
		change func(*Config[note])
		want   string
	}{
		"no messages":    {func(c *Config[note]) { c.Messages = nil }, "Messages is empty"},
		"no codec":       {func(c *Config[note]) { c.Protocol.NewCodec = nil }, "no NewCodec"},
		"bad settings":   {func(c *Config[note]) { c.Client.Err = errors.New("no key") }, "client: no key"},
		"negative limit": {func(c *Config[note]) { c.MaxMessageSize = -1 }, "negative"},
		"own Equal":      {func(c *Config[note]) { c.Equal = func(_, _ *note) bool { return false } }, "Messages[0] was sent"},
		"own Replies":    {func(c *Config[note]) { c.Replies = []note{{text: make([]byte, 254)}} }, "decoding Replies[0]"},
	} {
		config := toy("", 0)
		c.change(&config)
		if err := Check(config); err == nil || !strings.Contains(err.Error(), c.want) {
			t.Errorf("%s: got %v, want %q", name, err, c.want)
		}
	}
	config := toy("allocates", 0)
	config.MayAllocate = true
	if err := Check(config); err != nil {
		t.Errorf("MayAllocate: %v", err)
	}
}

func TestFuzzPropertiesCatchFlaws(t *testing.T) {
	stream := []byte("\x04\x01\x00a\x04\x00\x00b")
	for f, want := range map[flaw]string{
		"":                     "",
		"fails when short":     "but \"decoding",
		"takes the whole read": "arrived after the last",
		"leaves a field":       "was sent as",
		"takes too much":       "impossible result",
	} {
		c, err := newChecker(toy(f, 0))
		if err != nil {
			t.Fatal(err)
		}
		if err := c.survive(0, 1, stream); (err == nil) != (want == "") || err != nil && !strings.Contains(err.Error(), want) {
			t.Errorf("a protocol that %s: got %v, want %q", f, err, want)
		}
	}
}

func TestDeepEqual(t *testing.T) {
	type message struct {
		frames [][]byte
		tags   map[string]int
		next   *int
		cause  error
	}
	if !deepEqual(&message{frames: [][]byte{nil}, next: new(1)}, &message{frames: [][]byte{{}}, tags: map[string]int{}, next: new(1)}) {
		t.Error("nil differs from empty")
	}
	distinct := []message{
		{}, {frames: [][]byte{nil}}, {frames: [][]byte{{1}}}, {next: new(0)}, {next: new(1)},
		{tags: map[string]int{"a": 0}}, {tags: map[string]int{"b": 0}}, {cause: context.Canceled}, {cause: context.DeadlineExceeded},
	}
	for i := range distinct {
		for j := range distinct {
			if got := deepEqual(&distinct[i], &distinct[j]); got != (i == j) {
				t.Errorf("deepEqual(%+v, %+v) = %t", distinct[i], distinct[j], got)
			}
		}
	}
}
