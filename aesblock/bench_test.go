package aesblock

import (
	"fmt"
	"slices"
	"testing"
	"time"
)

// workload is the same work for this package and for crypto/cipher.
type workload struct {
	name         string
	bytes        int
	ours, theirs func()
}

// workloads are those of CBC, with AES-256.
func workloads(b *testing.B) []workload {
	b.Helper()
	rng := newRNG()
	var all []workload
	for _, size := range []int{48, 2000, 16384} {
		p, buf := newPair(b, rng, 32), make([]byte, size)
		all = append(all,
			workload{fmt.Sprint("op=decrypt/size=", size), size, func() { p.dec.Decrypt(buf) }, func() { p.stdDec.CryptBlocks(buf, buf) }},
			workload{fmt.Sprint("op=encrypt/size=", size), size, func() { p.enc.Encrypt(buf) }, func() { p.stdEnc.CryptBlocks(buf, buf) }})
	}
	for _, count := range []int{2, 3, 4, 8} {
		all = append(all, streamsWorkload(b, "16384", count, func() int { return 16384 }))
	}
	return append(all,
		streamsWorkload(b, "48", 2, func() int { return 48 }),
		streamsWorkload(b, "48", 64, func() int { return 48 }),
		streamsWorkload(b, "mixed", 64, func() int { return int(1+rng.Uint64()%256) * BlockSize }))
}

func streamsWorkload(b *testing.B, sizeName string, count int, size func() int) workload {
	b.Helper()
	w := workload{name: fmt.Sprintf("op=encrypt%dstreams/size=%s", count, sizeName)}
	chains := newChains(b, newRNG(), count, []int{32})
	streams := make([]Stream, count)
	for i, p := range chains {
		streams[i] = Stream{p.enc, make([]byte, size())}
		w.bytes += len(streams[i].Blocks)
	}
	w.ours = func() { EncryptStreams(streams) }
	w.theirs = func() {
		for i, s := range streams {
			chains[i].stdEnc.CryptBlocks(s.Blocks, s.Blocks)
		}
	}
	return w
}

// BenchmarkCBC times each kernel. The one named stdlib is crypto/cipher.
func BenchmarkCBC(b *testing.B) {
	eachKernel(b, func(b *testing.B) { timeEach(b, workloads(b)) })
}

// BenchmarkRatio compares each kernel with crypto/cipher. The stdlib kernel is
// the control, and should come out at 1.
func BenchmarkRatio(b *testing.B) {
	eachKernel(b, func(b *testing.B) { compareEach(b, workloads(b)) })
}

func timeEach(b *testing.B, all []workload) {
	b.Helper()
	for _, w := range all {
		b.Run(w.name, func(b *testing.B) {
			b.SetBytes(int64(w.bytes))
			b.ReportAllocs()
			for b.Loop() {
				w.ours()
			}
		})
	}
}

// compareEach runs the two sides in short turns, so that both meet the same
// machine, and reports the median of the turn-by-turn ratios.
func compareEach(b *testing.B, all []workload) {
	b.Helper()
	const bytesPerTurn = 256 << 10
	for _, w := range all {
		turn := func(f func()) float64 {
			start := time.Now()
			for range bytesPerTurn/(w.bytes+BlockSize) + 1 {
				f()
			}
			return time.Since(start).Seconds()
		}
		b.Run(w.name, func(b *testing.B) {
			var ratios []float64
			for b.Loop() {
				ratios = append(ratios, turn(w.theirs)/turn(w.ours))
			}
			slices.Sort(ratios)
			b.ReportMetric(ratios[len(ratios)/2], "x-crypto/cipher")
			b.ReportMetric(0, "ns/op") // the sum of both sides means nothing
		})
	}
}

func BenchmarkKeySetup(b *testing.B) {
	key := make([]byte, 32)
	eachKernel(b, func(b *testing.B) {
		b.ReportAllocs()
		for b.Loop() {
			if _, err := NewDecrypter(key, block{}); err != nil {
				b.Fatal(err)
			}
		}
	})
}
