//go:build linux && without_broadcast

package servers

import (
	"github.com/framewire-go/framewire/codec/dtronix"
	"github.com/framewire-go/framewire/engine"
)

// sendToAll is for a revision of framewire that has no Broadcast.
func sendToAll(conns []*engine.Conn[dtronix.Message], m *dtronix.Message) error {
	for _, c := range conns {
		if err := c.Send(m); err != nil {
			return err
		}
	}
	return nil
}
