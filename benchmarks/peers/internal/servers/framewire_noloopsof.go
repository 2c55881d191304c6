//go:build linux && without_loopsof

package servers

import "github.com/framewire-go/framewire/engine"

// shareLoops is for a revision of framewire in which a Client always has loops of its own.
func shareLoops[M any](*engine.Client[M], *engine.Server[M]) {}
