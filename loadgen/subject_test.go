package loadgen

import (
	"strings"
	"testing"
)

func TestThresholdFindsItsSubject(t *testing.T) {
	flow, step := strings.Repeat("f", 64), strings.Repeat("s", 64)
	names := []string{"checkout", "refund", "login", "api/get", "a/b", flow,
		"checkout/create", "checkout/pay", "checkout/login", "refund/create", "a/b/c.d", flow + "/" + step, "news"}
	for given, want := range map[string]string{
		"news": "news", "checkout/pay": "checkout/pay", "checkout.pay": "checkout/pay", "pay": "checkout/pay",
		"login": "login", "checkout.login": "checkout/login", "refund.create": "refund/create",
		"a/b.c.d": "a/b/c.d", "c.d": "a/b/c.d", flow + "." + step: flow + "/" + step,
		"create": "", "get": "", "api.get": "", "refund/pay": "",
	} {
		if got, ok := thresholds(t, given+":p99<1s")[0].subjectIn(names); got != want || ok != (want != "") {
			t.Errorf("%s is %q, %v, want %q", given, got, ok, want)
		}
	}
}
