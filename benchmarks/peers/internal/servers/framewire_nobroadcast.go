//go:build linux && without_broadcast

package servers

import "github.com/framewire-go/framewire/engine"

// sendToAll is for a revision of framewire that has no Broadcast.
func sendToAll[M any](conns []*engine.Conn[M], m *M) {
	for _, c := range conns {
		if err := c.Send(m); err != nil {
			drop(c, err)
		}
	}
}
