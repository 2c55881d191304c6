//go:build linux

package servers

import (
	"bytes"
	"crypto/tls"
	"net"

	"github.com/framewire-go/framewire/benchmarks/peers/internal/wire"
)

// pushSequence sends a [wire.Sequence] for as long as the client takes it.
func pushSequence(c net.Conn, _ *tls.Config, _ *hub) error {
	const periods = 12 // about 256 KiB for each write
	messages := bytes.Repeat(wire.NewSequence().AppendMessages(nil), periods)
	for {
		if _, err := c.Write(messages); err != nil {
			return err
		}
	}
}
