package loadgen

import "testing"

func TestGeneratedPayloads(t *testing.T) {
	p := newPayloads(&Config{MinSize: 8, MaxSize: 23})
	seen, sizes := map[string]bool{}, map[int]int{}
	for n := range uint64(payloadCycle) {
		seen[string(p.at(n))] = true
		sizes[len(p.at(n))]++
	}
	if len(seen) != payloadCycle {
		t.Errorf("only %d of %d payloads differ", len(seen), payloadCycle)
	}
	for size := 8; size <= 23; size++ {
		if n := sizes[size]; n < payloadCycle/16*99/100 || len(sizes) != 16 {
			t.Errorf("%d payloads have size %d, of %d sizes", n, size, len(sizes))
		}
	}
}
