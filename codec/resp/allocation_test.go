//go:build !race

package resp_test

import (
	"testing"

	"github.com/framewire-go/framewire/codec/resp"
)

// TestKeepsTheContract counts the allocations of sending and receiving.
func TestReadingAValueAllocatesNothing(t *testing.T) {
	line := []byte(`SET key "two words"`)
	values := []resp.Value{decodeOne(t, attributed), decodeOne(t, "*2\r\n$3\r\nGET\r\n$1\r\nk\r\n"), {}}
	scratch, shown, seen := make([][]byte, 0, 3), make([]byte, 0, 100), 0
	allocations := testing.AllocsPerRun(100, func() {
		values[2], _ = resp.ParseCommand(line)
		seen = 0
		for _, v := range values {
			scratch, _ = v.Args(scratch[:0])
			shown, _ = v.AppendText(shown[:0])
			for range v.Elements() {
				seen++
			}
			for range v.Attributes() {
				seen++
			}
		}
	})
	if allocations > 0 || seen != 9 {
		t.Errorf("%v allocations for %d elements and attributes", allocations, seen)
	}
}
