//go:build !linux

package sock

// kernelDrops has nothing to ask: this system counts drops only for the whole machine.
func kernelDrops(int) uint32 { return 0 }
