//go:build !purego

package aesblock

import (
	"slices"

	"golang.org/x/sys/cpu"
)

// The bytes that the wide kernels decrypt at a time.
const (
	vaesStride    = 16 * BlockSize
	vaes512Stride = 32 * BlockSize
)

func supportedKernels() []kernel {
	switch {
	case !cpu.X86.HasAES:
		return []kernel{kernelStdlib}
	case !cpu.X86.HasAVX2 || extendedFeatures()&featureVAES == 0:
		return []kernel{kernelStdlib, kernelAESNI}
	case !cpu.X86.HasAVX512F:
		return []kernel{kernelStdlib, kernelAESNI, kernelVAES}
	default:
		return []kernel{kernelStdlib, kernelAESNI, kernelVAES, kernelVAES512}
	}
}

func supportedGCMKernels() []kernel {
	switch {
	case !slices.Contains(supportedKernels(), kernelVAES) || !cpu.X86.HasPCLMULQDQ || extendedFeatures()&featureVPCLMULQDQ == 0:
		return []kernel{kernelStdlib}
	case !cpu.X86.HasAVX512F || !cpu.X86.HasAVX512BW:
		return []kernel{kernelStdlib, kernelVAES}
	default:
		return []kernel{kernelStdlib, kernelVAES, kernelVAES512}
	}
}

func decryptBlocks(c *chain, blocks []byte) {
	if len(blocks) >= vaes512Stride && active == kernelVAES512 {
		n := len(blocks) &^ (vaes512Stride - 1)
		decryptVAES512(c, blocks[:n])
		blocks = blocks[n:]
	}
	if len(blocks) >= vaesStride && active >= kernelVAES {
		n := len(blocks) &^ (vaesStride - 1)
		decryptVAES(c, blocks[:n])
		blocks = blocks[n:]
	}
	decryptAESNI(c, blocks)
}

func encrypt8Lanes(l *lanes, n int) {
	if active >= kernelVAES {
		encrypt8LanesVAES(l, n)
	} else {
		encrypt8LanesAESNI(l, n)
	}
}

// extendedFeatures returns ECX of CPUID's leaf 7, which a CPU with AVX2 has.
// Package cpu reports these two features only together with AVX-512, which
// Zen 3 and Alder Lake lack.
func extendedFeatures() uint32

const (
	featureVAES       = 1 << 9
	featureVPCLMULQDQ = 1 << 10
)

//go:noescape
func decryptAESNI(c *chain, blocks []byte)

// decryptVAES needs a positive multiple of vaesStride.
//
//go:noescape
func decryptVAES(c *chain, blocks []byte)

// decryptVAES512 needs a positive multiple of vaes512Stride.
//
//go:noescape
func decryptVAES512(c *chain, blocks []byte)

//go:noescape
func encrypt8LanesAESNI(l *lanes, n int)

//go:noescape
func encrypt8LanesVAES(l *lanes, n int)
