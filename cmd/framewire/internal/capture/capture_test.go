package capture

import (
	"bufio"
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"strings"
	"testing"
	"testing/iotest"
	"unicode"
	"unicode/utf8"

	"github.com/framewire-go/framewire/codec"
	"github.com/framewire-go/framewire/pool"
)

// blockLayer has the handshake "HI", then blocks of a tag and three bytes. The
// tag is '+' for content, '~' for content that is continued, or '.' to close.
type blockLayer struct{ computed, continued bool }

func (l *blockLayer) Handshake(_ *pool.Buffer, src []byte) (int, codec.Step, error) {
	switch {
	case l.computed:
		return 0, codec.Established, nil
	case len(src) < 2:
		return 0, codec.NeedInput, nil
	case string(src[:2]) != "HI":
		return 0, codec.NeedInput, errors.New("no greeting")
	}
	return 2, codec.NeedCompute, nil
}

func (l *blockLayer) Compute(context.Context) error { l.computed = true; return nil }
func (l *blockLayer) Seal(*pool.Buffer) error       { return nil }
func (l *blockLayer) Unfinished() bool              { return l.continued }

func (l *blockLayer) Open(src []byte) (plain []byte, n int, err error) {
	for plain = src[:0]; len(src)-n >= 4; n += 4 {
		switch tag := src[n]; tag {
		case '+', '~':
			l.continued = tag == '~'
			plain = append(plain, src[n+1:n+4]...)
		case '.':
			return plain, n + 4, codec.ErrPeerClosed
		default:
			return plain, n, errors.New("bad tag")
		}
	}
	return plain, n, nil
}

func printer(layered bool) Printer[codec.Frame] {
	p := Printer[codec.Frame]{Protocol: codec.Line(), MaxMessageSize: 8, Describe: func(l *Line, f *codec.Frame) error {
		l.Text("text", string(f.Payload))
		return nil
	}}
	if layered {
		p.Protocol.Layers = []codec.NewLayer{func(codec.Env) codec.Layer { return &blockLayer{} }}
	}
	return p
}

func printed(t *testing.T, layered bool, r io.Reader) (lines, failure string) {
	var out strings.Builder
	if err := printer(layered).Print(t.Context(), &out, r); err != nil {
		failure = err.Error()
	}
	return out.String(), failure
}

func TestOffsets(t *testing.T) {
	const handshake = `{"offset":0,"size":2,"type":"handshake","bytes":"4849"}` + "\n"
	plain := func(offset int, text string) string {
		return fmt.Sprintf(`{"offset":%d,"size":%d,"text":%q}`+"\n", offset, len(text)+1, text)
	}
	inner := func(offset, decrypted int, text string) string {
		return strings.Replace(plain(offset, text), ",", fmt.Sprintf(`,"decrypted_offset":%d,`, decrypted), 1)
	}
	for _, c := range []struct {
		layered                bool
		stream, lines, failure string
	}{
		{false, "", "", ""},
		{false, "a\n\nbc\n", plain(0, "a") + plain(2, "") + plain(3, "bc"), ""},
		{false, "a\nbc", plain(0, "a"), "offset 2: truncated: the stream ends inside a message, at offset 4"},
		{false, "a\n123456789\n", plain(0, "a"), "offset 2: codec: message too large"},
		{true, "", "", ""},
		{true, "H", "", "offset 0: truncated: the stream ends inside the handshake, at offset 1"},
		{true, "HO", "", "offset 0: no greeting"},
		{true, "HI+a\nb+cde+\nf\n", handshake + inner(2, 0, "a") + inner(2, 2, "bcde") + inner(10, 7, "f"), ""},
		{true, "HI+ab\n+c\nd+efg", handshake + inner(2, 0, "ab") + inner(6, 3, "c"), "offset 6 (decrypted offset 5): truncated"},
		{true, "HI+ab\n+c", handshake + inner(2, 0, "ab"), "offset 6: truncated: the stream ends inside an encrypted record"},
		{true, "HI~ab\n", handshake + inner(2, 0, "ab"), "offset 6: truncated"},
		{true, "HI+ab\n?abc", handshake + inner(2, 0, "ab"), "offset 6: bad tag"},
		{true, "HI....xyz", handshake + `{"offset":2,"type":"close"}` + "\n" + `{"offset":6,"size":3,"type":"skipped"}` + "\n", ""},
		{true, "HI+abc....", handshake + `{"offset":6,"type":"close"}` + "\n", "offset 2 (decrypted offset 0): truncated"},
	} {
		for cut := range len(c.stream) + 1 {
			lines, failure := printed(t, c.layered, io.MultiReader(strings.NewReader(c.stream[:cut]), iotest.DataErrReader(strings.NewReader(c.stream[cut:]))))
			if lines != c.lines || !strings.HasPrefix(failure, c.failure) || (failure == "") != (c.failure == "") {
				t.Fatalf("%q cut at %d gave\n%s%s\nwant\n%s%s", c.stream, cut, lines, failure, c.lines, c.failure)
			}
		}
	}
}

func TestPrintsBeforeTheEndAndStopsWithTheContext(t *testing.T) {
	source, feed := io.Pipe()
	defer feed.Close()
	lines, out := io.Pipe()
	ctx, cancel := context.WithCancel(t.Context())
	done := make(chan error)
	go func() { done <- printer(false).Print(ctx, out, NewInput(ctx, source, Options{Hex: true})) }()

	fmt.Fprintln(feed, "61 0a")
	if line, err := bufio.NewReader(lines).ReadString('\n'); !strings.Contains(line, `"a"`) {
		t.Errorf("got %q, %v", line, err)
	}
	cancel()
	if err := <-done; err == nil || err.Error() != "offset 2: interrupted" {
		t.Errorf("got %v", err)
	}
}

func TestWriteFailure(t *testing.T) {
	closed, out := io.Pipe()
	closed.Close()
	if err := printer(false).Print(t.Context(), out, strings.NewReader("a\n")); !errors.Is(err, io.ErrClosedPipe) {
		t.Errorf("got %v", err)
	}
}

func FuzzText(f *testing.F) {
	f.Add("a\"\\\n\x1b[2J\x7f\u009b\u202e\U0001f600")
	f.Add("\xff")
	f.Fuzz(func(t *testing.T, text string) {
		line := Line{json: []byte("{")}
		line.Text("k", text)
		key, want := "k", text
		if !utf8.ValidString(text) {
			key, want = "k_hex", fmt.Sprintf("%x", text)
		}
		var got map[string]string
		if err := json.Unmarshal(append(line.json, '}'), &got); err != nil || got[key] != want || bytes.ContainsFunc(line.json, unicode.IsControl) {
			t.Errorf("%q became %q: %v", text, line.json, err)
		}
	})
}
