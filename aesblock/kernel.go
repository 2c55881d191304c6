package aesblock

import (
	"crypto/cipher"
	"crypto/fips140"
	"log/slog"
	"os"
	"slices"
	"sync"
)

// kernel is one implementation. Each architecture's file lists the ones this
// CPU can run, slowest first, in supportedKernels and supportedGCMKernels.
type kernel uint8

const (
	kernelStdlib kernel = iota
	kernelAESNI
	kernelVAES
	kernelVAES512
	kernelARMv8
)

func (k kernel) String() string {
	return [...]string{kernelStdlib: "stdlib", kernelAESNI: "aesni", kernelVAES: "vaes", kernelVAES512: "vaes512", kernelARMv8: "armv8"}[k]
}

// The kernels in use, which only tests change. That for GCM is chosen at its
// first use, so that a failed self-test goes to the program's own logger.
var (
	active    = best(supportedKernels())
	activeGCM = sync.OnceValue(func() kernel {
		return passSelfTest(min(best(supportedGCMKernels()), widestGCM), newVectorGCM, slog.Default())
	})
)

// widestGCM keeps the AVX-512 kernel for GCM out of use, because it has not yet
// run on a real CPU. The tests and benchmarks run it wherever they can. Once
// they have passed there, and it has proved faster, this limit can go.
const widestGCM = kernelVAES

// switchVariable names the environment variable that turns our kernels off.
const switchVariable = "FRAMEWIRE_AES"

var stdlibOnly = fips140.Enabled() || switchedOff()

// switchedOff takes a value that it does not know for a misspelt "stdlib", since
// that is the safer mistake.
func switchedOff() bool {
	value := os.Getenv(switchVariable)
	if value != "" && value != "stdlib" {
		slog.Warn(`aesblock: the only value of `+switchVariable+` is "stdlib", so that is used`, "value", value)
	}
	return value != ""
}

func best(supported []kernel) kernel {
	if stdlibOnly {
		return kernelStdlib
	}
	return slices.Max(supported)
}

// passSelfTest returns k, or kernelStdlib if k's results are wrong.
func passSelfTest(k kernel, newAEAD func(kernel, []byte) cipher.AEAD, log *slog.Logger) kernel {
	if k == kernelStdlib {
		return k
	}
	if err := selfTest(func(key []byte) cipher.AEAD { return newAEAD(k, key) }); err != nil {
		log.Error("aesblock: AES-GCM failed its self-test, so the standard library's is used", "kernel", k.String(), "error", err)
		return kernelStdlib
	}
	return k
}

// Kernel names the implementation of CBC in use, for reports:
//
//   - "vaes512": amd64 with VAES and AVX-512, which decrypts four blocks to an
//     instruction
//   - "vaes": amd64 with VAES and AVX2, two blocks to an instruction
//   - "aesni": amd64 with AES-NI
//   - "armv8": arm64 with the AES extension
//   - "stdlib": crypto/cipher, on any other CPU, under the purego build tag,
//     in FIPS 140 mode, and with FRAMEWIRE_AES=stdlib
func Kernel() string { return active.String() }

// GCMKernel names the implementation that NewGCM returns, for reports. The names
// are those of Kernel. Ours needs amd64 with VAES, VPCLMULQDQ and AVX2, so it is
// "stdlib" on any other CPU. It also is wherever Kernel is, and if ours has failed
// the self-test that precedes its first use, which is logged to slog.Default.
func GCMKernel() string { return activeGCM().String() }
