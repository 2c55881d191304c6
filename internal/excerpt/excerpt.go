// Package excerpt shows the start of a message, in a transcript or an error.
package excerpt

import (
	"fmt"
	"strconv"
	"unicode/utf8"

	"github.com/framewire-go/framewire/internal/units"
)

// MaxBytes is the most of a message that is shown.
const MaxBytes = 200

// Of returns the start of message as a Go string, or in hex if it is not text.
func Of(message []byte) string {
	start := message[:min(len(message), MaxBytes)]
	shown := strconv.Quote(string(start))
	if !utf8.Valid(message) {
		start = start[:min(len(start), MaxBytes/3)]
		shown = fmt.Sprintf("hex % x", start)
	}
	if len(start) < len(message) {
		shown += "… (" + units.Int(int64(len(message))) + " bytes)"
	}
	return shown
}
