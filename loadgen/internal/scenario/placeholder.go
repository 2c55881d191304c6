package scenario

import (
	"encoding/binary"
	"encoding/hex"
	"errors"
	"fmt"
	"maps"
	"math/bits"
	"os"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/framewire-go/framewire/internal/units"
)

const (
	// defaultExponent is the skew that the YCSB benchmark made usual.
	defaultExponent = 0.99

	maxDigits = 20 // in a number, with its sign
)

var (
	// reserved are the first words of placeholders that cannot be names, apart from the
	// binary integers.
	reserved = []string{"conn", "seq", "now", "rand", "zipf", "normal", "pick", "text", "bytes", "uuid", "env", "json", "quote", "sent"}

	// functions are all the first words. A file that gives one of the last few as a name
	// means its own, since version 1 has always allowed that.
	functions = append(slices.Clone(reserved), "id", "stamp", "len")
)

var binaryInteger = regexp.MustCompile(`^u(8|16|32|64)(le|be)?$`)

// scope is what the templates of one step may refer to.
type scope struct {
	*compiler
	connecting bool
	names      map[string]*Template // from let, and "sent"
	locals     map[string]int       // the index in Values.Local, by the name of the group
	columns    []column             // those used so far

	// idOffset says which message's id {{id}} gives. Nil means that of the one it is in.
	idOffset func(*Values) uint64
}

func (c *compiler) newScope(connecting bool) *scope {
	return &scope{compiler: c, connecting: connecting, names: map[string]*Template{}, locals: map[string]int{}}
}

// number gives a placeholder's value for one request.
type number func(*Values) int64

func (s *scope) placeholder(text string) ([]part, error) {
	if literal, err := strconv.Unquote(text); err == nil {
		return []part{fixed([]byte(literal))}, nil
	}
	if t := s.names[text]; t != nil {
		return t.parts, nil
	}
	if slot, ok := s.locals[text]; ok {
		return []part{{traits: varies, fill: func(dst []byte, v *Values) []byte { return append(dst, v.Local[slot]...) }}}, nil
	}
	if slot, ok := s.captured[text]; ok {
		return []part{{fill: func(dst []byte, v *Values) []byte { return append(dst, v.captured[slot]...) }}}, nil
	}
	if name, header, ok := strings.Cut(text, "."); ok && s.scenario.tables[name] != nil {
		c, err := s.scenario.tables[name].column(header, s.digest)
		if err != nil {
			return nil, err
		}
		s.columns = append(s.columns, c)
		return []part{c.placeholder(s.connecting)}, nil
	}
	p, err := s.function(text)
	return []part{p}, err
}

func (s *scope) function(text string) (part, error) {
	name, rest, _ := strings.Cut(text, " ")
	args := strings.Fields(rest)
	switch name {
	case "text", "bytes":
		return s.filler(name, args)
	case "pick":
		return s.pick(args)
	case "json":
		return s.escaped(rest, appendJSON)
	case "quote":
		return s.escaped(rest, appendQuoted)
	case "len":
		return s.length(rest)
	case "uuid":
		return uuid(s.salt()), noArguments(args)
	case "env":
		if value, ok := os.LookupEnv(strings.TrimSpace(rest)); ok {
			return part{size: len(value), fill: func(dst []byte, _ *Values) []byte { return append(dst, value...) }}, nil
		}
		return part{}, fmt.Errorf("the environment variable %q is not set", strings.TrimSpace(rest))
	}
	if m := binaryInteger.FindStringSubmatch(name); m != nil {
		width, _ := strconv.Atoi(m[1])
		return s.integer(width, m[2] == "le", args)
	}
	value, _, err := s.number(name, args)
	return part{size: maxDigits, traits: s.traitsOf(name), fill: func(dst []byte, v *Values) []byte { return strconv.AppendInt(dst, value(v), 10) }}, err
}

// traitsOf takes the name of a number.
func (s *scope) traitsOf(name string) traits {
	switch {
	case name == "id" && s.idOffset == nil:
		return varies | ownID
	case name == "conn":
		return 0
	}
	return varies
}

func noArguments(args []string) error {
	if len(args) > 0 {
		return errors.New("it takes no arguments")
	}
	return nil
}

// number also returns the highest value, or zero if the run decides that.
func (s *scope) number(name string, args []string) (value number, highest int64, err error) {
	switch {
	case name == "conn":
		return func(v *Values) int64 { return int64(v.connection) }, 0, noArguments(args)
	case name == "now":
		return func(v *Values) int64 { return (*v.epoch + int64(v.Sent)) / int64(time.Millisecond) }, 0, noArguments(args)
	case name == "stamp":
		return func(v *Values) int64 { return *v.epoch + int64(v.Due) }, 0, noArguments(args)
	case name == "id" && s.idOffset == nil:
		return func(v *Values) int64 { return v.id(v.Step.id + v.messageID) }, 0, noArguments(args)
	case name == "id":
		offset := s.idOffset
		return func(v *Values) int64 { return v.id(offset(v)) }, 0, noArguments(args)
	case name == "seq" && len(args) == 0:
		return func(v *Values) int64 { return int64(v.number) }, 0, nil
	case !slices.Contains([]string{"seq", "rand", "normal", "zipf"}, name):
		return nil, 0, s.unknown(name)
	}
	exponent := defaultExponent
	if name == "zipf" && len(args) == 3 {
		if exponent, err = strconv.ParseFloat(args[2], 64); err != nil || !(exponent > 0 && exponent <= 10) {
			return nil, 0, fmt.Errorf("%q is not an exponent above 0 and up to 10, such as 0.99", args[2])
		}
		args = args[:2]
	}
	if len(args) != 2 {
		return nil, 0, fmt.Errorf("give the lowest and the highest number, as in {{%s 1 1000}}", name)
	}
	low, high, err := parseRange(args, parseInteger)
	if err != nil {
		return nil, 0, err
	}
	salt := s.salt()
	switch name {
	case "seq":
		value = func(v *Values) int64 { return low + int64(v.number%uint64(high-low+1)) }
	case "rand":
		value = func(v *Values) int64 { return between(v.random(salt, 0), low, high) }
	case "normal":
		value = func(v *Values) int64 { return v.normal(salt, low, high) }
	default:
		z := newZipf(high-low+1, exponent)
		value = func(v *Values) int64 { return low + z.draw(v, salt) - 1 }
	}
	return value, high, nil
}

func (s *scope) unknown(name string) error {
	if table, _, ok := strings.Cut(name, "."); ok && table != "" {
		return fmt.Errorf("no file under data is named %q", table)
	}
	if name == "sent" {
		return errors.New("it stands for what the step sent, so it belongs in the conditions of a step with send")
	}
	known := slices.Concat(slices.Sorted(maps.Keys(s.captured)), slices.Sorted(maps.Keys(s.locals)), slices.Sorted(maps.Keys(s.names)), functions)
	return fmt.Errorf("%q is not a placeholder, a name from let, or a group that a connect step or an earlier step of the flow captures%s", name, suggest(name, known))
}

func parseInteger(text string) (int64, error) {
	digits, negative := strings.CutPrefix(text, "-")
	n, err := units.ParseCount(digits)
	if negative {
		n = -n
	}
	return n, err
}

// parseRange reads one value, or the two ends of a range.
func parseRange[T ~int | ~int64](ends []string, parse func(string) (T, error)) (low, high T, err error) {
	if low, err = parse(ends[0]); err != nil {
		return 0, 0, err
	}
	if high, err = parse(ends[len(ends)-1]); err == nil && low > high {
		err = fmt.Errorf("the range from %s to %s runs backwards", ends[0], ends[len(ends)-1])
	}
	return low, high, err
}

// integer writes a number in binary, in width bits.
func (s *scope) integer(width int, littleEndian bool, args []string) (part, error) {
	if len(args) == 0 {
		return part{}, fmt.Errorf("give a number to write, as in {{u%d seq}}", width)
	}
	highest, err := parseInteger(args[0])
	value, traits := number(func(*Values) int64 { return highest }), traits(0)
	if err != nil || len(args) > 1 {
		traits = s.traitsOf(args[0])
		if value, highest, err = s.number(args[0], args[1:]); err != nil {
			return part{}, err
		}
	}
	if bits.Len64(uint64(max(highest, 0))) > width {
		return part{}, fmt.Errorf("%d does not fit in %d bits", highest, width)
	}
	size := width / 8
	return part{size: size, traits: traits, fill: func(dst []byte, v *Values) []byte {
		end := len(dst) + size
		if littleEndian {
			return binary.LittleEndian.AppendUint64(dst, uint64(value(v)))[:end]
		}
		return binary.BigEndian.AppendUint64(dst, uint64(value(v))<<(64-width))[:end]
	}}, nil
}

// filler gives random bytes, or for "text" letters and digits.
func (s *scope) filler(name string, args []string) (part, error) {
	const alphabet = "ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789"
	if len(args) == 0 || len(args) > 2 {
		return part{}, fmt.Errorf("give a size or two, as in {{%s 100}} or {{%[1]s 16 4KiB}}", name)
	}
	low, high, err := parseRange(args, units.ParseSize)
	salt, letters := s.salt(), name == "text"
	return part{size: min(high, MaxMessage+1), traits: varies, fill: func(dst []byte, v *Values) []byte {
		start := len(dst)
		end := start + int(between(v.random(salt, 0), int64(low), int64(high)))
		if r := v.rehearsal; r != nil && r.longest {
			end = start + high
		}
		for i := uint64(1); len(dst) < end; i++ {
			dst = binary.LittleEndian.AppendUint64(dst, v.random(salt, i))
		}
		if letters {
			for i, b := range dst[start:end] {
				dst[start+i] = alphabet[int(b)*len(alphabet)>>8]
			}
		}
		return dst[:end]
	}}, err
}

func (s *scope) pick(words []string) (part, error) {
	if len(words) == 0 {
		return part{}, errors.New("give the words to pick from, as in {{pick red green blue}}")
	}
	p, salt := part{traits: varies}, s.salt()
	for _, word := range words {
		p.size = max(p.size, len(word))
	}
	p.fill = func(dst []byte, v *Values) []byte {
		return append(dst, words[between(v.random(salt, 0), 0, int64(len(words)-1))]...)
	}
	return p, nil
}

// uuid gives random identifiers, of version 4 (RFC 9562, section 5.4).
func uuid(salt uint64) part {
	return part{size: 36, traits: varies, fill: func(dst []byte, v *Values) []byte {
		var id [16]byte
		binary.BigEndian.PutUint64(id[:], v.random(salt, 0))
		binary.BigEndian.PutUint64(id[8:], v.random(salt, 1))
		id[6], id[8] = id[6]&0x0F|0x40, id[8]&0x3F|0x80
		dst = hex.AppendEncode(dst, id[:4])
		for i := 4; i < 10; i += 2 {
			dst = hex.AppendEncode(append(dst, '-'), id[i:i+2])
		}
		return hex.AppendEncode(append(dst, '-'), id[10:])
	}}
}

// inner compiles the placeholder that another one takes as its argument.
func (s *scope) inner(text, example string) (*Template, error) {
	text = strings.TrimSpace(text)
	if first, _, nests := strings.Cut(text, " "); first == "" || nests && slices.Contains([]string{"json", "quote", "len"}, first) {
		return nil, fmt.Errorf("give one value, as in %s", example)
	}
	parts, err := s.placeholder(text)
	return &Template{parts}, err
}

// length gives the size in bytes of another placeholder's text.
func (s *scope) length(inner string) (part, error) {
	t, err := s.inner(inner, "{{len body}}, where body is a name from let")
	if err != nil {
		return part{}, err
	}
	return part{size: maxDigits, traits: t.traits(), fill: func(dst []byte, v *Values) []byte {
		start := len(dst)
		dst = t.append(dst, v)
		return strconv.AppendInt(dst[:start], int64(len(dst)-start), 10)
	}}, t.add()
}

// escaped puts another placeholder's text in double quotes, so that whatever it
// holds stays one value.
func (s *scope) escaped(inner string, escape func(dst []byte, b byte) []byte) (part, error) {
	t, err := s.inner(inner, "{{json users.name}}")
	if err != nil {
		return part{}, err
	}
	const growth = len(`\u0000`) // the most that one byte becomes
	return part{size: growth*min(t.size(), MaxMessage) + 2, traits: t.traits(), fill: func(dst []byte, v *Values) []byte {
		start := len(dst)
		dst = t.append(dst, v)
		raw := dst[start:]
		dst = append(dst, '"')
		for _, b := range raw {
			if b == '"' || b == '\\' {
				dst = append(dst, '\\')
			}
			dst = escape(dst, b)
		}
		dst = append(dst, '"')
		return append(dst[:start], dst[start+len(raw):]...)
	}}, nil
}

func appendJSON(dst []byte, b byte) []byte {
	if b < ' ' {
		return hex.AppendEncode(append(dst, `\u00`...), []byte{b})
	}
	return append(dst, b)
}

// appendQuoted escapes as redis-cli reads.
func appendQuoted(dst []byte, b byte) []byte {
	if b < ' ' {
		return hex.AppendEncode(append(dst, `\x`...), []byte{b})
	}
	return append(dst, b)
}
