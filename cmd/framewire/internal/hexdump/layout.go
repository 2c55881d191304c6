package hexdump

import (
	"bufio"
	"bytes"
	"errors"
	"fmt"
	"io"
	"iter"
	"regexp"
	"strings"
)

// Layout says what hex text holds.
type Layout uint8

// The layouts, and the method of Text that reads each.
const (
	Stream          Layout = iota // one run of bytes: Bytes
	Packets                       // a listing for each packet, as from tcpdump -X: Listings
	UnlistedPackets               // packets as plain digits, which do not show where each ends
	Conversations                 // both directions, as from Wireshark's "follow": Turns
)

// Text is hex text whose layout is known. Only one of its methods may be called.
type Text struct {
	Layout Layout
	source io.Reader

	// Of Conversations. Without a banner, margin is the first node's indentation.
	hasBanner bool
	margin    int
}

var (
	followBanner   = regexp.MustCompile(`^Follow: \w+,(\w+)$`)
	tcpdumpSummary = regexp.MustCompile(`\S+ > \S+: Flags \[|\bIP6? \S+ > \S+: `)
	tsharkSummary  = regexp.MustCompile(`^\d+ +\d[\d.:\- ]*\.\d+ +\S+ (?:→|->) \S+ `)
	tsharkDetails  = regexp.MustCompile(`^Frame \d+: .*\bbytes on wire\b`)

	// listedLine has at least four digits of offset, unlike the lines between packets.
	listedLine = regexp.MustCompile(`(?i)^(?:0x)?([0-9a-f]{4,15}):? +[0-9a-f]{2}`)
)

var errDetails = errors.New("tshark's details of each packet cannot be told from its listings: leave out -V, or give the capture file")

// IsDump reports whether start is how the text of tcpdump or tshark begins.
func IsDump(start []byte) bool {
	for line := range lines(bytes.NewReader(start)) {
		if text := content(line.text); strings.Trim(text, "=") != "" {
			return followBanner.MatchString(text) || tcpdumpSummary.MatchString(text) || tsharkSummary.MatchString(text) || tsharkDetails.MatchString(text)
		}
	}
	return false
}

// Sniff tells the layout of r from what its first read returns, so that it does
// not hold up text that is typed or piped line by line. isPacket reports whether
// bytes start with a packet's headers.
func Sniff(r io.Reader, isPacket func([]byte) bool) (*Text, error) {
	source, err := asUTF8(r)
	if err != nil {
		return nil, err
	}
	start, _ := source.Peek(source.Buffered())
	t := &Text{source: source}
	var margins []int // of the lines with offset zero
	fromTshark := false
	for line := range lines(bytes.NewReader(start)) {
		switch text := content(line.text); {
		case followBanner.MatchString(text):
			t.Layout, t.hasBanner = Conversations, true
			return t, nil
		case tcpdumpSummary.MatchString(text) && !listedLine.MatchString(text):
			t.Layout = Packets
			return t, nil
		case tsharkDetails.MatchString(text):
			return nil, line.wrap(errDetails)
		case tsharkSummary.MatchString(text):
			fromTshark = true
		case startsListing(text):
			margins = append(margins, indentation(line.text))
		}
	}
	switch {
	case fromTshark && margins != nil:
		t.Layout = Packets
		return t, nil
	case fromTshark: // without -q, it lists every packet before the banner
		t.Layout, t.hasBanner = Conversations, true
		return t, nil
	}
	for data, err := range (&Text{source: bytes.NewReader(start)}).Listings() {
		if err == nil && isPacket(data) { // the reading proper reports any mistake
			t.Layout = Packets
			return t, nil
		}
	}
	if len(margins) == 2 && max(margins[0], margins[1])-min(margins[0], margins[1]) >= minIndent {
		t.Layout, t.margin = Conversations, min(margins[0], margins[1])
	} else if data, _ := io.ReadAll(io.LimitReader(NewReader(bytes.NewReader(start)), maxPiece)); isPacket(data) {
		t.Layout = UnlistedPackets
	}
	return t, nil
}

// Bytes is as [NewReader].
func (t *Text) Bytes() io.Reader { return NewReader(t.source) }

func startsListing(line string) bool {
	match := listedLine.FindStringSubmatch(line)
	return match != nil && strings.Trim(match[1], "0") == "" && firstListingLine.MatchString(line)
}

// minIndent is how many columns further in the second direction stands, at least.
const minIndent = 4

// indentation counts the columns before a line's content.
func indentation(line string) (columns int) {
	for _, r := range line {
		switch r {
		case '\t':
			columns += 8
		case ' ', '\u00a0':
			columns++
		case '\ufeff', '\u200b':
		default:
			return columns
		}
	}
	return columns
}

// line is a whole line, or a piece of a very long one.
type line struct {
	text      string
	number    int
	continued bool // it is not the first piece of its line
	err       error
}

func (l line) wrap(err error) error { return fmt.Errorf("hex input, line %d: %w", l.number, err) }

// lines yields the lines of UTF-8 text, without colour codes.
func lines(r io.Reader) iter.Seq[line] {
	return func(yield func(line) bool) {
		s := newScanner(r)
		for s.scan() {
			if !yield(s.line) {
				return
			}
		}
		if s.line.err != nil {
			yield(s.line)
		}
	}
}

// scanner reads text line by line.
type scanner struct {
	pieces  *bufio.Scanner
	line    line
	midLine bool
}

func newScanner(r io.Reader) *scanner {
	s := &scanner{pieces: bufio.NewScanner(r)}
	s.pieces.Buffer(nil, 2*maxPiece)
	s.pieces.Split(splitPieces)
	return s
}

func (s *scanner) scan() bool {
	if !s.pieces.Scan() {
		s.line.text, s.line.err = "", s.pieces.Err()
		return false
	}
	piece := s.pieces.Text()
	if s.line.continued = s.midLine; !s.midLine {
		s.line.number++
	}
	s.midLine = !strings.ContainsAny(piece[len(piece)-1:], "\r\n")
	if strings.Contains(piece, "\x1b") {
		piece = colour.ReplaceAllString(piece, "")
	}
	s.line.text = piece
	return true
}

// maxListing is more than any packet holds.
const maxListing = 1 << 20

// Listings yields the bytes of each listing that starts at offset zero, and passes
// over the lines between listings.
func (t *Text) Listings() iter.Seq2[[]byte, error] {
	return func(yield func([]byte, error) bool) {
		var data []byte
		var current *listing
		for line := range lines(t.source) {
			err := line.err
			switch text := content(line.text); {
			case startsListing(text):
				if len(data) > 0 && !yield(data, nil) {
					return
				}
				data, current = nil, &listing{repeats: new(repeats)}
				fallthrough
			case current != nil && listedLine.MatchString(text):
				if data, err = current.parse(data, text); err == nil && len(data) > maxListing {
					err = fmt.Errorf("a packet of more than %d bytes", maxListing)
				}
				if err != nil {
					err = line.wrap(err)
				}
			}
			if err != nil {
				_ = yield(data, nil) && yield(nil, err)
				return
			}
		}
		if len(data) > 0 {
			yield(data, nil)
		}
	}
}
