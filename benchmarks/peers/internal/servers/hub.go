//go:build linux

package servers

import (
	"errors"
	"io"
	"sync"

	"github.com/framewire-go/framewire/benchmarks/peers/internal/wire"
)

// hub is a peer's list of connections in the broadcast workload. A connection
// joins with a short message, which is echoed, and never leaves. A message of
// [wire.BroadcastPayload] bytes or more is written, as it came, to all who have
// joined. A nil hub only echoes.
type hub struct {
	mu      sync.Mutex
	members []io.Writer
}

func newHub(config Config) *hub {
	if !config.Broadcast {
		return nil
	}
	return new(hub)
}

// reply sends out, the answer to what came from c.
func (h *hub) reply(c io.Writer, out []byte) error {
	if h != nil {
		return h.deliver(c, out)
	}
	_, err := c.Write(out)
	return err
}

func (h *hub) deliver(from io.Writer, message []byte) (err error) {
	h.mu.Lock()
	defer h.mu.Unlock()
	if len(message) < wire.BroadcastPayload {
		h.members = append(h.members, from)
		_, err = from.Write(message)
		return err
	}
	for _, member := range h.members {
		if _, writeErr := member.Write(message); writeErr != nil {
			err = errors.Join(err, writeErr)
		}
	}
	return err
}
