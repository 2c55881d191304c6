//go:build !race && (darwin || dragonfly || freebsd || (linux && (!(amd64 || arm64) || purego))) && !framewire_portable

package sock

func beforeWrite() {}

func afterRead() {}
