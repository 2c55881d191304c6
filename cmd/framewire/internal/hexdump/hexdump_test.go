package hexdump

import (
	"bytes"
	"encoding/hex"
	"io"
	"strings"
	"testing"
	"testing/iotest"
)

func read(text string) (string, error) {
	got, err := io.ReadAll(iotest.OneByteReader(NewReader(iotest.OneByteReader(strings.NewReader(text)))))
	return string(got), err
}

func TestPlain(t *testing.T) {
	const want = "\x00\x05\xab\xcd"
	for _, text := range []string{
		"0005abcd", "0005ABcd\n", "00 05 ab cd", "00:05:AB:CD", "00-05-AB-CD\r\n", "0005 abcd", "0x0005abcd",
		"0x00 0X05 0xab 0xcd", "0x000x050xab0xcd", "{0x0, 0x5, 0xab, 0xcd};", `"\x00\x05\xab\xcd"`,
		"\ufeff0005\r\n\r\nabcd\r\n", "00\r05\rab\rcd", "0005a\r\n  bcd", "00\u00a005\tab\u200bcd",
		"# a capture\n0005 # length\nabcd", "00: 05: ab: cd", "00\n    05\n    abcd\n", "\t0005\n\tabcd", "{\n\t0x00, 0x05,\n\t0xab, 0xcd\n}", "\x1b[1;32m00\x1b[0m05abcd",
		"\xff\xfe0\x000\x000\x005\x00\r\x00\n\x00a\x00b\x00c\x00d\x00", "\x000\x000\x000\x005\x00a\x00b\x00c\x00d",
	} {
		if got, err := read(text); got != want || err != nil {
			t.Errorf("%q gave %x, %v", text, got, err)
		}
	}
}

func TestDataThatLooksLikeAnOffset(t *testing.T) {
	for _, text := range []string{"0000 0001 0203", "00000000 05 06", "00000001  05 06", "0x0"} {
		want := strings.NewReplacer(" ", "", "x0", "0").Replace(text)
		if got, err := read(text); hex.EncodeToString([]byte(got)) != want || err != nil {
			t.Errorf("%q gave %x, %v", text, got, err)
		}
	}
}

func TestListings(t *testing.T) {
	// The text column of the last line reads as hex too.
	const want = "0123456789abcdef" + "0123456789abcdef" + "0123456789abcdef" + "ab cd ef 01"
	for name, text := range map[string]string{
		"xxd": `
00000000: 3031 3233 3435 3637 3839 6162 6364 6566  0123456789abcdef
00000010: 3031 3233 3435 3637 3839 6162 6364 6566  0123456789abcdef
00000020: 3031 3233 3435 3637 3839 6162 6364 6566  0123456789abcdef
00000030: 6162 2063 6420 6566 2030 31              ab cd ef 01
`,
		"hexdump -C": `
00000000  30 31 32 33 34 35 36 37  38 39 61 62 63 64 65 66  |0123456789abcdef|
*
00000030  61 62 20 63 64 20 65 66  20 30 31                 |ab cd ef 01|
0000003b
`,
		"od -Ax -tx1z": `
000000 30 31 32 33 34 35 36 37 38 39 61 62 63 64 65 66  >0123456789abcdef<
*
000030 61 62 20 63 64 20 65 66 20 30 31                 >ab cd ef 01<
00003b
`,
		"indented, with a gap before the text": `
    00000000  30 31 32 33 34 35 36 37  38 39 61 62 63 64 65 66   01234567 89abcdef
    00000010  30 31 32 33 34 35 36 37  38 39 61 62 63 64 65 66   01234567 89abcdef
    00000020  30 31 32 33 34 35 36 37  38 39 61 62 63 64 65 66   01234567 89abcdef
    00000030  61 62 20 63 64 20 65 66  20 30 31                  ab cd ef  01
`,
		"encoding/hex": hex.Dump([]byte(want)),
	} {
		for _, text := range []string{text, strings.ReplaceAll(text, "\n", "\r\n"), strings.ReplaceAll(text, " ", "\u00a0")} {
			if got, err := read(text); got != want || err != nil {
				t.Errorf("%s gave %q, %v", name, got, err)
			}
		}
	}
}

func TestMistakes(t *testing.T) {
	for _, c := range []struct{ text, before, err string }{
		{"0001\n02 0g", "000102", `line 2: 'g' in column 5 is not a hex digit`},
		{"00 1 02", "00", "line 1: an odd number of digits before column 5"},
		{"1\n2\n", "", "line 1: an odd number"},
		{"00012", "0001", "odd number"},
		{"00012\n", "0001", "end inside a byte"},
		{"\x04ECK5", "", "binary capture"},
		{"0000000 4504 4b43\n", "", "use hexdump -C"},
		{"0000000 04 45 43 4b\n", "", "od -Ax"},
		{"0000: 0001\n0004: 0405\n", "0001", "line 2: offset 4 where 2 should follow"},
		{"0000: 0001\nhello\n", "0001", "line 2: no offset"},
		{"0000: 0001 02zz\n", "0001", `"02zz" is not hex`},
		{"0000: 0001\n*\n", "0001", "repeats of *"},
		{"0000: 0001\n*\n0005: 00\n", "0001", "offset 5 where 2"},
	} {
		got, err := read(c.text)
		if hex.EncodeToString([]byte(got)) != c.before || err == nil || !strings.Contains(err.Error(), c.err) {
			t.Errorf("%q gave %x, %v; want %s, %s", c.text, got, err, c.before, c.err)
		}
	}
}

func TestLongLine(t *testing.T) {
	for _, unit := range []string{"ab", "0xab,\u00a0"} {
		got, err := io.ReadAll(NewReader(strings.NewReader(strings.Repeat(unit, 3*maxPiece) + "\n?")))
		if !bytes.Equal(got, bytes.Repeat([]byte{0xab}, 3*maxPiece)) || err == nil || !strings.Contains(err.Error(), "line 2:") {
			t.Errorf("%q repeated gave %d bytes, %v", unit, len(got), err)
		}
	}
}

func FuzzReader(f *testing.F) {
	f.Add([]byte("0000: 0001\n*\nffffffffff00: 02\n"))
	f.Add([]byte("{0x1, 0xab}\r\n# note"))
	f.Fuzz(func(t *testing.T, data []byte) {
		_, _ = io.CopyN(io.Discard, NewReader(bytes.NewReader(data)), 1<<16) // any result but a panic or a hang
		for _, text := range []string{hex.Dump(data), hex.EncodeToString(data)} {
			if got, err := read(text); got != string(data) || err != nil {
				t.Errorf("%q gave %x, %v", text, got, err)
			}
		}
	})
}
