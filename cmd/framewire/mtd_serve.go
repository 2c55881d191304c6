package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"os"
	"os/signal"
	"slices"
	"sync"
	"syscall"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/redis/go-redis/v9/logging"
	"github.com/spf13/cobra"

	"github.com/framewire-go/framewire/cmd/framewire/internal/cli"
	"github.com/framewire-go/framewire/engine"
	"github.com/framewire-go/framewire/engine/metrics"
	"github.com/framewire-go/framewire/mtdauth"
	"github.com/framewire-go/framewire/mtdauth/redisstore"
)

// redisVariable keeps a password off the command line, which other users can see.
const redisVariable = "FRAMEWIRE_REDIS"

type mtdServeFlags struct {
	issuerAddr, verifierAddr string
	role, aclFile, redisURL  string
	lifetime                 time.Duration
	quota, perAddress        int
	limits                   engine.Limits
	security                 serverTLSFlags
	operator                 serviceFlags
}

func newMTDServeCommand() *cobra.Command {
	f := &mtdServeFlags{issuerAddr: defaultIssuerAddr, verifierAddr: defaultVerifierAddr, role: "both", lifetime: 5 * time.Minute}
	cmd := &cobra.Command{
		Use:   "serve --acl FILE --tls-cert FILE --tls-key FILE --tls-client-ca FILE",
		Short: "Run the issuer and the verifier",
		Long: `Run the issuer and the verifier.

The issuer takes TLS 1.3 with a client certificate, whose first DNS name is the
client's identity in the ACL. The verifier has no TLS and hands out keys, so
keep it on loopback or a Unix socket.

It logs the addresses it bound. SIGHUP loads the ACL again, and a bad file keeps
the old rules. SIGINT or SIGTERM makes it answer what has arrived and exit 0.`,
		Example: `  framewire mtd serve --issuer 127.0.0.1:3000 --verifier 127.0.0.1:3001 --acl acl.yaml \
      --tls-cert server.crt --tls-key server.key --tls-client-ca ca.crt
  framewire mtd serve --role verifier --redis redis://127.0.0.1:6379 --admin 127.0.0.1:9100`,
		Args: cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			f.redisURL = cmp.Or(f.redisURL, os.Getenv(redisVariable))
			if err := f.check(cmd); err != nil {
				return err
			}
			return f.run(cmd.Context(), f.operator.logger(cmd))
		},
	}
	flags := cmd.Flags()
	cli.AddressFlag(cmd, &f.issuerAddr, "issuer", "the issuer's address; port 0 picks a free one")
	cli.AddressFlag(cmd, &f.verifierAddr, "verifier", "the verifier's address")
	flags.StringVar(&f.aclFile, "acl", "", "the YAML `file` that gives each identity its topics")
	f.security.register(cmd)
	flags.StringVar(&f.redisURL, "redis", "", "keep the sets in the Redis or Redis Cluster at this `URL` (default: $"+redisVariable+", or else in memory)")
	cli.ChoiceFlag(cmd, &f.role, "role", "what to run; one alone needs --redis", "both", "issuer", "verifier")
	flags.Var(durationValue{&f.lifetime}, "lifetime", "how long a set's tokens are good for; clients assume the default")
	limitFlag(cmd, &f.quota, parseIntCount, "quota", "the largest `number` of live sets for one identity, or off (default 1024)")
	limitFlag(cmd, &f.limits.MaxConnections, parseIntCount, "max-connections", "the largest `number` of connections to the issuer, and to the verifier, or off (default 65536)")
	limitFlag(cmd, &f.perAddress, parseIntCount, "max-connections-per-address", "the largest `number` of connections to the issuer from one IPv4 address or IPv6 /64 (default off)")
	limitFlag(cmd, &f.limits.MaxHandshakes, parseIntCount, "max-handshakes", "the largest `number` of unfinished TLS handshakes, or off (default 4096)")
	f.operator.register(cmd)
	flags.SortFlags = false
	return cmd
}

func (f *mtdServeFlags) check(cmd *cobra.Command) error {
	unused := map[string][]string{
		"issuer":   {"verifier"},
		"verifier": {"issuer", "acl", "tls-cert", "tls-key", "tls-client-ca", "lifetime", "quota", "max-connections-per-address", "max-handshakes"},
	}
	for _, name := range unused[f.role] {
		if cmd.Flags().Changed(name) {
			return cli.Usagef("--%s does not apply to --role %s", name, f.role)
		}
	}
	switch {
	case f.redisURL == "" && cmd.Flags().Changed("redis"):
		return cli.Usagef("--redis is empty")
	case f.redisURL == "" && f.role != "both":
		return cli.Usagef("--role %s needs --redis, to share its sets with the other role", f.role)
	case f.role == "verifier":
		return nil
	case f.aclFile == "" || f.security.certFile == "" || f.security.keyFile == "" || f.security.clientCAFile == "":
		return cli.Usagef("the issuer needs --acl, --tls-cert, --tls-key and --tls-client-ca")
	case f.lifetime == 0:
		return cli.Usagef("--lifetime must be above zero")
	}
	return nil
}

func (f *mtdServeFlags) run(ctx context.Context, logger *slog.Logger) (err error) {
	acl := new(mtdauth.ACL)
	issuer := &mtdauth.Issuer{Allow: acl.Allows, Lifetime: f.lifetime, Quota: f.quota, Limits: f.limits, Logger: logger.With("server", "issuer")}
	verifier := &mtdauth.Verifier{Limits: f.limits, Logger: logger.With("server", "verifier")}
	issuer.Limits.MaxConnectionsPerAddress = f.perAddress // not the verifier's: all its connections come from the broker
	defer onHangUp(func() { f.reloadACL(acl, logger) })()

	var roles mtdRoles
	if f.role != "verifier" {
		if err := acl.Load(f.aclFile); err != nil {
			return err
		}
		if issuer.TLS, err = f.security.config(); err != nil {
			return err
		}
		roles = append(roles, mtdRole{issuer, "issuer", f.issuerAddr})
	}
	if f.role != "issuer" {
		roles = append(roles, mtdRole{verifier, "verifier", f.verifierAddr})
	}

	issuer.Store = new(mtdauth.MemoryStore)
	if f.redisURL != "" {
		logging.Disable() // it would write a line for each failed dial, which the servers log at a limited rate
		store, err := redisstore.Open(ctx, f.redisURL)
		if err != nil {
			return err
		}
		defer store.Close()
		issuer.Store = store
	}
	verifier.Store = issuer.Store

	return f.operator.run(ctx, logger, service{
		serve:      func(ctx context.Context) error { return roles.serve(ctx, logger) },
		ready:      roles.ready,
		collectors: roles.collectors(),
	})
}

func (f *mtdServeFlags) reloadACL(acl *mtdauth.ACL, logger *slog.Logger) {
	if f.aclFile == "" {
		return
	}
	if err := acl.Load(f.aclFile); err != nil {
		logger.Error("the old ACL stays in force", "cause", err.Error())
	} else {
		logger.Info("ACL reloaded", "file", f.aclFile)
	}
}

// onHangUp calls f for each SIGHUP until stop is called.
func onHangUp(f func()) (stop func()) {
	signals := make(chan os.Signal, 1)
	signal.Notify(signals, syscall.SIGHUP)
	var handling sync.WaitGroup
	handling.Go(func() {
		for range signals {
			f()
		}
	})
	return func() {
		signal.Stop(signals)
		close(signals)
		handling.Wait()
	}
}

// mtdRole is the issuer or the verifier.
type mtdRole struct {
	server interface {
		Serve(context.Context, net.Listener) error
		Ready() bool
		Stats() mtdauth.Stats
	}
	name, addr string
}

type mtdRoles []mtdRole

// serve binds every address before it serves any, and stops all if one fails.
func (roles mtdRoles) serve(ctx context.Context, logger *slog.Logger) error {
	listeners := make([]net.Listener, len(roles))
	for i, role := range roles {
		ln, err := engine.Listen(role.addr)
		if err != nil {
			return fmt.Errorf("--%s: %w", role.name, err)
		}
		defer ln.Close()
		listeners[i] = ln
	}
	ctx, stop := context.WithCancel(ctx)
	defer stop()
	errs := make([]error, len(roles))
	var serving sync.WaitGroup
	for i, role := range roles {
		logger.Info(role.name+" listening", "addr", printedAddress(listeners[i].Addr()))
		serving.Go(func() {
			defer stop()
			errs[i] = role.server.Serve(ctx, listeners[i])
		})
	}
	serving.Wait()
	return errors.Join(errs...)
}

func (roles mtdRoles) ready() bool {
	return !slices.ContainsFunc(roles, func(role mtdRole) bool { return !role.server.Ready() })
}

func (roles mtdRoles) collectors() (all []prometheus.Collector) {
	for _, role := range roles {
		stats := role.server.Stats
		all = append(all, metrics.NewCollector(role.name, func() engine.Stats { return stats().Engine }))
		for outcome, count := range map[string]func() float64{
			"granted": func() float64 { return float64(stats().Granted) },
			"refused": func() float64 { return float64(stats().Refused) },
			"failed":  func() float64 { return float64(stats().Failed) },
		} {
			all = append(all, prometheus.NewCounterFunc(prometheus.CounterOpts{
				Name:        "framewire_mtd_requests_total",
				Help:        "Well-formed MQTT-MTD requests, by outcome. Failed ones are those that the store could not serve.",
				ConstLabels: prometheus.Labels{"server": role.name, "outcome": outcome},
			}, count))
		}
	}
	return all
}
