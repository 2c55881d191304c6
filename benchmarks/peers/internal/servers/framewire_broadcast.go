//go:build linux && !without_broadcast

package servers

import (
	"slices"

	"github.com/framewire-go/framewire/codec/dtronix"
	"github.com/framewire-go/framewire/engine"
)

func sendToAll(conns []*engine.Conn[dtronix.Message], m *dtronix.Message) (err error) {
	engine.Broadcast(slices.Values(conns), m, func(_ *engine.Conn[dtronix.Message], failure error) { err = failure })
	return err
}
