package main

import (
	"bytes"
	"encoding/json"
	"io"
	"strconv"
	"sync"
)

var severities = [8]string{"emerg", "alert", "crit", "err", "warning", "notice", "info", "debug"}

// entry is one line of output. JSON escapes the text, so a sender cannot forge a line.
type entry struct {
	Transport string `json:"transport"`
	From      string `json:"from"`
	Facility  int    `json:"facility"`
	Severity  string `json:"severity"`
	Text      string `json:"text"`
}

type printer struct {
	mu  sync.Mutex
	out *json.Encoder
}

func newPrinter(w io.Writer) *printer { return &printer{out: json.NewEncoder(w)} }

func (p *printer) print(transport, from string, message []byte) error {
	priority, text := splitPriority(message)
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.out.Encode(entry{transport, from, priority / 8, severities[priority%8], string(text)})
}

// splitPriority reads the "<134>" that a message starts with: its facility times eight, plus its
// severity. A message without one counts as a user's notice.
func splitPriority(message []byte) (priority int, text []byte) {
	const userNotice, highest = 13, 191
	rest, opened := bytes.CutPrefix(message, []byte("<"))
	digits, text, closed := bytes.Cut(rest, []byte(">"))
	if opened && closed && len(digits) <= 3 {
		if n, err := strconv.ParseUint(string(digits), 10, 8); err == nil && n <= highest {
			return int(n), text
		}
	}
	return userNotice, message
}
