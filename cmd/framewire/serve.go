package main

import (
	"context"
	"log/slog"
	"net/netip"
	"strings"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/spf13/cobra"

	"github.com/framewire-go/framewire/cmd/framewire/internal/cli"
	"github.com/framewire-go/framewire/cmd/framewire/internal/proto"
	"github.com/framewire-go/framewire/engine"
	"github.com/framewire-go/framewire/engine/metrics"
	"github.com/framewire-go/framewire/internal/units"
)

func newServeCommand() *cobra.Command {
	var (
		listen   = "127.0.0.1:9000"
		protocol proto.Selection
		security serverTLSFlags
		proxy    proxyFlags
		operator serviceFlags
		settings proto.EchoSettings
	)
	cmd := &cobra.Command{
		Use:   "serve --proto P [--listen ADDR]",
		Short: "Run a server that echoes each message",
		Long: `Run a server that echoes each message, frame boundaries kept.

It logs the address it bound. SIGINT or SIGTERM makes it stop accepting, answer
what has arrived and exit 0; a second signal ends it at once. Every limit and
timeout also takes "off".

On a udp: address each message is echoed in a datagram of its own, and with
--proto raw a datagram is one message. The limits that apply there are
--max-message-size, which bounds a whole datagram, --max-queued-output and
--close-timeout.`,
		Example: `  framewire serve --proto dtronix --listen 127.0.0.1:9000
  framewire serve --proto mq --tls-cert server.pem --tls-key server.key
  framewire serve --proto line --listen unix:/tmp/echo.sock --admin 127.0.0.1:9100
  framewire serve --proto raw --listen udp:127.0.0.1:9000
  framewire serve --proto dmtp --proxy-protocol --trusted-proxy 10.0.0.0/24 --drain-delay 5s`,
		Args: cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) (err error) {
			if settings.Loops < 0 || settings.Loops > maxLoops {
				return cli.Usagef("--loops takes 1 to %d", maxLoops)
			}
			if cli.IsUDPAddress(listen) {
				if err = checkDatagramFlags(cmd); err != nil {
					return err
				}
			}
			if settings.TrustedProxies, err = proxy.trusted(); err != nil {
				return err
			}
			if err = protocol.Check(); err != nil {
				return err
			}
			if settings.TLS, err = security.config(); err != nil {
				return err
			}
			d, err := protocol.Open(proto.Env{})
			defer protocol.Close()
			if err != nil {
				return err
			}
			settings.Logger = operator.logger(cmd)
			if !cli.IsUDPAddress(listen) {
				return operator.run(cmd.Context(), settings.Logger, echoService(d, listen, &protocol, settings))
			}
			if err = protocol.CheckDatagrams(); err != nil {
				return err
			}
			return operator.run(cmd.Context(), settings.Logger, datagramEchoService(d.DatagramEchoServer(settings), listen, &protocol, settings.Logger))
		},
	}
	cli.ListenFlag(cmd, &listen, "listen", "the address to listen on: host:port, unix:PATH or udp:HOST:PORT; port 0 picks a free one")
	cmd.Flags().IntVar(&settings.Loops, "loops", 0, "the `number` of event loops (default: GOMAXPROCS)")
	protocol.Register(cmd, proto.ForServe)
	security.register(cmd)
	proxy.register(cmd)
	operator.register(cmd)
	registerLimits(cmd, &settings.Limits)
	cmd.Flags().SortFlags = false
	return cmd
}

// maxLoops keeps a slip of the finger from using up the descriptors.
const maxLoops = 1024

func echoService(d proto.Driver, addr string, protocol *proto.Selection, s proto.EchoSettings) service {
	srv, traits := d.EchoServer(s), d.Traits()
	return service{
		ready:      srv.Ready,
		collectors: []prometheus.Collector{metrics.NewCollector(protocol.Name(), srv.Stats)},
		serve: func(ctx context.Context) error {
			listener, err := engine.Listen(addr)
			if err != nil {
				return err
			}
			s.Logger.LogAttrs(ctx, slog.LevelInfo, "listening", append([]slog.Attr{
				slog.String("addr", printedAddress(listener.Addr())),
				slog.String("proto", protocol.Label()),
				slog.Bool("tls", s.TLS != nil),
			}, traits.Identity...)...)
			if traits.KeyLog != "" {
				s.Logger.Warn("whoever reads the key log can decrypt every connection", "file", traits.KeyLog)
			}
			if err := srv.Serve(ctx, listener); err != nil {
				return err
			}
			totals := srv.Stats()
			s.Logger.Info("drained", "opened", totals.Opened, "received", totals.MessagesIn, "sent", totals.MessagesOut)
			return nil
		},
	}
}

func registerLimits(cmd *cobra.Command, l *engine.Limits) {
	size, count, duration := units.ParseSize, parseIntCount, units.ParseDuration
	limitFlag(cmd, &l.MaxMessageSize, size, "max-message-size", "the largest message, as a `size` (default 16MiB)")
	limitFlag(cmd, &l.MaxFrames, count, "max-frames", "the largest `number` of frames in a message (default 65536)")
	limitFlag(cmd, &l.MaxQueuedOutput, size, "max-queued-output", "the `size` of a connection's unsent output (default 32MiB, or twice --output-high-water if that is more)")
	limitFlag(cmd, &l.OutputHighWater, size, "output-high-water", "the `size` of unsent output at which a connection stops being read (default 16MiB)")
	limitFlag(cmd, &l.MaxKernelOutput, size, "max-kernel-output", "the `size` of a connection's output that may wait unsent in the kernel, on Linux (default off)")
	limitFlag(cmd, &l.MaxConnections, count, "max-connections", "the largest `number` of connections (default 65536)")
	limitFlag(cmd, &l.MaxConnectionsPerAddress, count, "max-connections-per-address", "the largest `number` of connections from one IPv4 address or IPv6 /64 (default off)")
	limitFlag(cmd, &l.MaxHandshakes, count, "max-handshakes", "the largest `number` of unfinished handshakes (default 4096)")
	limitFlag(cmd, &l.HandshakeWorkers, count, "handshake-workers", "the `number` of goroutines for public-key work (default: GOMAXPROCS)")
	limitFlag(cmd, &l.InputBudget, size, "input-budget", "the `size` of all half-received messages together (default 256MiB)")
	limitFlag(cmd, &l.OutputBudget, size, "output-budget", "the `size` of all connections' unsent output together (default 256MiB)")
	limitFlag(cmd, &l.HandshakeTimeout, duration, "handshake-timeout", "the `time` that a handshake may take (default 10s)")
	limitFlag(cmd, &l.IdleTimeout, duration, "idle-timeout", "the `time` that a connection may be idle (default 2m)")
	limitFlag(cmd, &l.ReadTimeout, duration, "read-timeout", "the `time` that a peer may send nothing, whatever it is sent (default off)")
	limitFlag(cmd, &l.MessageTimeout, duration, "message-timeout", "the `time` that one message may take to arrive (default 1m)")
	limitFlag(cmd, &l.WriteTimeout, duration, "write-timeout", "the `time` that a peer may take none of its output (default 30s)")
	limitFlag(cmd, &l.CloseTimeout, duration, "close-timeout", "the `time` that a close, or the drain, may take (default 30s)")
	limitFlag(cmd, &l.KeepAlive, duration, "keep-alive", "the quiet `time` before a ping, where the protocol has them (default 20s)")
}

// proxyFlags say who must send a PROXY protocol header.
type proxyFlags struct {
	enabled bool
	sources []string
}

func (f *proxyFlags) register(cmd *cobra.Command) {
	cmd.Flags().BoolVar(&f.enabled, "proxy-protocol", false, "require a PROXY header, version 1 or 2, from loopback and Unix-socket peers")
	cmd.Flags().StringSliceVar(&f.sources, "trusted-proxy", nil, "with --proxy-protocol: require it from these `addresses` or networks too")
}

func (f *proxyFlags) trusted() ([]netip.Prefix, error) {
	if !f.enabled {
		if len(f.sources) > 0 {
			return nil, cli.Usagef("--trusted-proxy needs --proxy-protocol")
		}
		return nil, nil
	}
	trusted := []netip.Prefix{netip.MustParsePrefix("127.0.0.0/8"), netip.MustParsePrefix("::1/128")}
	for _, source := range f.sources {
		source = strings.TrimSpace(source)
		prefix, err := netip.ParsePrefix(source)
		if ip, ipErr := netip.ParseAddr(source); ipErr == nil {
			prefix, err = ip.Unmap().Prefix(ip.Unmap().BitLen())
		}
		if err != nil || prefix.Addr().Is4In6() {
			return nil, cli.Usagef("--trusted-proxy: %q is not an address or network such as 10.0.0.7, 10.0.0.0/24 or fd00::/64", source)
		}
		trusted = append(trusted, prefix)
	}
	return trusted, nil
}
