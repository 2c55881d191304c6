//go:build !race && (linux || darwin || dragonfly || freebsd) && !framewire_portable

package sock

func beforeWrite() {}

func afterRead() {}
