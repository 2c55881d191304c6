//go:build !race

package proto

import (
	"testing"

	"github.com/framewire-go/framewire/codec/resp"
)

func TestRESPSortsRepliesWithoutAllocating(t *testing.T) {
	w := workloadOf[resp.Value](t, "--proto", "resp")
	for _, c := range respReplies {
		m := decodeReply(t, c.text)
		if n := testing.AllocsPerRun(20, func() { _, _ = w.IsError(m), w.Ignore(m) }); n > 0 {
			t.Errorf("%.60q: %v allocations", c.text, n)
		}
	}
}
