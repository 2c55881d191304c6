package proto

// This file finds placeholders such as {{conn}}. What they mean is the generator's business.

import (
	"crypto/rand"
	"errors"
	"regexp"
	"strconv"
	"strings"

	"github.com/framewire-go/framewire/cmd/framewire/internal/cli"
)

// placeholder matches as a scenario does: from the last two of a row of opening braces to
// the first two closing ones.
var placeholder = regexp.MustCompile(`(?s)\{\{(?:[^{].*?)??\}\}`)

var errUnclosed = errors.New(`a placeholder has no closing }}; to send two braces, write {{"{{"}}`)

// ErrPlaceholderInAddress is the usage error for a host or a port that holds a placeholder.
var ErrPlaceholderInAddress = cli.Usagef("ADDR: the host and the port cannot hold a placeholder; for several servers, give each as an argument")

// filler is the argument of [loadgen.Workload.ProtocolFor].
type filler = func(text string, escape func(string) string) string

// HasPlaceholder reports whether a placeholder starts anywhere in text.
func HasPlaceholder(text string) bool { return strings.Contains(text, "{{") }

func isUnclosed(text string) bool {
	return strings.LastIndex(text, "{{") > strings.LastIndex(text, "}}")
}

// standIns returns a filler whose values are valid anywhere, and all differ.
func standIns() filler {
	n := 0
	return func(text string, _ func(string) string) string {
		return placeholder.ReplaceAllStringFunc(text, func(string) string {
			n++
			return "placeholder" + strconv.Itoa(n)
		})
	}
}

// hidePlaceholders replaces each one with a word that a URL's parser leaves alone. restore
// puts them back into any part of the result.
func hidePlaceholders(text string) (hidden string, restore func(string) string) {
	var pairs []string
	hidden = placeholder.ReplaceAllStringFunc(text, func(p string) string {
		word := "xx" + rand.Text() // it must not complete an escape after a stray %
		pairs = append(pairs, word, p)
		return word
	})
	return hidden, strings.NewReplacer(pairs...).Replace
}
