package codectest

import (
	"bytes"
	"slices"
	"strings"
	"testing"

	"github.com/framewire-go/framewire/codec"
	"github.com/framewire-go/framewire/pool"
)

type sentence struct {
	words [][]byte
	loud  bool // it ends in an exclamation mark
}

// wordCodec frames a sentence as a line of words. An empty line is a ping.
type wordCodec struct {
	flaw      flaw
	scratch   [][]byte
	ring      [8][][]byte
	calls     int
	last      *sentence
	waited    bool
	expansion pool.Buffer
}

func (c *wordCodec) Decode(src []byte, m *sentence) (int, bool, error) {
	end := bytes.IndexByte(src, '\n')
	if c.last != nil && c.flaw == "clears its last message on a ping" && end == 0 {
		clear(c.last.words)
	}
	if end <= 0 {
		c.waited = end < 0
		return end + 1, false, nil
	}
	var words [][]byte
	switch {
	case c.flaw == "reuses its message's slice":
		words = m.words[:0]
	case c.flaw == "reuses its own slice", c.flaw == "reuses its own slice after a wait" && c.waited:
		words = c.scratch[:0]
	case c.flaw == "reuses a ring":
		words = c.ring[c.calls%len(c.ring)][:0]
	}
	*m = sentence{slices.AppendSeq(words, bytes.FieldsSeq(c.expand(src[:end]))), src[end-1] == '!'}
	c.scratch, c.ring[c.calls%len(c.ring)], c.last, c.waited = m.words, m.words, m, false
	c.calls++
	return end + 1, true, nil
}

func (c *wordCodec) expand(line []byte) []byte {
	switch c.flaw {
	case "expands":
		c.expansion = pool.Buffer{}
	case "expands over its last message":
		c.expansion.Reset()
	default:
		return line
	}
	c.expansion.Append(line)
	return c.expansion.Bytes()
}

func (c *wordCodec) Expansion() *pool.Buffer {
	if c.flaw == "hides its expansion" {
		return new(pool.Buffer)
	}
	return &c.expansion
}

func (c *wordCodec) Finish(src []byte, m *sentence) (bool, error) {
	loud := src[len(src)-1] == '!' || m.loud && c.flaw == "finishes half a message"
	var words [][]byte
	switch c.flaw {
	case "finishes in its last message":
		words = c.scratch[:0]
	case "finishes blindly":
		_ = src[1]
	}
	*m = sentence{slices.AppendSeq(words, bytes.FieldsSeq(src)), loud}
	return true, nil
}

func (c *wordCodec) Encode(dst *pool.Buffer, m sentence) error {
	if c.flaw == "encodes in its last message" {
		clear(c.scratch)
	}
	dst.Append(append(bytes.Join(m.words, []byte(" ")), '\n'))
	return nil
}

func (*wordCodec) Ping(dst *pool.Buffer) { dst.Append([]byte("\n")) }

func sentences(f flaw, lines ...string) Config[sentence] {
	c := Config[sentence]{MayAllocate: true}
	c.Protocol.NewCodec = func(codec.Env) codec.Codec[sentence] { return &wordCodec{flaw: f} }
	for _, line := range lines {
		c.Messages = append(c.Messages, sentence{bytes.Fields([]byte(line)), strings.HasSuffix(line, "!")})
	}
	return c
}

func TestMessagesMustOutlastLaterCalls(t *testing.T) {
	for f, want := range map[flaw]string{
		"":                                  "",
		"reuses its message's slice":        "", // the engine hands over a zero message if the last is in use
		"expands":                           "",
		"reuses its own slice":              "lifetime: Messages[0] was sent as",
		"reuses its own slice after a wait": "lifetime: Messages[0] was sent as",
		"reuses a ring":                     "lifetime: Messages[0] was sent as",
		"clears its last message on a ping": "lifetime: Messages[0] was sent as",
		"encodes in its last message":       "lifetime: Messages[2] was sent as",
		"expands over its last message":     "lifetime: with the storage",
		"hides its expansion":               "lifetime: the result of Expansion is not the same",
		"finishes half a message":           "end of stream: after 8 bytes of Messages: the result of Finish",
		"finishes in its last message":      "end of stream: after 8 bytes of Messages: Messages[0] was sent as",
		"finishes blindly":                  "end of stream: panic",
	} {
		err := Check(sentences(f, "set a!", "get b", "del c"))
		if (err == nil) != (want == "") || err != nil && !strings.Contains(err.Error(), "codectest: "+want) {
			t.Errorf("a Codec that %s: got %v, want %q", f, err, want)
		}
	}
}

func TestOneSampleDoesNotHideReusedMemory(t *testing.T) {
	if err := Check(sentences("reuses its own slice", "get a")); err == nil || !strings.Contains(err.Error(), "lifetime") {
		t.Errorf("got %v", err)
	}
}

func TestFuzzCallsFinish(t *testing.T) {
	c, err := newChecker(sentences("finishes half a message", "a"))
	if err != nil {
		t.Fatal(err)
	}
	if err := c.survive(0, 1, []byte("a!\nb")); err == nil || !strings.Contains(err.Error(), "Finish") {
		t.Errorf("got %v", err)
	}
}

// boundCodec works only once it has been given a Layer that has had its handshake.
type boundCodec struct{ *toyCodec }

func (c *boundCodec) Bind(layers []codec.Layer) {
	if layers[0].(*toyLayer).computed {
		c.toyCodec = new(toyCodec)
	}
}

func TestBinderGetsItsLayersInEveryCheck(t *testing.T) {
	c := toy("", 1)
	c.Protocol.NewCodec = func(codec.Env) codec.Codec[note] { return new(boundCodec) }
	if err := Check(c); err != nil {
		t.Error(err)
	}
}
