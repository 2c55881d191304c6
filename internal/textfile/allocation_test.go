//go:build !race

package textfile

import (
	"bytes"
	"encoding/binary"
	"runtime"
	"strings"
	"testing"
	"unicode/utf16"
)

// slack allows for small objects, and for buffers being rounded up to pages.
const slack = 64 << 10

func bytesAllocated(f func()) int {
	var before, after runtime.MemStats
	runtime.ReadMemStats(&before)
	f()
	runtime.ReadMemStats(&after)
	return int(after.TotalAlloc - before.TotalAlloc)
}

func TestReadFileReservesNoMoreThanItReturns(t *testing.T) {
	const size = 1 << 20
	path := writeFile(t, make([]byte, size))
	for limit, want := range map[int]int{size - 1: 0, 8 * size: size} {
		if got := bytesAllocated(func() { _, _ = ReadFile(path, limit) }); got > want+slack {
			t.Errorf("limit %d: allocated %d bytes, want %d", limit, got, want)
		}
	}
}

func TestDecodingCopiesAtMostOnce(t *testing.T) {
	plain := strings.Repeat("東京,7\n", 1<<17)
	crlf := byteOrderMark + strings.ReplaceAll(plain, "\n", "\r\n") + "\r"
	for name, c := range map[string]struct {
		raw             []byte
		decode, inPlace int
	}{
		"LF":     {[]byte(plain), 0, 0},
		"marked": {[]byte(byteOrderMark + plain), 0, 0},
		"CRLF":   {[]byte(crlf), len(crlf), 0},
		"UTF-16": {encode(t, binary.LittleEndian, utf16.Encode([]rune(crlf))), len(crlf), len(crlf)},
	} {
		own := bytes.Clone(c.raw)
		if got := bytesAllocated(func() { _, _ = Decode(c.raw) }); got > c.decode+slack {
			t.Errorf("%s: Decode allocated %d bytes, want %d", name, got, c.decode)
		}
		if got := bytesAllocated(func() { _, _ = DecodeInPlace(own) }); got > c.inPlace+slack {
			t.Errorf("%s: DecodeInPlace allocated %d bytes, want %d", name, got, c.inPlace)
		}
	}
}
