//go:build !race

package pattern

import (
	"strings"
	"testing"
)

func TestCommonPatternsDoNotAllocate(t *testing.T) {
	var m Match
	other, miss := mustCompile(t, `\bnot simple`), []byte("something else")
	for _, c := range common {
		p := mustCompile(t, c.pattern)
		texts := [][]byte{[]byte(c.text)}
		if !strings.HasSuffix(c.pattern, "$") {
			texts = append(texts, []byte(c.text+strings.Repeat(` "é":1,`, 1000)))
		}
		for _, text := range texts {
			n := testing.AllocsPerRun(20, func() {
				if !p.Find(text, &m) || !p.Match(text) || p.Find(miss, &m) || other.Find(miss, &m) {
					t.Fatalf("%s: a wrong answer", p)
				}
			})
			if n > 0 {
				t.Errorf("%s allocates %v times in %d bytes, want 0", p, n, len(text))
			}
		}
	}
}
