package scenario

import (
	"cmp"
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"fmt"
	"hash"
	"io"
	"maps"
	"math"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"time"
	"unicode/utf8"

	"go.yaml.in/yaml/v3"

	"github.com/framewire-go/framewire/internal/textfile"
	"github.com/framewire-go/framewire/internal/units"
)

const (
	version = "1"

	maxScenarioFile = 4 << 20
	maxDataFile     = 256 << 20
	maxItems        = 256 // in each list, and under data and let
	maxThink        = time.Hour

	// weightScale turns weights, which may be fractions, into whole numbers.
	weightScale = 1e6
)

var (
	identifier = regexp.MustCompile(`^[\pL_][\pL\pN_-]*$`)

	// RequestName is what a request may be called. It leaves out the characters
	// that separate thresholds and their parts.
	RequestName = regexp.MustCompile(`^\pL(?:[\pL\pM\pN_./ -]{0,62}[\pL\pM\pN_./-])?$`)

	stepKeys    = []string{"name", "let", "send", "send_hex", "send_file", "expect", "expect_hex", "contains", "match", "until", "until_hex", "replies", "bytes"}
	requestKeys = slices.Concat(stepKeys, []string{"weight", "think"})
)

// Read compiles the scenario in a file. The files that it names are found from
// its directory.
func Read(path string) (*Scenario, error) {
	raw, err := readFile(path, maxScenarioFile)
	if err != nil {
		return nil, err
	}
	s, err := compile(path, raw, readFile)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", path, printable{err})
	}
	return s, nil
}

// printable keeps what an error quotes from a file from steering a terminal.
type printable struct{ error }

func (e printable) Error() string { return textfile.Printable(e.error.Error()) }
func (e printable) Unwrap() error { return e.error }

func readFile(path string, limit int) ([]byte, error) {
	file, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	defer file.Close()
	raw, err := io.ReadAll(io.LimitReader(file, int64(limit)+1))
	if len(raw) > limit {
		return nil, fmt.Errorf("%s is over the limit of %d MiB", path, limit>>20)
	}
	return raw, err
}

// compiler holds what one part of a file leaves for the later ones.
type compiler struct {
	walker
	scenario *Scenario
	read     func(path string, limit int) ([]byte, error)
	tables   map[string]*table
	captured map[string]int // the index in Values.Captured, by the name of the group
	salts    uint64
	digest   hash.Hash
}

func (c *compiler) salt() uint64 {
	c.salts++
	return firstFreeSalt + c.salts
}

func compile(path string, raw []byte, read func(string, int) ([]byte, error)) (*Scenario, error) {
	root, err := parseYAML(raw)
	if err != nil {
		return nil, err
	}
	s := &Scenario{Path: path, Files: []string{path}}
	c := &compiler{scenario: s, read: read, tables: map[string]*table{}, captured: map[string]int{}, digest: sha256.New()}
	c.checkVersion(root)
	top := c.fields(root, "a scenario", "version", "seed", "line_end", "think", "data", "ignore", "connect", "requests")
	s.Seed = parsed(&c.walker, top, "seed", 0, parseSeed)
	s.CRLF = parsed(&c.walker, top, "line_end", "lf", oneOf("lf", "crlf")) == "crlf"
	for _, e := range c.named(top["data"], "data") {
		c.addTable(e)
	}
	for _, n := range c.list(top["ignore"], "ignore") {
		s.ignore = append(s.ignore, parsed(&c.walker, map[string]*yaml.Node{"ignore": n}, "ignore", nil, regexp.Compile))
		fmt.Fprintf(c.digest, "ignore %q", n.Value)
	}
	for _, n := range c.list(top["connect"], "connect") {
		s.Connect = append(s.Connect, c.step(n, c.fields(n, "a connect step", stepKeys...), true))
	}
	think := parsed(&c.walker, top, "think", [2]time.Duration{}, parseThink)
	for _, n := range c.list(top["requests"], "requests") {
		c.addRequest(n, think)
	}
	if s.totalWeight == 0 {
		c.failf(cmp.Or(top["requests"], root), "a scenario needs requests, at least one of them with a weight above zero")
	}
	if c.err != nil {
		return nil, c.err
	}
	s.Captures, s.Digest = len(c.captured), hex.EncodeToString(c.digest.Sum(nil)[:4])
	return s, nil
}

// checkVersion comes before the other keys, which a later version may change.
func (c *compiler) checkVersion(root *yaml.Node) {
	for _, e := range c.entries(root, "a scenario") {
		if strings.EqualFold(e.key.Value, "version") {
			if v := c.text(e.value, "version"); v != version {
				c.failf(e.value, "the scenario has version %.20s, and this release reads version %s", v, version)
			}
			return
		}
	}
	c.failf(root, "a scenario begins with version: %s", version)
}

// named returns the entries of a mapping whose keys become placeholders.
func (c *compiler) named(n *yaml.Node, what string) []entry {
	entries := c.entries(n, what)
	if len(entries) > maxItems {
		c.failf(n, "%s has %d names, and the limit is %d", what, len(entries), maxItems)
		return nil
	}
	for _, e := range entries {
		if !identifier.MatchString(e.key.Value) {
			c.failf(e.key, "%q is not a name of letters, digits, _ and -", e.key.Value)
		}
	}
	return entries
}

func (c *compiler) checkNotReserved(n *yaml.Node, name string) {
	if slices.Contains(functions, name) || binaryInteger.MatchString(name) {
		c.failf(n, "{{%s}} already has a meaning, so choose another name", name)
	}
}

func (c *compiler) readBeside(name string, limit int) (path string, raw []byte, err error) {
	if path = filepath.FromSlash(name); !filepath.IsAbs(path) {
		path = filepath.Join(filepath.Dir(c.scenario.Path), path)
	}
	c.scenario.Files = append(c.scenario.Files, path)
	raw, err = c.read(path, limit)
	return path, raw, err
}

func (c *compiler) addTable(e entry) {
	fields := map[string]*yaml.Node{"file": e.value}
	if e.value.Kind == yaml.MappingNode {
		if fields = c.fields(e.value, "a data file", "file", "order", "separator"); fields["file"] == nil {
			c.failf(e.key, "%s needs a file", e.key.Value)
		}
	}
	order := parsed(&c.walker, fields, "order", orderSequence, oneOf(orderSequence, orderRandom, orderConnection))
	separator := parsed(&c.walker, fields, "separator", 0, parseSeparator)
	c.tables[e.key.Value] = parsed(&c.walker, fields, "file", nil, func(name string) (*table, error) {
		path, raw, err := c.readBeside(name, maxDataFile)
		if err != nil {
			return nil, err
		}
		t, err := parseTable(raw, separator)
		if err != nil {
			return nil, fmt.Errorf("%s: %w", path, err)
		}
		t.path, t.order, t.salt, t.digest = path, order, c.salt(), c.digest
		fmt.Fprintf(c.digest, "data %q %s", e.key.Value, order)
		return t, nil
	})
}

func (c *compiler) addRequest(n *yaml.Node, think [2]time.Duration) {
	s, fields := c.scenario, c.fields(n, "a request", requestKeys...)
	step := c.step(n, fields, false)
	step.Name = cmp.Or(step.Name, "request"+strconv.Itoa(len(s.Requests)+1))
	if i := slices.IndexFunc(s.Requests, func(other *Step) bool { return other.Name == step.Name }); i >= 0 {
		c.failf(n, "the name %q is already used (%s)", step.Name, s.Requests[i].Where)
	}
	switch {
	case step.Send == nil:
		c.failf(n, "a request needs send, send_hex or send_file")
	case step.Replies == 0:
		c.failf(fields["replies"], "a request is timed until its reply, so it needs one; --replies none sends every request one way")
	}
	think = parsed(&c.walker, fields, "think", think, parseThink)
	step.MinThink, step.MaxThink = think[0], think[1]
	s.totalWeight += parsed(&c.walker, fields, "weight", weightScale, parseWeight)
	step.weightEnd = s.totalWeight
	fmt.Fprint(c.digest, "request", think, s.totalWeight)
	s.Requests = append(s.Requests, step)
}

func (c *compiler) step(n *yaml.Node, fields map[string]*yaml.Node, connecting bool) *Step {
	w := &c.walker
	s := &scope{compiler: c, connecting: connecting, names: map[string]*Template{}}
	asText := func(text string) (*Template, error) { return s.template(text, false) }
	asHex := func(text string) (*Template, error) { return s.template(text, true) }
	textOrHex := func(key string) *Template {
		return cmp.Or(parsed(w, fields, key, nil, asText), parsed(w, fields, key+"_hex", nil, asHex))
	}
	c.atMostOne(fields, "send", "send_hex", "send_file")
	c.atMostOne(fields, "expect", "expect_hex")
	c.atMostOne(fields, "until", "until_hex", "replies", "bytes")
	for _, e := range c.named(fields["let"], "let") {
		name := e.key.Value
		c.checkNotReserved(e.key, name)
		s.names[name] = parsed(w, map[string]*yaml.Node{name: e.value}, name, nil, asText)
		fmt.Fprintf(c.digest, "let %q %q", name, e.value.Value)
	}

	step := &Step{Where: fmt.Sprintf("%s, line %d", filepath.Base(c.scenario.Path), n.Line)}
	step.Name = parsed(w, fields, "name", "", parseName)
	step.Send = cmp.Or(textOrHex("send"), parsed(w, fields, "send_file", nil, c.fileTemplate))
	step.Binary = step.Send != nil && fields["send"] == nil
	if step.Send != nil {
		s.names["sent"] = step.Send
	}
	step.Expect, step.Until = textOrHex("expect"), textOrHex("until")
	step.contains = parsed(w, fields, "contains", nil, asText)
	step.Replies = parsed(w, fields, "replies", 1, parseReplies)
	step.Bytes = parsed(w, fields, "bytes", 0, parseBytes)
	if step.match = parsed(w, fields, "match", nil, compilePattern); step.match != nil {
		c.addCaptures(step, fields["match"], connecting)
	}
	switch {
	case step.Replies == 0 && (step.Send == nil || step.Checks()):
		c.failf(fields["replies"], "with replies: 0 a step only sends, so it needs send and can check nothing")
	case len(fields) == 0:
		c.failf(n, "the step is empty: give it something to send or to expect")
	}
	for _, key := range slices.Sorted(maps.Keys(fields)) {
		if !slices.Contains([]string{"weight", "think", "send_file"}, key) { // these count by their meaning
			fmt.Fprintf(c.digest, "%s %q", key, fields[key].Value)
		}
	}
	fmt.Fprintln(c.digest)
	return step
}

func (c *compiler) atMostOne(fields map[string]*yaml.Node, keys ...string) {
	keys = slices.DeleteFunc(keys, func(key string) bool { return fields[key] == nil })
	if len(keys) > 1 {
		c.failf(fields[keys[1]], "a step takes %s or %s, not both", keys[0], keys[1])
	}
}

func (c *compiler) fileTemplate(name string) (*Template, error) {
	_, raw, err := c.readBeside(name, MaxMessage)
	c.digest.Write(raw)
	return &Template{[]part{fixed(raw)}}, err
}

// addCaptures keeps the named groups of a step's pattern. Requests come in any
// order, so one may renew a value from a connect step but cannot introduce one.
func (c *compiler) addCaptures(step *Step, n *yaml.Node, connecting bool) {
	for group, name := range step.match.SubexpNames() {
		slot, known := c.captured[name]
		if !known && name != "" && connecting {
			c.checkNotReserved(n, name)
			slot, known = len(c.captured), true
			c.captured[name] = slot
		}
		if known {
			step.captures = append(step.captures, capture{group, slot})
		}
	}
}

func compilePattern(text string) (*regexp.Regexp, error) {
	if strings.Contains(text, "{{") {
		return nil, errors.New("a pattern cannot hold placeholders; expect and contains can")
	}
	return regexp.Compile(text)
}

func parseName(text string) (string, error) {
	if !RequestName.MatchString(text) {
		return "", fmt.Errorf("%.70q must begin with a letter, and have up to 64 letters, digits, spaces and _ . / -", text)
	}
	return text, nil
}

func parseSeed(text string) (uint64, error) {
	seed, err := strconv.ParseUint(text, 10, 64)
	if err != nil {
		return 0, fmt.Errorf("%q is not a whole number such as 42", text)
	}
	return seed, nil
}

func parseWeight(text string) (uint64, error) {
	weight, err := strconv.ParseFloat(strings.TrimSuffix(text, "%"), 64)
	if err != nil || !(weight >= 0 && weight <= 1e9) {
		return 0, fmt.Errorf("%q is not a number from 0 to 1e9, such as 9 or 0.5", text)
	}
	return uint64(math.Ceil(weight * weightScale)), nil
}

func parseThink(text string) ([2]time.Duration, error) {
	low, high, err := parseRange(strings.SplitN(text, "-", 2), units.ParseDuration)
	if err != nil || high > maxThink {
		return [2]time.Duration{}, fmt.Errorf("%q is not a time of up to an hour such as 100ms, or a range such as 50ms-2s", text)
	}
	return [2]time.Duration{low, high}, nil
}

func parseReplies(text string) (int, error) {
	n, err := units.ParseCount(text)
	return int(min(n, math.MaxInt32)), err
}

func parseBytes(text string) (int, error) {
	n, err := units.ParseSize(text)
	if err == nil && (n == 0 || n > MaxMessage) {
		err = errors.New("give a size from 1 to 16MiB")
	}
	return n, err
}

func parseSeparator(text string) (rune, error) {
	if text == "tab" || text == `\t` {
		return '\t', nil
	}
	if r, size := utf8.DecodeRuneInString(text); size > 0 && size == len(text) {
		return r, nil
	}
	return 0, fmt.Errorf(`%q is not one character such as ";", or tab`, text)
}
