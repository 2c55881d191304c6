// Package excerpt shows the start of a message, in a transcript or an error.
package excerpt

import (
	"fmt"
	"strconv"
	"unicode/utf8"

	"github.com/framewire-go/framewire/internal/units"
)

const maxBytes = 200

// Of returns the start of message as a Go string, or in hex if it is not text.
func Of(message []byte) string {
	start := message[:min(len(message), maxBytes)]
	shown := strconv.Quote(string(start))
	if !utf8.Valid(message) {
		start = start[:min(len(start), maxBytes/3)]
		shown = fmt.Sprintf("hex % x", start)
	}
	if len(start) < len(message) {
		shown += "… (" + units.Int(int64(len(message))) + " bytes)"
	}
	return shown
}
