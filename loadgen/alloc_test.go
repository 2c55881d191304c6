//go:build unix && !race && !framewire_debug

package loadgen

import (
	"runtime"
	"testing"
)

// A run allocates when it starts and a little each second, so the test compares
// that with a number of messages that dwarfs it.
func TestNoAllocationPerMessage(t *testing.T) {
	const messages = 300_000
	for name, c := range map[string]Config{
		"closed":  {Depth: 128},
		"open":    {Rate: 1e6},
		"one way": {Replies: NoReplies},
		"scenario": {Depth: 128, Scenario: requestsOf(t, `
			{let: {k: "{{zipf 1 1M}}"}, send: "GET {{k}} {{conn}} {{seq}} {{now}} {{uuid}} {{normal 1 9}}", contains: "GET {{k}} "},
			{send: "{{json text 1 30}} {{quote pick a b}} {{rand 1 9}} {{u8 65}}", expect: "{{sent}}"},
			{send: END, until: END}`)},
	} {
		if c.Addr, c.Connections, c.Count = startServer(t, echo).addr, 2, messages; c.Scenario == nil {
			c.MinSize, c.MaxSize = 8, 64
		}
		var before, after runtime.MemStats
		runtime.ReadMemStats(&before)
		r, err := Run(t.Context(), patient(c), lineEcho)
		runtime.ReadMemStats(&after)
		if r = checked(t, r, err); r.Succeeded != messages {
			t.Fatalf("%s: %d succeeded: %v", name, r.Succeeded, r.Err())
		}
		if n := after.Mallocs - before.Mallocs; n > messages/100+uint64(200*r.Elapsed.Seconds()) {
			t.Errorf("%s: %d allocations for %d messages", name, n, messages)
		} else {
			t.Logf("%s: %d allocations", name, n)
		}
	}
}
