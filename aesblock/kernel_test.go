package aesblock

import (
	"crypto/cipher"
	"fmt"
	"log/slog"
	"slices"
	"strings"
	"testing"
)

// TestKernelsInUse also serves as the program that TestSwitches starts.
func TestKernelsInUse(t *testing.T) {
	t.Logf("this CPU runs %v, and for GCM %v", supportedKernels(), supportedGCMKernels())
	aead, err := NewGCM(make([]byte, 16))
	t.Logf("in use: %s, %s, %T, %v", Kernel(), GCMKernel(), aead, err)

	want, wantGCM := slices.Max(supportedKernels()), min(slices.Max(supportedGCMKernels()), kernelVAES)
	if stdlibOnly {
		want, wantGCM = kernelStdlib, kernelStdlib
	}
	if Kernel() != want.String() || GCMKernel() != wantGCM.String() {
		t.Errorf("want %v and %v", want, wantGCM)
	}
	if ours := strings.Contains(fmt.Sprintf("%T", aead), "aesblock"); ours != (wantGCM != kernelStdlib) {
		t.Errorf("NewGCM does not use %v", wantGCM)
	}
}

// faulty is crypto/cipher's GCM, with a fault in the messages of one length.
type faulty struct {
	cipher.AEAD
	size  int
	fault string
}

func (f faulty) Seal(dst, nonce, plaintext, additional []byte) []byte {
	sealed := f.AEAD.Seal(dst, nonce, plaintext, additional)
	if len(plaintext) == f.size && f.fault == "seals other bytes" {
		sealed[len(sealed)-1]++
	}
	return sealed
}

func (f faulty) Open(dst, nonce, sealed, additional []byte) ([]byte, error) {
	opened, err := f.AEAD.Open(dst, nonce, sealed, additional)
	switch {
	case len(sealed) != f.size+tagSize:
	case f.fault == "does not open" && err == nil:
		opened[0]++
	case f.fault == "opens an altered message":
		err = nil
	}
	return opened, err
}

func TestFailedSelfTestFallsBackAndSaysSo(t *testing.T) {
	for _, f := range []faulty{
		{size: 1500, fault: "seals other bytes"},
		{size: 41, fault: "does not open"},
		{size: 0, fault: "opens an altered message"},
		{fault: ""},
	} {
		var logged strings.Builder
		chosen := passSelfTest(kernelVAES, func(_ kernel, key []byte) cipher.AEAD {
			f.AEAD = gcmPairOf(t, key).theirs
			return f
		}, slog.New(slog.NewTextHandler(&logged, nil)))

		want := fmt.Sprintf(`kernel=vaes error="with a key of 16 bytes and a message of %d, it %s`, f.size, f.fault)
		if f.fault == "" && (chosen != kernelVAES || logged.Len() > 0) ||
			f.fault != "" && (chosen != kernelStdlib || !strings.Contains(logged.String(), want)) {
			t.Errorf("with the fault %q, %v was chosen, and the log has %q", f.fault, chosen, logged.String())
		}
	}
}
