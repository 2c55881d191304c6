package main

import (
	"context"
	"log/slog"
	"maps"
	"net"
	"slices"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/framewire-go/framewire/cmd/framewire/internal/cli"
	"github.com/framewire-go/framewire/cmd/framewire/internal/proto"
	"github.com/framewire-go/framewire/engine"
	"github.com/framewire-go/framewire/engine/metrics"
)

// checkDatagramFlags rejects the flags of serve that are about connections.
func checkDatagramFlags(cmd *cobra.Command) (err error) {
	var forStreams cobra.Command
	new(serverTLSFlags).register(&forStreams)
	new(proxyFlags).register(&forStreams)
	registerLimits(&forStreams, new(engine.Limits))
	forBoth := []string{"max-message-size", "max-queued-output", "close-timeout"}
	cmd.Flags().Visit(func(f *pflag.Flag) {
		if forStreams.Flags().Lookup(f.Name) != nil && !slices.Contains(forBoth, f.Name) {
			err = cli.Usagef("--%s does not apply to a udp: address, which has no connections", f.Name)
		}
	})
	return err
}

func datagramEchoService(srv proto.DatagramServer, addr string, protocol *proto.Selection, logger *slog.Logger) service {
	return service{
		ready:      srv.Ready,
		collectors: []prometheus.Collector{metrics.NewCollector(protocol.Name(), srv.Stats)},
		serve: func(ctx context.Context) error {
			conn, err := engine.ListenPacket(addr)
			if err != nil {
				return err
			}
			logger.Info("listening", "addr", printedAddress(conn.LocalAddr()), "proto", protocol.Label())
			if udp, ok := conn.LocalAddr().(*net.UDPAddr); ok && !udp.IP.IsLoopback() {
				logger.Warn("the address is not on loopback: whoever reaches it can forge a sender, and have the echoes sent to somebody else")
			}
			if err := srv.Serve(ctx, conn); err != nil {
				return err
			}
			totals, dropped := srv.Stats(), []slog.Attr(nil)
			for _, cause := range slices.Sorted(maps.Keys(totals.DatagramsDropped)) {
				if n := totals.DatagramsDropped[cause]; n > 0 {
					dropped = append(dropped, slog.Uint64(cause.String(), n))
				}
			}
			logger.Info("drained", "datagrams", totals.DatagramsIn, "received", totals.MessagesIn, "sent", totals.MessagesOut, slog.GroupAttrs("dropped", dropped...))
			return nil
		},
	}
}
