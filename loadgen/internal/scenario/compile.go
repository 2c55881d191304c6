package scenario

import (
	"cmp"
	"crypto/sha256"
	"encoding/hex"
	"fmt"
	"hash"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"time"

	"go.yaml.in/yaml/v3"

	"github.com/framewire-go/framewire/internal/textfile"
	"github.com/framewire-go/framewire/loadgen/internal/pattern"
	"github.com/framewire-go/framewire/loadgen/internal/table"
)

const (
	version = "1"

	maxScenarioFile = 4 << 20
	maxDataFile     = 256 << 20
	maxItems        = 256  // in each list, and under data and let
	maxNamed        = 1024 // entries of Scenario.Parts
	maxThink        = time.Hour

	// weightScale turns weights, which may be fractions, into whole numbers.
	weightScale = 1e6
)

var (
	identifier = regexp.MustCompile(`^[\pL_][\pL\pN_-]*$`)

	// RequestName is what a request may be called. It leaves out the characters
	// that separate thresholds and their parts.
	RequestName = regexp.MustCompile(`^\pL(?:[\pL\pM\pN_./ -]{0,62}[\pL\pM\pN_./-])?$`)
)

// Read compiles the scenario in a file. The files that it names are found from
// its directory.
func Read(path string) (*Scenario, error) {
	raw, err := textfile.ReadFile(path, maxScenarioFile)
	if err != nil {
		return nil, err
	}
	s, err := compile(path, raw, textfile.ReadFile)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", path, printable{err})
	}
	return s, nil
}

// printable keeps what an error quotes from a file from steering a terminal.
type printable struct{ error }

func (e printable) Error() string { return textfile.Printable(e.error.Error()) }
func (e printable) Unwrap() error { return e.error }

// compiler holds what one part of a file leaves for the later ones.
type compiler struct {
	walker
	scenario *Scenario
	read     func(path string, limit int) ([]byte, error)
	captured map[string]int    // the index in Values.captured, by the name of the group
	names    map[string]string // where each name in Scenario.Parts was given

	// A release must draw the same salts and write the same digest for a file as the
	// releases before it did, so the order of compiling matters.
	salts  uint64
	digest hash.Hash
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
	s := &Scenario{Path: path, Files: []string{path}, tables: map[string]*data{}}
	c := &compiler{scenario: s, read: read, captured: map[string]int{}, names: map[string]string{}, digest: sha256.New()}
	c.checkVersion(root)
	top := c.fields(root, "a scenario", "version", "seed", "line_end", "think", "data", "id", "ignore", "fail", "respond", "heartbeat", "receive", "connect", "requests")
	s.Seed = parsed(&c.walker, top, "seed", 0, parseSeed)
	s.CRLF = parsed(&c.walker, top, "line_end", "lf", oneOf("lf", "crlf")) == "crlf"
	for _, e := range c.named(top["data"], "data") {
		c.addTable(e)
	}
	if s.id = parsed(&c.walker, top, "id", nil, compilePattern); s.id != nil {
		fmt.Fprintf(c.digest, "id %q", s.id)
	}
	s.ignore, s.fail = c.patterns(top["ignore"], "ignore", pattern.Compile), c.patterns(top["fail"], "fail", compilePattern)
	for _, n := range c.list(top["connect"], "connect") {
		s.Connect = append(s.Connect, c.connectStep(n))
	}
	think := parsed(&c.walker, top, "think", [2]time.Duration{}, parseThink)
	for _, n := range c.list(top["requests"], "requests") {
		c.addRequest(n, think)
	}
	c.addUnasked(top)
	if s.totalWeight == 0 && (len(s.Requests) > 0 || !s.Listens()) {
		c.failf(cmp.Or(top["requests"], root), "a scenario needs requests, at least one of them with a weight above zero; or leave them out, and only listen with receive or respond")
	}
	if c.err != nil {
		return nil, c.err
	}
	var before uint64
	for _, r := range s.Requests {
		s.Parts[r.Part].Share, before = float64(r.weightEnd-before)/float64(s.totalWeight), r.weightEnd
	}
	s.captures, s.Digest = len(c.captured), hex.EncodeToString(c.digest.Sum(nil)[:4])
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
	if slices.Contains(reserved, name) || binaryInteger.MatchString(name) {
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
	c.scenario.tables[e.key.Value] = parsed(&c.walker, fields, "file", nil, func(name string) (*data, error) {
		path, raw, err := c.readBeside(name, maxDataFile)
		if err != nil {
			return nil, err
		}
		t, err := table.Parse(raw, separator)
		if err != nil {
			return nil, fmt.Errorf("%s: %w", path, err)
		}
		fmt.Fprintf(c.digest, "data %q %s", e.key.Value, order)
		return &data{t, path, order, c.salt()}, nil
	})
}

// addPart returns the index of a new Part.
func (c *compiler) addPart(n *yaml.Node, p Part) int {
	if p.Role != RoleKind {
		if line, taken := c.names[p.Name]; taken {
			c.failf(n, "the name %q is already used (%s)", p.Name, line)
		}
		c.names[p.Name] = c.where(n)
	}
	if len(c.scenario.Parts) == maxNamed {
		c.failf(n, "there are more than %d requests, steps, pushes and kinds of reply in all", maxNamed)
	}
	c.scenario.Parts = append(c.scenario.Parts, p)
	return len(c.scenario.Parts) - 1
}

func (c *compiler) where(n *yaml.Node) string {
	return fmt.Sprintf("%s, line %d", filepath.Base(c.scenario.Path), n.Line)
}

// patterns compiles one pattern, or a list of them.
func (c *compiler) patterns(n *yaml.Node, key string, compile func(string) (*pattern.Pattern, error)) (patterns []*pattern.Pattern) {
	for _, item := range c.oneOrMore(n, key) {
		patterns = append(patterns, value(&c.walker, item, key, nil, compile))
		fmt.Fprintf(c.digest, "%s %q", key, item.Value)
	}
	return patterns
}
