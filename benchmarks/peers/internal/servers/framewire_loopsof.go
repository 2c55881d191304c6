//go:build linux && !without_loopsof

package servers

import "github.com/framewire-go/framewire/engine"

func shareLoops[M any](client *engine.Client[M], server *engine.Server[M]) { client.LoopsOf = server }
