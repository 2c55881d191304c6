//go:build purego || !amd64

package aesblock

import "crypto/cipher"

func supportedGCMKernels() []kernel { return []kernel{kernelStdlib} }

func newVectorGCM(kernel, []byte) cipher.AEAD { panic("aesblock: no AES-GCM kernel in this build") }
