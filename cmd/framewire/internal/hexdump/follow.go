package hexdump

// Wireshark and tshark show a followed connection with the second node's lines
// indented. tshark puts a banner before each connection, and a rule around it:
//
//	===================
//	Follow: tcp,raw
//	Filter: tcp.stream eq 0
//	Node 0: 127.0.0.1:40000
//	Node 1: 127.0.0.1:9000
//	50494e470a
//		504f4e470a
//	===================

import (
	"errors"
	"fmt"
	"iter"
	"regexp"
	"strings"
)

// Turn is bytes that one node sent in a row.
type Turn struct {
	Conversation int       // counts from 1
	Nodes        [2]string // their addresses, or empty without a banner
	Node         int
	Data         []byte
}

var nodeLine = regexp.MustCompile(`^Node ([01]): *(.*)$`)

// follower reads conversations line by line.
type follower struct {
	turn   Turn // so far
	margin int
	forms  [2]form // by node; nil outside a conversation
	yield  func(Turn, error) bool
	wanted bool
}

// Turns yields each conversation's turns in order. A long one comes in parts.
func (t *Text) Turns() iter.Seq2[Turn, error] {
	return func(yield func(Turn, error) bool) {
		f := follower{yield: yield, wanted: true}
		if !t.hasBanner {
			_ = f.start("hex", t.margin) // that mode is known
		}
		var last line
		for last = range lines(t.source) {
			if last.err == nil {
				if err := f.read(last); err != nil {
					last.err = last.wrap(err)
				}
			}
			if last.err != nil || !f.wanted {
				break
			}
		}
		if f.flush(); f.wanted && last.err != nil {
			yield(Turn{}, last.err)
		}
	}
}

func (f *follower) flush() {
	if len(f.turn.Data) > 0 {
		f.wanted = f.wanted && f.yield(f.turn, nil)
		f.turn.Data = nil
	}
}

func (f *follower) start(mode string, margin int) error {
	f.flush()
	f.turn, f.margin = Turn{Conversation: f.turn.Conversation + 1}, margin
	switch mode {
	case "raw":
		f.forms = [2]form{new(plain), new(plain)}
	case "hex":
		f.forms = [2]form{&listing{repeats: new(repeats)}, &listing{repeats: new(repeats)}}
	default:
		return fmt.Errorf("tshark's %s mode cannot be read: use -z follow,tcp,raw, or give the capture file", mode)
	}
	return nil
}

func (f *follower) read(l line) (err error) {
	text := content(l.text)
	if banner := followBanner.FindStringSubmatch(text); banner != nil {
		return f.start(banner[1], indentation(l.text))
	}
	switch node := nodeLine.FindStringSubmatch(text); {
	case f.forms[0] == nil, text == "", strings.HasPrefix(text, "Filter:"):
		return nil
	case strings.HasPrefix(text, "===="):
		f.forms = [2]form{}
		return nil
	case node != nil:
		f.turn.Nodes[node[1][0]-'0'] = node[2]
		return nil
	case text == "*":
		return errors.New("a followed connection has no repeated lines")
	}
	if !l.continued {
		node := 0
		if indentation(l.text) > f.margin {
			node = 1
		}
		if node != f.turn.Node || len(f.turn.Data) > maxListing {
			f.flush()
		}
		f.turn.Node = node
	}
	form := f.forms[f.turn.Node]
	if f.turn.Data, err = form.parse(f.turn.Data, l.text); err == nil && strings.ContainsAny(l.text, "\r\n") {
		f.turn.Data, err = form.end(f.turn.Data) // a line is a whole segment
	}
	if l.continued {
		f.flush()
	}
	return err
}

// sides watches plain digits for the mark of a followed connection whose banner
// is missing. Merging its two directions would give wrong messages in silence.
type sides struct {
	first    string // the margin of the first line of digits
	seen     bool
	indented bool // a later line stood at another margin
}

var (
	digitsOnly = regexp.MustCompile(`^[[:xdigit:]]+$`)

	errBothDirections = errors.New("some lines are indented, which is how tshark's follow marks the second direction: " +
		"keep its banner to decode both directions, or take the indentation out if it means nothing")
)

// check refuses a tab at once. Spaces are also what a paste leaves on every line
// but the first, so they are refused only if the first margin comes back.
func (s *sides) check(line string) error {
	if !digitsOnly.MatchString(content(line)) {
		return nil
	}
	margin := line[:strings.IndexFunc(line, func(r rune) bool { _, ok := digit(r); return ok })]
	if !s.seen {
		s.first, s.seen = margin, true
	}
	shift := indentation(margin) - indentation(s.first)
	moved := max(shift, -shift) >= minIndent
	if moved && strings.Count(margin, "\t") != strings.Count(s.first, "\t") || !moved && s.indented {
		return errBothDirections
	}
	s.indented = moved
	return nil
}
