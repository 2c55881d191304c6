package loadgen

import (
	"strings"
	"testing"
	"time"
)

func TestSettingsDifferByValue(t *testing.T) {
	for want, pair := range map[string][2]Config{
		"":                          {{Addr: "a:1", Title: "a", Stages: []Stage{}}, {Addr: "b:1", Loops: 2}},
		"seed: 1 against 2":         {{Seed: 1}, {Seed: 2}},
		"seed: none against 2":      {{}, {Seed: 2}},
		"load: closed loop against": {{}, {Search: true}},
		"at 0.33333331/s against open loop at 0.33333332/s": {{Rate: 0.33333331}, {Rate: 0.33333332}},
		"to 1.0000001/s in 1s against":                      {{Stages: []Stage{{time.Second, 1.0000001}}}, {Stages: []Stage{{time.Second, 1.0000002}}}},
		"protocol: ":                                        {{Protocol: "a\x1b"}, {Protocol: "a\x07"}},
		"payload: 1 to 2 B against 1 to 3 B":                {{MinSize: 1, MaxSize: 2}, {MinSize: 1, MaxSize: 3}},
	} {
		a, b := &Result{Config: pair[0]}, &Result{Config: pair[1]}
		if got := strings.Join(a.Differences(b), "; "); !strings.Contains(got, want) || want == "" && got != "" {
			t.Errorf("got %q, want %q", got, want)
		}
	}
}
