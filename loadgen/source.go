package loadgen

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/netip"
)

// sourceKey is the key of the source address in a dial's context.
type sourceKey struct{}

// checkSources finds an address that is not this machine's before the run, in
// which it would fail only its own share of the connections.
func checkSources(sources []netip.Addr) error {
	for _, source := range sources {
		socket, err := net.ListenUDP("udp", net.UDPAddrFromAddrPort(netip.AddrPortFrom(source, 0)))
		if err != nil {
			return fmt.Errorf("loadgen: cannot dial from %v, which must be an address of this machine: %w", source, errors.Unwrap(err))
		}
		_ = socket.Close() // nothing was sent
	}
	return nil
}

// withSource chooses the source address of a connection. Connections are dealt to
// the targets first, so that each target is dialled from every source.
func withSource(ctx context.Context, c *Config, connection int) context.Context {
	if len(c.Sources) == 0 {
		return ctx
	}
	return context.WithValue(ctx, sourceKey{}, c.Sources[connection/len(c.targets())%len(c.Sources)])
}

// dialFromSource dials from the address that withSource chose, if it chose one.
func dialFromSource(ctx context.Context, network, address string) (net.Conn, error) {
	var dialer net.Dialer
	switch source, ok := ctx.Value(sourceKey{}).(netip.Addr); {
	case ok && network == "udp":
		dialer.LocalAddr = net.UDPAddrFromAddrPort(netip.AddrPortFrom(source, 0))
	case ok:
		dialer.LocalAddr, dialer.Control = net.TCPAddrFromAddrPort(netip.AddrPortFrom(source, 0)), choosePortLate
	}
	return dialer.DialContext(ctx, network, address)
}
