//go:build purego || !(amd64 || arm64)

package mask

const hasKernel = false

func kernel(_, _ *byte, _ int, _ Key) { panic("mask: this build has no vector kernel") }
