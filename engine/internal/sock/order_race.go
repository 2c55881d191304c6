//go:build race && (linux || darwin || dragonfly || freebsd) && !framewire_portable

package sock

import "sync/atomic"

// traffic tells the race detector that a write comes before the read of its
// bytes, as the read and write calls of package syscall do.
var traffic atomic.Uint32

func beforeWrite() { traffic.Add(1) }

func afterRead() { traffic.Load() }
