package loadgen

// This file has the settings that differ over UDP.

import (
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/framewire-go/framewire/internal/address"
	"github.com/framewire-go/framewire/internal/units"
)

const (
	// defaultUDPTimeout is short because a loss is routine, and holds its place in a
	// closed loop until the timeout.
	defaultUDPTimeout = time.Second

	// maxDatagram is the most that a datagram holds over IPv4. The framing needs
	// some of that room, which shows at the first send.
	maxDatagram = 65507
)

func (c *Config) overUDP() bool { return slices.ContainsFunc(c.targets(), address.IsUDP) }

// checkUDP takes a Config with its defaults filled in.
func (c *Config) checkUDP() error {
	switch {
	case !c.overUDP():
		return nil
	case slices.ContainsFunc(c.targets(), func(addr string) bool { return !address.IsUDP(addr) }):
		return errors.New("either every target is a udp: address, or none is")
	case c.TLS != nil:
		return errors.New("TLS needs a stream, and does not run over UDP")
	case c.Churn > 0:
		return errors.New("UDP has no connection to close and dial again, so it takes no churn")
	case c.Idle > 0:
		return errors.New("a server cannot see a UDP socket that sends nothing, so there are no idle connections")
	case slices.ContainsFunc(c.Thresholds, func(t Threshold) bool { return t.metric == metricHandshake }):
		return errors.New("UDP has no handshake to set a threshold on")
	case c.MaxSize > maxDatagram:
		return fmt.Errorf("a payload of %s bytes does not fit in a datagram, which holds %s", units.Int(int64(c.MaxSize)), units.Int(maxDatagram))
	}
	return nil
}
