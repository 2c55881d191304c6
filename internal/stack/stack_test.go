package stack

import (
	"bytes"
	"context"
	"errors"
	"io"
	"slices"
	"strings"
	"testing"

	"github.com/framewire-go/framewire/codec"
	"github.com/framewire-go/framewire/pool"
)

// greeting is a Layer whose handshake is one line.
type greeting struct{ calls int } // of Open and Seal

func (*greeting) Handshake(_ *pool.Buffer, src []byte) (int, codec.Step, error) {
	if end := bytes.IndexByte(src, '\n'); end >= 0 {
		return end + 1, codec.Established, nil
	}
	return 0, codec.NeedInput, nil
}

func (*greeting) Compute(context.Context) error { return nil }

func (g *greeting) Open(src []byte) ([]byte, int, error) {
	g.calls++
	return src, len(src), nil
}

func (g *greeting) Seal(*pool.Buffer) error {
	g.calls++
	return nil
}

type preamble struct{ greeting }

func (*preamble) Preamble() {}

type transparent struct{ greeting }

func (*transparent) Transparent() {}

func TestLayersWithOnlyAHandshake(t *testing.T) {
	// Each letter is a Layer: Preamble, Ordinary or Transparent.
	for kinds, wantEmpty := range map[string]bool{"P": true, "T": true, "PT": true, "OT": false, "POT": false, "TO": false} {
		stream := strings.Repeat("hello\n", len(kinds)) + "payload"
		for piece := 1; piece <= len(stream); piece++ {
			var makers []codec.NewLayer
			var listed []codec.Layer
			for _, kind := range kinds {
				layer := map[rune]codec.Layer{'P': new(preamble), 'O': new(greeting), 'T': new(transparent)}[kind]
				makers = append(makers, func(codec.Env) codec.Layer { return layer })
				if kind != 'P' {
					listed = append(listed, layer)
				}
			}
			s := New(codec.Env{}, makers)
			var wire pool.Buffer
			var got []byte
			for chunk := range slices.Chunk([]byte(stream), piece) {
				plain, err := s.Feed(&wire, chunk)
				if err != nil {
					t.Fatal(err)
				}
				got = append(got, plain...)
				s.Trim()
			}
			wire.Append([]byte("reply"))
			if _, err := s.Prepare(&wire); err != nil {
				t.Fatal(err)
			}
			if _, storage := s.Held(); string(got) != "payload" || !s.Established() || s.Empty() != wantEmpty || storage != 0 {
				t.Errorf("%s in pieces of %d: got %q, established %t, empty %t, %d bytes held", kinds, piece, got, s.Established(), s.Empty(), storage)
			}
			if !slices.Equal(s.Layers(), listed) {
				t.Errorf("%s: Layers is %v, want %v", kinds, s.Layers(), listed)
			}
			if kinds[len(kinds)-1] == 'T' && listed[len(listed)-1].(*transparent).calls > 0 {
				t.Errorf("%s: bytes still pass through the retired Layer", kinds)
			}
		}
	}
}

// closer is a Transparent Layer that says whether its close is final.
type closer struct {
	transparent
	final bool
}

func (c *closer) CloseIsFinal() bool { return c.final }

func TestCloseIsFinalIfAnyLayerSaysSo(t *testing.T) {
	// Each letter is a Layer: Ordinary, Final or with a Half-close. The last two retire if they are innermost.
	for kinds, want := range map[string]bool{"": false, "O": false, "H": false, "F": true, "OF": true, "FO": true, "HF": true, "FH": true} {
		var makers []codec.NewLayer
		for _, kind := range kinds {
			layer := map[rune]codec.Layer{'O': new(greeting), 'F': &closer{final: true}, 'H': new(closer)}[kind]
			makers = append(makers, func(codec.Env) codec.Layer { return layer })
		}
		s := New(codec.Env{}, makers)
		before := s.CloseIsFinal()
		if _, err := s.Feed(new(pool.Buffer), []byte(strings.Repeat("hello\n", len(kinds)))); err != nil {
			t.Fatal(err)
		}
		s.Trim()
		if after := s.CloseIsFinal(); before != want || after != want {
			t.Errorf("%q: CloseIsFinal is %t before the handshake and %t after it, want %t", kinds, before, after, want)
		}
	}
}

// failing is a Layer that finds a fault at the end of its first input.
type failing struct{ greeting }

func (f *failing) Open(src []byte) ([]byte, int, error) {
	f.calls++
	return src[:len(src)-1], len(src) - 1, io.ErrUnexpectedEOF
}

// stepping is a Carrier that opens one byte at a time.
type stepping struct {
	greeting
	Carrier
	backlog bool
}

func (s *stepping) Open(src []byte) ([]byte, int, error) {
	s.backlog = len(src) > 1
	return src[:1], 1, nil
}

func (s *stepping) Backlog() bool { return s.backlog }

func TestAnErrorWaitsBehindTheBacklog(t *testing.T) {
	outer := new(failing)
	s := New(codec.Env{}, []codec.NewLayer{func(codec.Env) codec.Layer { return outer }, func(codec.Env) codec.Layer { return new(stepping) }})
	var steps []string
	err := s.Drive(t.Context(), new(pool.Buffer), []byte("hello\nhello\nabc!"), func(plain []byte) { steps = append(steps, string(plain)) })
	if !slices.Equal(steps, []string{"a", "b", "c"}) || !errors.Is(err, io.ErrUnexpectedEOF) || outer.calls != 1 {
		t.Errorf("got %q, %v, after %d calls of the Layer that failed", steps, err, outer.calls)
	}
}
