package hexdump

import (
	"encoding/hex"
	"errors"
	"fmt"
	"regexp"
	"strconv"
	"strings"
)

var (
	// firstListingLine has an offset that cannot be taken for data.
	firstListingLine = regexp.MustCompile(`(?i)^(` +
		`(0x)?[0-9a-f]{4,}: +[0-9a-f]{2,}( |$)` + // xxd, tcpdump
		`|(0{4,} {2,}|0{6} )[0-9a-f]{2}( |$)` + // Wireshark, od -Ax -tx1
		`|[0-9a-f]{8}  [0-9a-f]{2} .*\|$` + // hexdump -C, from any offset
		`)`)

	// unreadableListing is how hexdump and od begin when given no options.
	unreadableListing = regexp.MustCompile(`^0{7} +[0-9a-f]`)

	listingOffset = regexp.MustCompile(`(?i)^(?:0x)?([0-9a-f]{1,15}):?(?: +|$)`)
)

// content returns line without its margins, or "" for a comment. Spaces that a
// web page made unbreakable become ordinary again.
func content(line string) string {
	line = strings.TrimSpace(unusualSpaces.Replace(line))
	if strings.HasPrefix(line, "#") {
		return ""
	}
	return line
}

var unusualSpaces = strings.NewReplacer("\u00a0", " ", "\t", "   ", "\ufeff", "", "\u200b", "")

// listing reads lines of an offset, bytes and perhaps text. It checks each
// offset, so a lost line, or text taken for bytes, cannot pass unnoticed.
type listing struct {
	started  bool
	next     int64  // the offset that the next line must have
	last     []byte // the bytes of the line before
	squeezed bool   // a "*" line stands for repeats of last
	repeats  *repeats
}

func (l *listing) parse(dst []byte, line string) ([]byte, error) {
	switch line = content(line); line {
	case "":
		return dst, nil
	case "*":
		l.squeezed = true
		return dst, nil
	}
	match := listingOffset.FindStringSubmatch(line)
	if match == nil {
		return dst, errors.New("no offset, unlike the lines before")
	}
	offset, _ := strconv.ParseInt(match[1], 16, 64) // 15 digits fit
	if err := l.reach(offset); err != nil {
		return dst, err
	}
	var err error
	l.last, err = listedBytes(line[len(match[0]):])
	l.next = offset + int64(len(l.last))
	return append(dst, l.last...), err
}

func (l *listing) reach(offset int64) error {
	gap, size := offset-l.next, int64(len(l.last))
	switch {
	case !l.started || gap == 0:
	case l.squeezed && gap > 0 && size > 0 && gap%size == 0:
		*l.repeats = repeats{line: l.last, left: gap}
	default:
		return fmt.Errorf("offset %x where %x should follow: a line is missing, or is from another packet or the other direction", offset, l.next)
	}
	l.started, l.squeezed = true, false
	return nil
}

func (l *listing) end(dst []byte) ([]byte, error) {
	if l.squeezed {
		return dst, errors.New("no offset says where the repeats of * end")
	}
	return dst, nil
}

// listedBytes reads groups of digits up to the column of text. That lies behind
// a wider gap, except for the gap in the middle of sixteen single bytes.
func listedBytes(s string) ([]byte, error) {
	var listed []byte
	for groups := 1; s != "" && s[0] != '|' && s[0] != '>'; groups++ {
		group, rest, _ := strings.Cut(s, " ")
		decoded, err := hex.DecodeString(group)
		if err != nil {
			return listed, fmt.Errorf("%.20q is not hex bytes", group)
		}
		listed = append(listed, decoded...)
		s = strings.TrimLeft(rest, " ")
		midGap := groups == 8 && len(listed) == 8 && len(rest)-len(s) == 1 && (len(s) == 2 || len(s) > 2 && s[2] == ' ')
		if s != rest && !midGap {
			break
		}
	}
	return listed, nil
}

// repeats yields a line over and over, without memory for all of it.
type repeats struct {
	line []byte
	left int64
}

func (r *repeats) read(p []byte) int {
	size := int64(len(r.line))
	p = p[:min(int64(len(p)), r.left)]
	for n := 0; n < len(p); {
		copied := copy(p[n:], r.line[(size-r.left%size)%size:])
		n += copied
		r.left -= int64(copied)
	}
	return len(p)
}
