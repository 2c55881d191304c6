// Package aesblock has AES-GCM and AES-CBC that work in place, without
// allocating. They give the same bytes as crypto/cipher, sooner, by using the
// CPU's vector registers for many blocks at once. GCMKernel and Kernel name the
// code that this CPU runs.
//
// CBC hides data but does not authenticate it. It is here for protocols that
// require it; a new protocol should use TLS or GCM. One CBC chain cannot be
// encrypted in parallel, so EncryptStreams takes a block from each of several.
//
// To have the standard library do all the work, start the program with
// FRAMEWIRE_AES=stdlib in its environment.
package aesblock

// BlockSize is the size of an AES block in bytes.
const BlockSize = 16

type block = [BlockSize]byte

// maxRun is the most bytes of one message given to a kernel at a time. Assembly
// cannot be preempted, so a longer run would hold up the garbage collector.
const maxRun = 64 << 10
