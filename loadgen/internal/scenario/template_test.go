package scenario

import (
	"bytes"
	"encoding/json"
	"math"
	"regexp"
	"strconv"
	"testing"
)

// oneRequest compiles a request with the given keys, beside three data files.
func oneRequest(tb testing.TB, keys string) *Scenario {
	tb.Helper()
	const data = "data: {t: t.csv, r: {file: t.csv, order: random}, c: {file: t.csv, order: connection}}"
	return mustCompile(tb, "version: 1\n"+data+"\nrequests: [{"+keys+"}]", "t.csv", "a,b\n0,x\n1,y\n2,\"say \"\"\\\t\"\"\"\n")
}

func render(s *Scenario, request uint64) string {
	return sent(s.Requests[0].Steps[0], valuesAt(s, 3, request))
}

func TestPlaceholders(t *testing.T) {
	t.Setenv("FRAMEWIRE_TEST_SECRET", "k3y")
	for keys, want := range map[string]string{
		`send: "{{conn}} {{ seq }} {{seq 10 12}} {{now}}"`:                            `3 5 12 1234`,
		`send: '{"a":{{{conn}}}} {{"{{"}}'`:                                           `\{"a":\{3\}\} \{\{`,
		`send: "{{env FRAMEWIRE_TEST_SECRET}} {{rand -4 -4}}"`:                        `k3y -4`,
		`send: "{{t.a}} {{c.a}}{{c.b}}"`:                                              `2 0x`,
		`send: "{{json t.b}} {{quote t.b}}"`:                                          regexp.QuoteMeta(`"say \"\\\u0009\"" "say \"\\\x09\""`),
		`send: "{{text 12}} {{text 1 3}} {{pick red green}}"`:                         `[[:alnum:]]{12} [[:alnum:]]{1,3} (red|green)`,
		`send: "{{uuid}}"`:                                                            `[0-9a-f]{8}-[0-9a-f]{4}-4[0-9a-f]{3}-[89ab][0-9a-f]{3}-[0-9a-f]{12}`,
		`send: "{{stamp}} {{id}} {{u8 id}}"`:                                          `1200000000 1 \x01`,
		`let: {body: "{{text 12}}é"}, send: "{{len body}} {{len conn}}"`:              `14 1`,
		`let: {id: a, len: b, stamp: c}, send: "{{id}}{{len}}{{stamp}} {{json len}}"`: `abc "b"`,
		`send: 007`: `007`,
		`send_hex: "0x01 02:03 {{u16 258}} {{u32le seq}} 7F {{u8 conn}}"`: `\x01\x02\x03\x01\x02\x05\x00\x00\x00\x7F\x03`,
	} {
		if got := render(oneRequest(t, keys), 5); !regexp.MustCompile(`^` + want + `$`).MatchString(got) {
			t.Errorf("%s gives %q, want %s", keys, got, want)
		}
	}
}

func TestValuesOfOneRequestAgree(t *testing.T) {
	s := oneRequest(t, `let: {k: "{{rand 1 1G}}"}, send: "{{k}} {{rand 1 1G}} {{bytes 9}}{{r.a}}{{r.b}}", expect: "{{sent}}", contains: "{{k}} "`)
	step, rows := s.Requests[0].Steps[0], regexp.MustCompile(`(?s)^(\d+) (\d+) .*(0x|1y|2say ".*")$`)
	for n := range uint64(100) {
		sent := render(s, n)
		if m := rows.FindStringSubmatch(sent); m == nil || m[1] == m[2] {
			t.Fatalf("%q mixes rows, or repeats a draw", sent)
		}
		if !step.Accepts([]byte(sent), valuesAt(s, 3, n)) || step.Accepts([]byte(sent), valuesAt(s, 3, n+1)) {
			t.Fatalf("the conditions of request %d do not have its values", n)
		}
	}
	first := render(s, 0)
	if s.Seed++; render(s, 0) == first {
		t.Error("the seed changes nothing")
	}
}

func TestDistributions(t *testing.T) {
	const keys, draws = 20, 200_000
	power := func(exponent float64) func(float64) float64 {
		return func(k float64) float64 { return math.Pow(k, -exponent) }
	}
	bell := func(edge float64) float64 { return math.Erf((edge/keys - 0.5) * 6 / math.Sqrt2) }
	for placeholder, weight := range map[string]func(k float64) float64{
		"rand 1 20":     power(0),
		"zipf 1 20":     power(0.99),
		"zipf 1 20 1":   power(1),
		"zipf 1 20 2.5": power(2.5),
		"normal 1 20":   func(k float64) float64 { return bell(k) - bell(k-1) },
	} {
		s := oneRequest(t, `send: "{{`+placeholder+`}}"`)
		var counts [keys]float64
		for n := range uint64(draws) {
			k, _ := strconv.Atoi(render(s, n))
			counts[k-1]++
		}
		var total, chiSquared float64
		for i := range counts {
			total += weight(float64(i + 1))
		}
		for i, got := range counts {
			want := draws * weight(float64(i+1)) / total
			chiSquared += (got - want) * (got - want) / want
		}
		if chiSquared > 43.8 { // chance exceeds this once in a thousand, with 19 degrees of freedom
			t.Errorf("%s is off by a chi-squared of %.0f: %v", placeholder, chiSquared, counts)
		}
	}
}

func FuzzTemplate(f *testing.F) {
	for _, seed := range []string{"a{{{seq}}}", "{{u16le zipf 1 9 0.5}}{{text 0 9}}", `{{json pick " \}}`, "{{normal -5 5}}{{uuid}}", "{{len id}}{{stamp}}"} {
		f.Add(seed, uint64(5))
	}
	f.Fuzz(func(t *testing.T, text string, request uint64) {
		s := (&compiler{scenario: new(Scenario)}).newScope(false)
		template, err := s.template(text, request%2 == 0)
		if err != nil {
			return
		}
		v := valuesAt(new(Scenario), 3, request)
		var first, second []byte
		if got := template.Render(&first, v); len(got) > template.size() || !bytes.Equal(got, template.Render(&second, v)) {
			t.Errorf("%q is over its bound of %d bytes, or differs the second time", got, template.size())
		}
		s.names = map[string]*Template{"it": template}
		if quoted, err := s.template("{{json it}}", false); err == nil && !json.Valid(quoted.Render(&second, v)) {
			t.Errorf("%q is not JSON", second)
		}
	})
}
