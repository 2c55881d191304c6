package loadgen

import (
	"strings"
	"testing"
)

func TestSummaryOfAConversation(t *testing.T) {
	r := shopResult()
	withIdle(r)
	var file strings.Builder
	if err := r.WriteJSON(&file); err != nil {
		t.Fatal(err)
	}
	opensWhole(t, file.String())
	wantAll(t, strings.Join(strings.Fields(file.String()), ""),
		`"received":{"news":{"count":1000,"throughput":250,"expected":1100,"missing":100,"latency_ns":{"max":300`,
		`"tick":{"count":8,"throughput":2,"latency_ns":{}}`,
		`"steps":{"create":{"succeeded":40,"failed":0,"throughput":20,"latency_ns":{"max":200`,
		`"kinds":{"declined":4}}}},"post":{`, `"kinds":{"queued":25}}},"received"`)
}
