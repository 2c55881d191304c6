package main

import (
	"strings"
	"testing"
)

func TestReport(t *testing.T) {
	const events = `{"Action":"output","Package":"a","Test":"TestPass","Output":"chatter\n"}
{"Action":"pass","Package":"a","Test":"TestPass"}
{"Action":"output","Package":"a","Test":"TestSkip","Output":"=== RUN   TestSkip\n"}
{"Action":"output","Package":"a","Test":"TestSkip","Output":"    haproxy is not installed\n"}
{"Action":"skip","Package":"a","Test":"TestSkip"}
{"Action":"output","Package":"a","Test":"TestFail","Output":"got 1, want 2\n"}
{"Action":"fail","Package":"a","Test":"TestFail"}
{"Action":"output","Package":"a","Test":"TestHang","Output":"panic: test timed out\n"}
{"Action":"output","Package":"a/b","Test":"TestRunning","Output":"chatter\n"}
{"Action":"fail","Package":"a"}
{"Action":"build-output","Output":"c.go:1: undefined: x\n"}
{"Action":"output","Package":"d","Output":"?   \td\t[no test files]\n"}
{"Action":"skip","Package":"d"}
not JSON
`
	const want = `got 1, want 2
panic: test timed out
c.go:1: undefined: x
not JSON

Skipped:
a TestSkip
    haproxy is not installed
`
	for _, skipsFail := range []bool{false, true} {
		var out strings.Builder
		if err := report(&out, strings.NewReader(events), skipsFail); out.String() != want || (err != nil) != skipsFail {
			t.Errorf("with skipsFail %v: %v and\n%s", skipsFail, err, out.String())
		}
	}
}
