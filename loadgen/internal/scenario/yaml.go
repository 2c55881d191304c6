package scenario

// This file walks a YAML tree, and reports each mistake with its line.

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"unicode"

	"go.yaml.in/yaml/v3"

	"github.com/framewire-go/framewire/internal/textfile"
)

// mistake is an error on a line of the scenario's file.
type mistake struct {
	line int
	err  error
}

func (m *mistake) Error() string { return fmt.Sprintf("line %d: %v", m.line, m.err) }
func (m *mistake) Unwrap() error { return m.err }

var yamlPrefix = regexp.MustCompile(`^yaml: (?:line (\d+): )?`)

func parseYAML(raw []byte) (*yaml.Node, error) {
	text, err := textfile.Decode(raw)
	if err != nil {
		return nil, err
	}
	documents, err := decodeDocuments(text)
	switch {
	case err != nil:
		return nil, explainSyntax(text, err)
	case len(documents) == 0:
		return nil, errors.New("it is empty; a scenario begins with version: 1")
	case len(documents) > 1:
		return nil, &mistake{documents[1].Line, errors.New("a second YAML document begins here, and a scenario is one")}
	}
	return documents[0], nil
}

// decodeDocuments leaves out empty documents.
func decodeDocuments(text []byte) (documents []*yaml.Node, err error) {
	for decoder := yaml.NewDecoder(bytes.NewReader(text)); ; {
		var document yaml.Node
		if err := decoder.Decode(&document); errors.Is(err, io.EOF) {
			return documents, nil
		} else if err != nil {
			return nil, err
		}
		if len(document.Content) > 0 && !isNull(document.Content[0]) {
			documents = append(documents, document.Content[0])
		}
	}
}

// explainSyntax finds the line of a syntax error. The parser names the start of
// the enclosing block, or no line at all, so the line is taken to be the first
// from there at which the file, cut short, has the same error.
func explainSyntax(text []byte, err error) error {
	const maxTries = 200
	problem := yamlPrefix.ReplaceAllString(err.Error(), "")
	lines, line := bytes.SplitAfter(text, []byte("\n")), 1
	if m := yamlPrefix.FindStringSubmatch(err.Error()); m != nil && m[1] != "" {
		line, _ = strconv.Atoi(m[1])
	}
	line = min(max(line, 1), len(lines))
	for n := line; n <= min(len(lines), line+maxTries); n++ {
		if _, err := decodeDocuments(bytes.Join(lines[:n], nil)); err != nil && strings.HasSuffix(err.Error(), problem) {
			line = n
			break
		}
	}
	content := string(lines[line-1])
	switch indent := content[:len(content)-len(strings.TrimLeftFunc(content, unicode.IsSpace))]; {
	case strings.Trim(indent, " \n") != "":
		problem += "; indent with plain spaces, not tabs or no-break spaces"
	case strings.HasPrefix(content, "```"):
		problem += "; remove the Markdown fences around the scenario"
	case bytes.Contains(bytes.Join(lines[:line], nil), []byte(":\u00A0")):
		problem += "; a colon on or above this line is followed by a no-break space, where a plain one is needed"
	case strings.Contains(problem, "escape"):
		problem += `; inside double quotes write \\ for a backslash, or use single quotes`
	default:
		problem += "; check the indentation and the quotes"
	}
	return &mistake{line, errors.New(problem)}
}

func isNull(n *yaml.Node) bool {
	return n.Kind == yaml.ScalarNode && n.Tag == "!!null" && n.Value == ""
}

func resolve(n *yaml.Node) *yaml.Node {
	if n.Kind == yaml.AliasNode {
		return n.Alias
	}
	return n
}

// walker keeps the first mistake. After one, its methods return zero values or
// harmless ones, so that the caller need check only at the end.
type walker struct{ err error }

func (w *walker) failf(n *yaml.Node, format string, args ...any) {
	if w.err == nil {
		w.err = &mistake{n.Line, fmt.Errorf(format, args...)}
	}
}

// entry is a key of a mapping, and its value.
type entry struct{ key, value *yaml.Node }

// entries returns a mapping's content in order. A nil node has none.
func (w *walker) entries(n *yaml.Node, what string) (entries []entry) {
	if n == nil || isNull(n) {
		return nil
	}
	if n.Kind != yaml.MappingNode {
		w.failf(n, "%s must be lines of the form key: value, with a space after the colon", what)
		return nil
	}
	seen := map[string]int{}
	for i := 0; i+1 < len(n.Content); i += 2 {
		key := n.Content[i]
		if line, ok := seen[key.Value]; ok {
			w.failf(key, "%q is already given on line %d", key.Value, line)
		}
		seen[key.Value] = key.Line
		entries = append(entries, entry{key, resolve(n.Content[i+1])})
	}
	return entries
}

// fields returns a mapping's values by key, and refuses keys that are not known.
func (w *walker) fields(n *yaml.Node, what string, known ...string) map[string]*yaml.Node {
	fields := map[string]*yaml.Node{}
	for _, e := range w.entries(n, what) {
		if !slices.Contains(known, e.key.Value) {
			w.failf(e.key, "%s has no key %q%s", what, e.key.Value, suggest(e.key.Value, known))
		}
		fields[e.key.Value] = e.value
	}
	return fields
}

func (w *walker) list(n *yaml.Node, key string) (items []*yaml.Node) {
	switch {
	case n == nil || isNull(n):
	case n.Kind != yaml.SequenceNode:
		w.failf(n, "%s must be a list, each item beginning with a dash", key)
	case len(n.Content) > maxItems:
		w.failf(n, "%s has %d items, and the limit is %d", key, len(n.Content), maxItems)
	default:
		for _, item := range n.Content {
			items = append(items, resolve(item))
		}
	}
	return items
}

// oneOrMore takes a single value for a list of one.
func (w *walker) oneOrMore(n *yaml.Node, key string) []*yaml.Node {
	if n != nil && n.Kind != yaml.SequenceNode && !isNull(n) {
		return []*yaml.Node{n}
	}
	return w.list(n, key)
}

// text returns a value as it is written, so that 007 and no stay text.
func (w *walker) text(n *yaml.Node, key string) string {
	switch {
	case isNull(n):
		w.failf(n, `%s has no value; for empty text write ""`, key)
	case n.Kind != yaml.ScalarNode:
		w.failf(n, "%s must be text; put it in quotes if it begins with { or [", key)
	case n.Style&yaml.TaggedStyle != 0 && n.Tag != "!!str":
		w.failf(n, "%s has the YAML tag %s; put text that begins with ! in quotes, and binary data in send_hex", key, n.Tag)
	case n.Style == 0 && strings.IndexAny(n.Value, "“”„‘’«") == 0:
		w.failf(n, `%s is in typographic quotes: use plain ones, " or '`, key)
	}
	return n.Value
}

// parsed returns the value of a key after parse, or otherwise if it is absent.
func parsed[T any](w *walker, fields map[string]*yaml.Node, key string, otherwise T, parse func(string) (T, error)) T {
	return value(w, fields[key], key, otherwise, parse)
}

// value is parsed for the node of the key, which may be nil.
func value[T any](w *walker, n *yaml.Node, key string, otherwise T, parse func(string) (T, error)) T {
	if n == nil {
		return otherwise
	}
	text := w.text(n, key)
	if w.err != nil {
		return otherwise
	}
	result, err := parse(text)
	if err != nil {
		w.failf(n, "%s: %w", key, err)
		return otherwise
	}
	return result
}

func oneOf(choices ...string) func(string) (string, error) {
	return func(text string) (string, error) {
		if text = strings.ToLower(text); slices.Contains(choices, text) {
			return text, nil
		}
		return "", fmt.Errorf("choose from %s", strings.Join(choices, ", "))
	}
}

// suggest returns the end of a message about a word that is not among known.
func suggest(word string, known []string) string {
	if strings.ContainsRune(word, '\u00A0') {
		return "; it holds a no-break space, where a plain one is needed"
	}
	for _, k := range known {
		if oneSlipApart(strings.ToLower(word), k) {
			return fmt.Sprintf("; did you mean %q?", k)
		}
	}
	return "; choose from " + strings.Join(known, ", ")
}

// oneSlipApart reports whether a and b differ by at most one letter that is
// added, dropped, changed or swapped with its neighbour.
func oneSlipApart(a, b string) bool {
	for a != "" && b != "" && a[0] == b[0] {
		a, b = a[1:], b[1:]
	}
	for a != "" && b != "" && a[len(a)-1] == b[len(b)-1] {
		a, b = a[:len(a)-1], b[:len(b)-1]
	}
	return len(a) <= 1 && len(b) <= 1 || len(a) == 2 && len(b) == 2 && a[0] == b[1] && a[1] == b[0]
}
