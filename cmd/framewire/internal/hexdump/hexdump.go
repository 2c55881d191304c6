// Package hexdump turns hex text, as people paste it and as tools print it,
// back into bytes.
//
// The first line with content decides between two forms. A listing, as from
// xxd, hexdump -C or Wireshark, has an offset on each line and perhaps a column
// of text. Anything else is plain: digits and separators.
//
// Text that holds whole packets or both directions of a connection is not one run
// of bytes. [Sniff] tells it apart.
package hexdump

import (
	"bufio"
	"bytes"
	"errors"
	"fmt"
	"io"
	"regexp"

	"github.com/framewire-go/framewire/internal/textfile"
)

const (
	maxPiece    = 64 << 10 // a longer line is read in pieces
	maxWideText = 256 << 20
)

// colour matches the terminal codes that xxd and hexdump can put around digits.
var colour = regexp.MustCompile(`\x1b\[[0-9;]*[mK]`)

// form reads one kind of text.
type form interface {
	// parse appends the bytes in piece to dst, also beside an error. A piece is a
	// line with its line end, or a part of a very long one.
	parse(dst []byte, piece string) (out []byte, err error)

	// end is parse for the end of the text.
	end(dst []byte) (out []byte, err error)
}

// NewReader returns the bytes that the text in r stands for. At a mistake it
// returns all the bytes before it, and then an error that names the line.
func NewReader(r io.Reader) io.Reader { return &reader{text: r} }

type reader struct {
	text    io.Reader
	lines   *scanner // nil until the first Read
	form    form     // nil until the first line with content
	sides   sides
	ready   []byte // parsed and not yet read
	repeats repeats
	err     error
}

func (r *reader) Read(p []byte) (int, error) {
	for len(r.ready) == 0 && r.repeats.left == 0 && r.err == nil {
		r.err = r.advance()
	}
	if r.repeats.left > 0 {
		return r.repeats.read(p), nil
	}
	if len(r.ready) == 0 {
		return 0, r.err
	}
	n := copy(p, r.ready)
	r.ready = r.ready[n:]
	return n, nil
}

// asUTF8 streams UTF-8, and converts UTF-16 and UTF-32 as a whole. The result has
// its first bytes buffered.
func asUTF8(r io.Reader) (*bufio.Reader, error) {
	text := bufio.NewReaderSize(r, maxPiece)
	start, err := text.Peek(2)
	switch {
	case errors.Is(err, io.EOF):
		return buffered(start), nil
	case err != nil || start[0] != 0 && start[1] != 0 && start[0] < 0xFE:
		return text, err
	}
	wide, err := io.ReadAll(io.LimitReader(text, maxWideText+1))
	if len(wide) > maxWideText {
		return nil, fmt.Errorf("hex input of over %d bytes must be UTF-8", maxWideText)
	}
	return buffered(textfile.DecodeLossy(wide)), err
}

func buffered(text []byte) *bufio.Reader {
	r := bufio.NewReaderSize(bytes.NewReader(text), maxPiece)
	_, _ = r.Peek(1) // fills the buffer
	return r
}

func (r *reader) advance() (err error) {
	if r.lines == nil {
		text, err := asUTF8(r.text)
		if err != nil {
			return err
		}
		r.lines = newScanner(text)
	}
	more := r.lines.scan()
	switch {
	case more:
		err = r.parse(r.lines.line)
	case r.lines.line.err != nil:
		return r.lines.line.err
	case r.form != nil:
		r.ready, err = r.form.end(nil)
	}
	switch {
	case err != nil:
		return r.lines.line.wrap(err)
	case !more:
		return io.EOF
	}
	return nil
}

func (r *reader) parse(l line) (err error) {
	if r.form == nil {
		if r.form, err = chooseForm(l.text, &r.repeats); r.form == nil {
			return err
		}
	}
	if _, isPlain := r.form.(*plain); isPlain && !l.continued {
		if err := r.sides.check(l.text); err != nil {
			return err
		}
	}
	r.ready, err = r.form.parse(nil, l.text)
	return err
}

// bothDirections is how the other dumps of a whole connection start: Wireshark's C
// arrays and YAML, and socat -x.
var bothDirections = regexp.MustCompile(`^(char peer\d+_\d+\[\]|peers:$|[<>] \d{4}/\d\d/\d\d )`)

// chooseForm returns nil for a line without content.
func chooseForm(line string, repeats *repeats) (form, error) {
	switch line = content(line); {
	case line == "":
		return nil, nil
	case unreadableListing.MatchString(line):
		return nil, errors.New("by default hexdump swaps bytes and od counts in octal: use hexdump -C, od -Ax -tx1 or xxd")
	case bothDirections.MatchString(line):
		return nil, errors.New("this form of a dump of both directions cannot be read: give the capture file, " +
			"or Wireshark's \"Hex Dump\" of the stream, or the files from socat -r and -R")
	case firstListingLine.MatchString(line):
		return &listing{repeats: repeats}, nil
	}
	return &plain{}, nil
}

// splitPieces is a bufio.SplitFunc for lines that end in LF, CRLF or CR.
func splitPieces(data []byte, atEOF bool) (int, []byte, error) {
	end := bytes.IndexAny(data, "\r\n") + 1
	switch {
	case end > 0 && data[end-1] == '\r' && end == len(data) && !atEOF:
		end = 0 // an LF may follow
	case end > 0 && bytes.HasPrefix(data[end-1:], []byte("\r\n")):
		end++
	case end == 0 && atEOF:
		end = len(data)
	case end == 0 && len(data) > maxPiece:
		// Cut ahead of a character, not inside one.
		for end = maxPiece; end > maxPiece-3 && data[end]&0xC0 == 0x80; {
			end--
		}
	}
	if end == 0 {
		return 0, nil, nil
	}
	return end, data[:end], nil
}
