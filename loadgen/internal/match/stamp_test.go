package match

import (
	"bytes"
	"testing"

	"pgregory.net/rapid"
)

func stamped(s Stamper, size int, seq uint64) []byte {
	payload := bytes.Repeat([]byte{'x'}, size)
	s.Stamp(payload, seq)
	return payload
}

func TestStampIsReadBack(t *testing.T) {
	check(t, func(t *rapid.T) {
		s, size := Stamper(rapid.IntRange(0, 1<<21).Draw(t, "socket")), rapid.IntRange(0, 12).Draw(t, "size")
		seq := rapid.Uint64Range(0, 1<<53).Draw(t, "seq")
		next := seq + rapid.Uint64Range(1, Period(size)).Draw(t, "requests since")
		payload := stamped(s, size, seq)
		if got, ok := s.Read(payload, next); !ok || got != seq {
			t.Fatalf("%q was read as %d, %v", payload, got, ok)
		}
		if len(bytes.Trim(payload, alphabet)) > 0 {
			t.Fatalf("%q is not letters and digits", payload)
		}
	})
}

func TestSmallPayloadsUseEveryStamp(t *testing.T) {
	for size, want := range []int{1, 62, 3844, 238328} {
		seen := map[string]bool{}
		for seq := range Period(size) {
			seen[string(stamped(7, size, 1000+seq))] = true
		}
		if len(seen) != want {
			t.Errorf("%d bytes give %d stamps, want %d", size, len(seen), want)
		}
	}
}

func TestADamagedOrMisdirectedStampNamesNoRequest(t *testing.T) {
	const sent = 1_000_000
	check(t, func(t *rapid.T) {
		s := Stamper(rapid.IntRange(0, 1000).Draw(t, "socket"))
		payload := stamped(s, stampSize, rapid.Uint64Range(0, sent-1).Draw(t, "seq"))
		if seq, ok := (s + Stamper(rapid.IntRange(1, 1000).Draw(t, "distance"))).Read(payload, sent); ok {
			t.Fatalf("another socket read %q as %d", payload, seq)
		}
		payload[rapid.IntRange(0, stampSize-1).Draw(t, "byte")] ^= rapid.ByteRange(1, 255).Draw(t, "damage")
		if seq, ok := s.Read(payload, sent); ok {
			t.Fatalf("the damaged %q was read as %d", payload, seq)
		}
	})
}
