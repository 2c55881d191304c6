// Package textfile reads text as editors and shells save it: UTF-8, UTF-16 or
// UTF-32, with or without a byte-order mark, and with any line ends.
package textfile

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"iter"
	"slices"
	"unicode/utf16"
	"unicode/utf8"
)

const (
	byteOrderMark = "\uFEFF"
	invalid       = 0xFF // stands for a bad UTF-16 or UTF-32 unit: no UTF-8 holds it
	sniffLength   = 512  // how many bytes decide the encoding of an unmarked file
)

// lineEnds are replaced with "\n", in this order.
var lineEnds = [][]byte{
	[]byte("\r\r\n"), // CRLF written again in text mode
	[]byte("\r\n"),
	[]byte("\r"),
	[]byte("\n" + byteOrderMark), // where marked files were joined
}

// Decode returns raw as UTF-8 with "\n" line ends and no byte-order mark. It
// guesses no legacy code page: bytes that are not valid in the file's encoding
// give an error that names the line.
//
// Decode never changes raw. Text that needs no conversion is returned as a part
// of raw, and any other takes one new buffer.
func Decode(raw []byte) ([]byte, error) { return validate(normalise(raw, false)) }

// DecodeInPlace is Decode for a caller that has no more use for raw, which it may
// overwrite. Only UTF-16 and UTF-32 take a new buffer.
func DecodeInPlace(raw []byte) ([]byte, error) { return validate(normalise(raw, true)) }

// DecodeLossy is Decode for logs, where foreign bytes may lie between the lines
// that matter. It puts U+FFFD in their place, and always returns new memory.
func DecodeLossy(raw []byte) []byte {
	text, _ := normalise(raw, false)
	return bytes.ToValidUTF8(text, []byte(string(utf8.RuneError)))
}

func validate(text []byte, encoding string) ([]byte, error) {
	if utf8.Valid(text) {
		return text, nil
	}
	number := 0
	for line := range bytes.Lines(text) {
		if number++; !utf8.Valid(line) {
			break
		}
	}
	return nil, fmt.Errorf("line %d is not valid %s text: save the file as UTF-8", number, encoding)
}

// normalise overwrites raw only if it is writable.
func normalise(raw []byte, writable bool) (text []byte, encoding string) {
	text, encoding = raw, "UTF-8"
	if width, order := detect(raw); width > 1 {
		text, encoding, writable = transcode(raw, width, order), fmt.Sprint("UTF-", 8*width), true
	}
	text = bytes.TrimPrefix(text, []byte(byteOrderMark))
	for _, lineEnd := range lineEnds {
		if !bytes.Contains(text, lineEnd) {
			continue
		}
		if !writable {
			text, writable = bytes.Clone(text), true
		}
		text = replaceLineEnd(text, lineEnd)
	}
	return slices.Clip(text), encoding
}

// replaceLineEnd puts "\n" for each lineEnd, in place.
func replaceLineEnd(text, lineEnd []byte) []byte {
	done := text[:0]
	for {
		line, rest, found := bytes.Cut(text, lineEnd)
		if done = append(done, line...); !found {
			return done
		}
		done, text = append(done, '\n'), rest
	}
}

// detect returns the size of the encoding's code unit, and its byte order.
func detect(raw []byte) (width int, order binary.ByteOrder) {
	for _, width := range []int{4, 2} {
		for _, order := range []binary.ByteOrder{binary.LittleEndian, binary.BigEndian} {
			if len(raw) >= width && (unit(raw, width, order) == '\uFEFF' || mostlyASCII(raw, width, order)) {
				return width, order
			}
		}
	}
	return 1, nil
}

// mostlyASCII finds unmarked UTF-16 and UTF-32. UTF-8 text cannot match, since
// a wide ASCII character holds a zero byte.
func mostlyASCII(raw []byte, width int, order binary.ByteOrder) bool {
	units, ascii := min(len(raw), sniffLength)/width, 0
	for i := range units {
		if r := unit(raw[i*width:], width, order); 0 < r && r < utf8.RuneSelf {
			ascii++
		}
	}
	return 2*ascii > units
}

func unit(raw []byte, width int, order binary.ByteOrder) rune {
	if width == 2 {
		return rune(order.Uint16(raw))
	}
	return rune(order.Uint32(raw))
}

// transcode measures the UTF-8 first, so that its buffer never has to grow.
func transcode(raw []byte, width int, order binary.ByteOrder) []byte {
	size := 0
	for r := range characters(raw, width, order) {
		size += max(utf8.RuneLen(r), 1)
	}
	text := make([]byte, 0, size)
	for r := range characters(raw, width, order) {
		if utf8.ValidRune(r) {
			text = utf8.AppendRune(text, r)
		} else {
			text = append(text, invalid)
		}
	}
	return text
}

// characters yields what UTF-16 or UTF-32 holds. A bad unit gives an invalid rune.
func characters(raw []byte, width int, order binary.ByteOrder) iter.Seq[rune] {
	return func(yield func(rune) bool) {
		rest := raw
		for ; len(rest) >= width; rest = rest[width:] {
			r := unit(rest, width, order)
			if width == 2 && utf16.IsSurrogate(r) && len(rest) >= 4 {
				if pair := utf16.DecodeRune(r, unit(rest[2:], 2, order)); pair != utf8.RuneError {
					r, rest = pair, rest[2:]
				}
			}
			if !yield(r) {
				return
			}
		}
		if len(rest) > 0 { // the file ends inside a unit
			yield(-1)
		}
	}
}
