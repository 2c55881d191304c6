package benchmarks

// This file recovers the output of "go test" from what other programs wrap it
// in: colours, a prefix on every line, and the events of "go test -json".

import (
	"encoding/json"
	"regexp"
	"slices"
	"strings"
)

const (
	maxLine   = 32 << 10 // anything longer is a log line
	maxPrefix = 300      // bytes
	maxShapes = 32       // different kinds of prefix in one log
)

var (
	// escapes are a terminal's: colours, erasures, and strings such as Buildkite's times.
	escapes = regexp.MustCompile(`\x1b\[[\d;?]*[A-Za-z]|\x1b[_\]][^\x07\x1b]*(?:\x07|\x1b\\)`)
	spaces  = strings.NewReplacer("\u00a0", " ", "\u202f", " ")

	// landmark matches where "go test" would have begun a line.
	landmark = regexp.MustCompile(`(?:^|[\s\]|>:])(` +
		`go(?:os|arch): \w+\s*$|` +
		`\{"(?:Time|Action)":"|` +
		name + `(?:-\d+ *\t|\s+\d+\s+` + number + `\s)|` +
		`(?:ok|FAIL|\?)(?: *\t| {2,})\S+\s+(?:[\d.]+s|\(cached\)|\[))`)
	landmarkHints = []string{"Benchmark", "goos: ", "goarch: ", `{"`, "ok", "FAIL", "[no test"}

	// quoting matches the start of a line in which a test or "go test" itself mentions a result.
	quoting = regexp.MustCompile(`\.go:\d+: |--- [A-Z]+: |=== [A-Z]+ |(?:^|\s)Benchmark\S*\s*\t`)

	varying = regexp.MustCompile(`\d+|\s+`)
)

// bareLines returns the lines of text as "go test" printed them.
func bareLines(text []byte) []string {
	lines := undecorated(string(text))
	stripPrefixes(lines)
	if output, ok := unwrapEvents(lines); ok {
		lines = undecorated(output)
	}
	for i, line := range lines {
		if len(line) > maxLine {
			line = line[:maxLine/2] + " ... " + line[len(line)-maxLine/2:]
		}
		lines[i] = strings.TrimSpace(line)
	}
	return lines
}

func undecorated(text string) []string {
	return strings.Split(spaces.Replace(escapes.ReplaceAllString(text, "")), "\n")
}

// stripPrefixes removes what a CI system, a container runner or a mail reader put
// before each line. There are too many forms to list, so it learns them from the
// lines whose true start it recognises. Other lines lose a prefix of the same
// shape: the same text, but for its numbers and spacing.
func stripPrefixes(lines []string) {
	var shapes []string
	known := make([]bool, len(lines))
	for i, line := range lines {
		head := line[:min(len(line), 4*maxPrefix)]
		if !slices.ContainsFunc(landmarkHints, func(hint string) bool { return strings.Contains(head, hint) }) {
			continue // this spares most lines the slower search
		}
		at := landmark.FindStringSubmatchIndex(head)
		if at == nil || at[2] > maxPrefix || quoting.MatchString(line[:at[2]]) {
			continue
		}
		prefix := strings.TrimSpace(line[:at[2]])
		lines[i], known[i] = line[at[2]:], true
		if prefix == "" || len(shapes) == maxShapes {
			continue
		}
		if shape := shapeOf(prefix); !slices.Contains(shapes, shape) {
			shapes = append(shapes, shape)
		}
	}
	if shapes == nil {
		return
	}
	prefixes, err := regexp.Compile(`^\s*(?:` + strings.Join(shapes, "|") + `) ?`)
	if err != nil {
		return // the lines that matter most have lost theirs already
	}
	prefixes.Longest()
	for i, line := range lines {
		if !known[i] {
			lines[i] = line[len(prefixes.FindString(line)):]
		}
	}
}

// shapeOf returns a regular expression for prefixes like this one.
func shapeOf(prefix string) string {
	return varying.ReplaceAllStringFunc(regexp.QuoteMeta(prefix), func(run string) string {
		if strings.TrimSpace(run) == "" {
			return `\s+`
		}
		return `\s*\d+` // numbers may be padded
	})
}

// unwrapEvents returns the text that the events of "go test -json" carry, each
// package's in one piece, after any lines that are not events.
func unwrapEvents(lines []string) (text string, found bool) {
	var plain []byte
	var packages []string
	output := map[string][]byte{}
	for _, line := range lines {
		var event struct{ Action, Package, Output string }
		if !strings.HasPrefix(line, "{") || json.Unmarshal([]byte(line), &event) != nil || event.Action == "" {
			plain = append(append(plain, line...), '\n')
			continue
		}
		if _, seen := output[event.Package]; !seen {
			packages = append(packages, event.Package)
		}
		output[event.Package] = append(output[event.Package], event.Output...)
	}
	for _, p := range packages {
		plain = append(plain, output[p]...)
	}
	return string(plain), packages != nil
}
