package aesblock

import (
	"bytes"
	"crypto/aes"
	"crypto/cipher"
	"fmt"
	"math/rand/v2"
	"reflect"
	"slices"
	"sync"
	"testing"
)

// severalStrides is a length that takes the loop for whole strides round more
// than once, in both directions, and then has every length of tail.
const severalStrides = 5*256 + 1

// eachGCMKernel runs f with NewGCM on every kernel that this CPU has.
func eachGCMKernel[T runner[T]](t T, f func(T)) {
	defer func(chosen func() kernel) { activeGCM = chosen }(activeGCM)
	for _, k := range supportedGCMKernels() {
		activeGCM = func() kernel { return k }
		t.Run("kernel="+GCMKernel(), f)
	}
}

// gcmPair is one key, ours and crypto/cipher's.
type gcmPair struct{ ours, theirs cipher.AEAD }

func gcmPairOf(tb testing.TB, key []byte) gcmPair {
	tb.Helper()
	ours, err := NewGCM(key)
	if err != nil {
		tb.Fatal(err)
	}
	b, _ := aes.NewCipher(key) // NewGCM has checked the size
	theirs, err := cipher.NewGCM(b)
	if err != nil {
		tb.Fatal(err)
	}
	return gcmPair{ours, theirs}
}

func newGCMPair(tb testing.TB, rng *rand.ChaCha8, keySize int) gcmPair {
	tb.Helper()
	return gcmPairOf(tb, randomBytes(rng, keySize))
}

type gcmInput struct{ nonce, plaintext, additional []byte }

func newGCMInput(rng *rand.ChaCha8, size, additional int) gcmInput {
	return gcmInput{randomBytes(rng, nonceSize), randomBytes(rng, size), randomBytes(rng, additional)}
}

// margin is what lies around a placed slice, and must stay as it is.
const margin = 0xA5

// place returns a copy of b that starts offset bytes into a cache line, with a
// tag's room behind it, and the array that it lies in.
func place(b []byte, offset int) (placed, array []byte) {
	array = bytes.Repeat([]byte{margin}, len(b)+256)
	start := 64 + (offset-int(reflect.ValueOf(array).Pointer()))&63
	return append(array[start:start], b...), array
}

// holdsOnly reports whether array has want where placed begins, and its margin all around.
func holdsOnly(array, placed, want []byte) bool {
	start := cap(array) - cap(placed)
	rest := slices.Concat(array[:start], array[start+len(want):])
	return bytes.Equal(array[start:][:len(want)], want) && bytes.Count(rest, []byte{margin}) == len(rest)
}

// check seals and opens m, both in place and from one slice to another, with the
// inputs at one offset in a cache line and the output at another.
func (p gcmPair) check(tb testing.TB, m gcmInput, from, to int) {
	tb.Helper()
	want := p.theirs.Seal(nil, m.nonce, m.plaintext, m.additional)
	size := len(m.plaintext)
	nonce, _ := place(m.nonce, from)
	additional, _ := place(m.additional, from)
	require := func(what string, ok bool) {
		tb.Helper()
		if !ok {
			tb.Fatalf("%s is wrong for %d bytes with %d additional, at offsets %d and %d", what, size, len(additional), from, to)
		}
	}

	src, srcArray := place(m.plaintext, from)
	dst, dstArray := place(m.plaintext, to)
	clear(dst)
	sealed := p.ours.Seal(dst[:0], nonce, src, additional)
	require("Seal to another slice", bytes.Equal(sealed, want) && holdsOnly(dstArray, dst, want) && holdsOnly(srcArray, src, m.plaintext))

	clear(src)
	opened, err := p.ours.Open(src[:0], nonce, sealed, additional)
	require("Open to another slice", err == nil && len(opened) == size && holdsOnly(srcArray, src, m.plaintext) && holdsOnly(dstArray, dst, want))

	sealed = p.ours.Seal(src[:0], nonce, src, additional)
	require("Seal in place", len(sealed) == len(want) && holdsOnly(srcArray, src, want))

	opened, err = p.ours.Open(sealed[:0], nonce, sealed, additional)
	require("Open in place", err == nil && len(opened) == size && holdsOnly(srcArray, src, slices.Concat(m.plaintext, want[size:])))
}

// checkRefused opens a forgery in place.
func (p gcmPair) checkRefused(tb testing.TB, nonce, forged, additional []byte) {
	tb.Helper()
	buf := bytes.Clone(forged)
	opened, err := p.ours.Open(buf[:0], nonce, buf, additional)
	if size := max(len(buf)-tagSize, 0); opened != nil || err == nil || !bytes.Equal(buf[:size], make([]byte, size)) {
		tb.Fatalf("a forgery of %d bytes gave %x and %v, and left %x", len(forged), opened, err, buf)
	}
}

func eachGCMKey(t *testing.T, f func(*testing.T, gcmPair, *rand.ChaCha8)) {
	t.Helper()
	eachGCMKernel(t, func(t *testing.T) {
		rng := newRNG()
		for _, keySize := range keySizes {
			t.Run(fmt.Sprint("key=", 8*keySize), func(t *testing.T) { f(t, newGCMPair(t, rng, keySize), rng) })
		}
	})
}

func TestGCMAtEveryLength(t *testing.T) {
	eachGCMKey(t, func(t *testing.T, p gcmPair, rng *rand.ChaCha8) {
		for size := range severalStrides {
			p.check(t, newGCMInput(rng, size, []int{0, 5, 13}[size%3]), 0, 0)
		}
	})
}

func TestGCMAtEveryAlignment(t *testing.T) {
	eachGCMKernel(t, func(t *testing.T) {
		rng := newRNG()
		p, m := newGCMPair(t, rng, 16), newGCMInput(rng, 2*256+63, 63)
		for from := range 64 {
			for to := range 64 {
				p.check(t, m, from, to)
			}
		}
	})
}

func TestGCMWithEveryLengthOfAdditionalData(t *testing.T) {
	eachGCMKernel(t, func(t *testing.T) {
		rng := newRNG()
		p := newGCMPair(t, rng, 32)
		for additional := range severalStrides {
			for _, size := range []int{0, 41, 2 * 256} {
				p.check(t, newGCMInput(rng, size, additional), 0, 0)
			}
		}
	})
}

// The counter's lowest byte carries after 4 KiB, and the next after 1 MiB. A
// kernel is also called anew after each maxRun.
func TestGCMOnLongMessages(t *testing.T) {
	eachGCMKey(t, func(t *testing.T, p gcmPair, rng *rand.ChaCha8) {
		for _, around := range []int{4 << 10, maxRun} {
			for size := around - 48; size < around+300; size += 29 {
				p.check(t, newGCMInput(rng, size, 5), 5, 0)
			}
		}
		p.check(t, newGCMInput(rng, 1<<20+300, maxRun+1), 5, 0)
	})
}

// Half of all hash keys lose a bit when they are multiplied by x.
func TestGCMUnderManyKeys(t *testing.T) {
	eachGCMKernel(t, func(t *testing.T) {
		rng := newRNG()
		for i := range 200 {
			newGCMPair(t, rng, keySizes[i%len(keySizes)]).check(t, newGCMInput(rng, 2*256+41, 13), 0, 0)
		}
	})
}

func TestGCMRefusesAnyChangeAndLeavesNoPlaintext(t *testing.T) {
	eachGCMKernel(t, func(t *testing.T) {
		rng := newRNG()
		p := newGCMPair(t, rng, 16)
		for _, size := range []int{0, 1, 41, 255, 2*256 + 41} {
			m := newGCMInput(rng, size, size/2+5)
			sealed := p.theirs.Seal(nil, m.nonce, m.plaintext, m.additional)
			for _, part := range [][]byte{m.nonce, sealed, m.additional} {
				for bit := range 8 * len(part) {
					part[bit/8] ^= 1 << (bit % 8)
					p.checkRefused(t, m.nonce, sealed, m.additional)
					part[bit/8] ^= 1 << (bit % 8)
				}
			}
			for cut := range sealed {
				p.checkRefused(t, m.nonce, sealed[:cut], m.additional)
			}
			p.checkRefused(t, m.nonce, sealed, append(m.additional, 0)) // the padding is zeros too
		}
	})
}

func TestGCMAppendsAndMayOverwriteItsNonce(t *testing.T) {
	eachGCMKernel(t, func(t *testing.T) {
		rng := newRNG()
		p, m := newGCMPair(t, rng, 16), newGCMInput(rng, 1000, 5)
		want := p.theirs.Seal([]byte("head"), m.nonce, m.plaintext, m.additional)
		if got := p.ours.Seal([]byte("head"), m.nonce, m.plaintext, m.additional); !bytes.Equal(got, want) {
			t.Error("Seal did not append")
		}
		if got, err := p.ours.Open([]byte("head"), m.nonce, want[4:], m.additional); string(got) != "head"+string(m.plaintext) {
			t.Errorf("Open did not append: %v", err)
		}
		nonce := append(make([]byte, 0, len(want)), m.nonce...)
		if got := p.ours.Seal(nonce[:0], nonce, m.plaintext, m.additional); !bytes.Equal(got, want[4:]) {
			t.Error("Seal read the nonce after it had written over it")
		}
	})
}

func TestGCMMisuse(t *testing.T) {
	eachGCMKernel(t, func(t *testing.T) {
		if _, err := NewGCM(make([]byte, 17)); err == nil || err.Error() != "aesblock: key is 17 bytes, want 16, 24 or 32" {
			t.Errorf("a key of 17 bytes gave %v", err)
		}
		aead, nonce, buf := newGCMPair(t, newRNG(), 16).ours, make([]byte, nonceSize), make([]byte, 200)
		for name, misuse := range map[string]func(){
			"Seal with a long nonce":       func() { aead.Seal(nil, buf[:13], nil, nil) },
			"Open with a short nonce":      func() { _, _ = aead.Open(nil, buf[:11], buf, nil) },
			"Seal onto the input's end":    func() { aead.Seal(buf[49:49], nonce, buf[:50], nil) },
			"Seal of a tag onto the input": func() { aead.Seal(buf[:0], nonce, buf[65:115], nil) },
			"Open onto the tag":            func() { _, _ = aead.Open(buf[49:49], nonce, buf[:50], nil) },
			"Seal onto additional data":    func() { aead.Seal(buf[:0], nonce, buf[:50], buf[:5]) },
		} {
			if panicOf(misuse) == nil {
				t.Errorf("%s did not panic", name)
			}
		}
		if v := panicOf(func() { aead.Seal(buf[50:50], nonce, buf[:50], buf[116:]) }); v != nil {
			t.Errorf("slices that only touch gave %v", v)
		}
	})
}

func TestGCMOnSeveralGoroutines(t *testing.T) {
	eachGCMKernel(t, func(t *testing.T) {
		rng := newRNG()
		p := newGCMPair(t, rng, 16)
		var running sync.WaitGroup
		for range 4 {
			m := newGCMInput(rng, 1000, 5)
			running.Go(func() {
				for range 200 {
					if wrong := disagreement(p.ours, p.theirs, m.nonce, m.plaintext, m.additional); wrong != "" {
						t.Error("it " + wrong)
						return
					}
				}
			})
		}
		running.Wait()
	})
}

// An idle TLS connection keeps two keys.
func TestGCMKeyIsNoLargerThanTheStandardLibrarys(t *testing.T) {
	eachGCMKernel(t, func(t *testing.T) {
		p := newGCMPair(t, newRNG(), 32)
		if ours, theirs := reflect.TypeOf(p.ours).Elem().Size(), reflect.TypeOf(p.theirs).Elem().Size(); ours > theirs {
			t.Errorf("a key takes %d bytes, and crypto/cipher's %d", ours, theirs)
		}
	})
}

// FuzzGCM compares every kernel with crypto/cipher. The message is text, repeated
// up to size, so that long ones are as easy to find as short ones.
func FuzzGCM(f *testing.F) {
	f.Add([]byte("key and nonce"), []byte("text"), []byte("header"), uint16(41), uint8(5), uint8(0), uint32(0))
	f.Add([]byte{}, []byte{0xff}, make([]byte, 300), uint16(16385), uint8(65), uint8(191), uint32(131000))
	f.Fuzz(func(t *testing.T, secret, text, additional []byte, size uint16, from, to uint8, flip uint32) {
		keyAndNonce := make([]byte, 32+nonceSize)
		copy(keyAndNonce, secret)
		key := keyAndNonce[:keySizes[len(secret)%len(keySizes)]]
		plaintext := bytes.Repeat(text, int(size)/max(len(text), 1)+1)
		m := gcmInput{keyAndNonce[32:], plaintext[:min(len(plaintext), int(size))], additional}
		for _, k := range supportedGCMKernels()[1:] {
			p := gcmPair{newVectorGCM(k, key), gcmPairOf(t, key).theirs}
			p.check(t, m, int(from), int(to))

			forged := p.theirs.Seal(nil, m.nonce, m.plaintext, m.additional)
			forged[flip/8%uint32(len(forged))] ^= 1 << (flip % 8)
			p.checkRefused(t, m.nonce, forged, m.additional)
		}
	})
}
