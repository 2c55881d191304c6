//go:build linux && !without_broadcast

package servers

import (
	"slices"

	"github.com/framewire-go/framewire/engine"
)

func sendToAll[M any](conns []*engine.Conn[M], m *M) {
	engine.Broadcast(slices.Values(conns), m, drop[M])
}
