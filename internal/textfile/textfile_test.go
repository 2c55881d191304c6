package textfile

import (
	"bytes"
	"encoding/binary"
	"strings"
	"testing"
	"unicode/utf16"
	"unicode/utf8"
)

func encode[U uint16 | rune](t *testing.T, order binary.ByteOrder, units []U) []byte {
	t.Helper()
	raw, err := binary.Append(nil, order, units)
	if err != nil {
		t.Fatal(err)
	}
	return raw
}

func TestEveryFormGivesTheSameText(t *testing.T) {
	const want = "topic: café\n\nkey: 𝄞 ok\n"
	for _, mark := range []string{"", byteOrderMark} {
		for _, lineEnd := range []string{"\n", "\r\n", "\r", "\r\r\n"} {
			text := mark + strings.ReplaceAll(want, "\n", lineEnd)
			for name, raw := range map[string][]byte{
				"UTF-8":    []byte(text),
				"UTF-16LE": encode(t, binary.LittleEndian, utf16.Encode([]rune(text))),
				"UTF-16BE": encode(t, binary.BigEndian, utf16.Encode([]rune(text))),
				"UTF-32LE": encode(t, binary.LittleEndian, []rune(text)),
				"UTF-32BE": encode(t, binary.BigEndian, []rune(text)),
			} {
				before := bytes.Clone(raw)
				if got, err := Decode(raw); err != nil || string(got) != want {
					t.Errorf("%s, mark %q, line end %q: got %q, %v", name, mark, lineEnd, got, err)
				}
				if !bytes.Equal(raw, before) {
					t.Errorf("%s, mark %q, line end %q: Decode changed its input", name, mark, lineEnd)
				}
				if got, err := DecodeInPlace(before); err != nil || string(got) != want {
					t.Errorf("%s, mark %q, line end %q, in place: got %q, %v", name, mark, lineEnd, got, err)
				}
			}
		}
	}
}

func TestJoinedFilesLoseTheirMarks(t *testing.T) {
	if got, err := Decode([]byte("\uFEFFa\r\n\uFEFFb\r\n")); err != nil || string(got) != "a\nb\n" {
		t.Errorf("got %q, %v", got, err)
	}
}

func TestInvalidText(t *testing.T) {
	for _, c := range []struct{ raw, cause, lossy string }{
		{"a\ncaf\xe9\n", "line 2 is not valid UTF-8", "a\ncaf\uFFFD\n"},
		{"\xff\xfea\x00b", "line 1 is not valid UTF-16", "a\uFFFD"},
		{"\xff\xfe\n\x00\x00\xd8a\x00", "line 2 is not valid UTF-16", "\n\uFFFDa"},
		{"\x00\x00\xfe\xff\x00\x11\x00\x00", "line 1 is not valid UTF-32", "\uFFFD"},
	} {
		if _, err := Decode([]byte(c.raw)); err == nil || !strings.Contains(err.Error(), c.cause) {
			t.Errorf("Decode(%q): %v, want %q", c.raw, err, c.cause)
		}
		if got := DecodeLossy([]byte(c.raw)); string(got) != c.lossy {
			t.Errorf("DecodeLossy(%q) = %q, want %q", c.raw, got, c.lossy)
		}
	}
}

func FuzzDecode(f *testing.F) {
	f.Add([]byte("a\r\nb"))
	f.Add([]byte("\xff\xfea\x00\x34\xd8\x1e\xdd"))
	f.Fuzz(func(t *testing.T, raw []byte) {
		lossy := DecodeLossy(raw)
		if !utf8.Valid(lossy) || bytes.ContainsRune(lossy, '\r') {
			t.Fatalf("not normalised: %q", lossy)
		}
		if text, err := Decode(raw); err == nil && !bytes.Equal(text, lossy) {
			t.Fatalf("Decode gives %q, DecodeLossy %q", text, lossy)
		}
		if text, err := DecodeInPlace(bytes.Clone(raw)); err == nil && !bytes.Equal(text, lossy) {
			t.Fatalf("DecodeInPlace gives %q, DecodeLossy %q", text, lossy)
		}
	})
}

func TestPrintable(t *testing.T) {
	if got, want := Printable("café \x1b[2J\n"), "café \uFFFD[2J\uFFFD"; got != want {
		t.Errorf("got %q, want %q", got, want)
	}
}
