package resp

import (
	"bytes"
	"errors"
	"fmt"
	"math"
	"strconv"

	"github.com/framewire-go/framewire/codec"
)

const (
	attributeMarker = '|'

	// maxNumberLine is the longest line that holds a 64-bit number: the marker, a
	// sign, 19 digits and the line end.
	maxNumberLine = 23

	// maxLength keeps sums of lengths from overflowing.
	maxLength = math.MaxInt / 8
)

// kindOf maps a value's first byte to its Kind, and any other byte to zero.
var kindOf = func() (table [256]Kind) {
	for k := Push; k > 0; k-- { // downwards, so that '$' and '*' are not the nulls
		table[kinds[k].marker] = k
	}
	table[attributeMarker] = Map
	return table
}()

// header is the first line of a value, which for most kinds is all of it.
type header struct {
	kind      Kind
	attribute bool   // the Map describes the value after it
	size      int    // of the line and its end, or zero if it is incomplete
	text      []byte // between the marker and the line end
	number    int64  // of an Integer or a Boolean
	body      int    // how many bytes follow, with their line end
	count     int    // how many elements follow
}

// plainLength reads the commonest header, a marker and a length of up to eight
// digits, and returns its size n. For anything else n is zero.
func plainLength(src []byte, marker byte) (length, n int) {
	if len(src) == 0 || src[0] != marker {
		return 0, 0
	}
	for n = 1; n < len(src) && n <= 8 && src[n]-'0' <= 9; n++ {
		length = length*10 + int(src[n]-'0')
	}
	if n == 1 || n+1 >= len(src) || src[n] != '\r' || src[n+1] != '\n' {
		return 0, 0
	}
	return length, n + len(crlf)
}

// read parses the line that starts src, which is not empty. The first scanned
// bytes are known to hold no line feed.
func (h *header) read(src []byte, scanned int) (err error) {
	*h = header{kind: kindOf[src[0]], attribute: src[0] == attributeMarker}
	if h.kind == 0 {
		return fmt.Errorf("resp: no value starts with %q", src[:1])
	}
	if h.kind != SimpleString && h.kind != SimpleError && h.kind != Double && h.kind != BigNumber && len(src) >= maxNumberLine {
		if src = src[:maxNumberLine]; bytes.IndexByte(src, '\n') < 0 {
			return fmt.Errorf("resp: a line that starts with %q is too long for its kind, %v", src, h.kind)
		}
	}
	i := bytes.IndexByte(src[scanned:], '\n')
	if i < 0 {
		return nil
	}
	h.size = scanned + i + 1
	end := h.size - len(crlf)
	if src[end] != '\r' {
		return fmt.Errorf("resp: the line %.40q ends in LF without CR", src[:h.size])
	}
	h.text = src[1:end:end]

	switch h.kind {
	case SimpleString, SimpleError, Double, BigNumber:
		return checkText(h.kind, h.text)
	case Integer:
		if h.number, err = strconv.ParseInt(string(h.text), 10, 64); err != nil {
			return invalid(h.kind, h.text)
		}
	case Boolean:
		if string(h.text) == "t" {
			h.number = 1
		} else if string(h.text) != "f" {
			return invalid(h.kind, h.text)
		}
	case Null:
		if len(h.text) > 0 {
			return invalid(h.kind, h.text)
		}
	default:
		return h.readLength()
	}
	return nil
}

var errStreamed = errors.New("resp: streamed strings and aggregates are not supported")

func (h *header) readLength() error {
	switch {
	case string(h.text) == "-1" && h.kind == BulkString:
		h.kind = NullString
		return nil
	case string(h.text) == "-1" && h.kind == Array:
		h.kind = NullArray
		return nil
	case string(h.text) == "?":
		return errStreamed
	case len(h.text) == 0 || len(trimDigits(h.text)) > 0:
		return fmt.Errorf("resp: %q is not a length", h.text)
	}
	switch length, err := strconv.Atoi(string(h.text)); {
	case err != nil || length > maxLength:
		return fmt.Errorf("resp: %w: a length of %s", codec.ErrTooLarge, h.text)
	case h.kind == Map:
		h.count = 2 * length
	case h.kind.isAggregate():
		h.count = length
	default:
		h.body = length + len(crlf)
	}
	return nil
}

// checkText reports whether text may be the Bytes of a Value of the given kind.
func checkText(kind Kind, text []byte) error {
	valid := true
	switch kind {
	case SimpleString, SimpleError:
		if bytes.IndexByte(text, '\r') >= 0 || bytes.IndexByte(text, '\n') >= 0 {
			return fmt.Errorf("resp: the %v %.40q holds CR or LF", kind, text)
		}
	case Double:
		valid = isDouble(text)
	case BigNumber:
		rest, ok := cutDigits(trimSign(text))
		valid = ok && len(rest) == 0
	case VerbatimString:
		valid = len(text) > 3 && text[3] == ':'
	}
	if !valid {
		return invalid(kind, text)
	}
	return nil
}

func invalid(kind Kind, text []byte) error {
	return fmt.Errorf("resp: %.40q is not a valid %v", text, kind)
}

func isDouble(text []byte) bool {
	text = trimSign(text)
	// Before version 7.2, Redis sent whatever its C library prints for a NaN.
	if string(text) == "inf" || len(text) >= 3 && bytes.EqualFold(text[:3], []byte("nan")) {
		return !bytes.ContainsAny(text, crlf)
	}
	text, ok := cutDigits(text)
	if ok && len(text) > 0 && text[0] == '.' {
		text, ok = cutDigits(text[1:])
	}
	if ok && len(text) > 0 && (text[0] == 'e' || text[0] == 'E') {
		text, ok = cutDigits(trimSign(text[1:]))
	}
	return ok && len(text) == 0
}

func trimSign(text []byte) []byte {
	if len(text) > 0 && (text[0] == '+' || text[0] == '-') {
		return text[1:]
	}
	return text
}

func trimDigits(text []byte) []byte {
	for len(text) > 0 && text[0]-'0' <= 9 {
		text = text[1:]
	}
	return text
}

// cutDigits takes the digits off the front, and reports whether there were any.
func cutDigits(text []byte) (rest []byte, ok bool) {
	rest = trimDigits(text)
	return rest, len(rest) < len(text)
}
