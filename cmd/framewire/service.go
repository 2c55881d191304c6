package main

import (
	"context"
	"log/slog"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/spf13/cobra"

	"github.com/framewire-go/framewire/cmd/framewire/internal/cli"
)

// service is a long-running server, as an operator sees it.
type service struct {
	serve      func(context.Context) error // drains when the context ends
	ready      func() bool
	collectors []prometheus.Collector
}

// serviceFlags are those of every command that runs a service.
type serviceFlags struct {
	admin               string
	logLevel, logFormat string
	drainDelay          time.Duration
}

func (f *serviceFlags) register(cmd *cobra.Command) {
	f.logLevel, f.logFormat = "info", "text"
	cli.AddressFlag(cmd, &f.admin, "admin", "serve /metrics, /livez, /readyz and /debug/pprof/ on this address (default: off)")
	cli.ChoiceFlag(cmd, &f.logLevel, "log-level", "the least level to log", "debug", "info", "warn", "error")
	cli.ChoiceFlag(cmd, &f.logFormat, "log-format", "the form of the log", "text", "json")
	cmd.Flags().Var(durationValue{&f.drainDelay}, "drain-delay", "after a signal, fail /readyz but go on serving for this long, so that a balancer can notice")
}

func (f *serviceFlags) logger(cmd *cobra.Command) *slog.Logger {
	var level slog.Level
	_ = level.UnmarshalText([]byte(f.logLevel)) // the flag takes only names that slog knows
	options := &slog.HandlerOptions{Level: level}
	if f.logFormat == "json" {
		return slog.New(slog.NewJSONHandler(cmd.ErrOrStderr(), options))
	}
	return slog.New(slog.NewTextHandler(cmd.ErrOrStderr(), options))
}

// run serves s until ctx ends. Readiness then turns false, s drains after the
// delay, and the admin address is the last thing to go.
func (f *serviceFlags) run(ctx context.Context, logger *slog.Logger, s service) error {
	if f.admin != "" {
		ready := func() bool { return ctx.Err() == nil && s.ready() }
		stop, err := startAdmin(f.admin, logger, ready, s.collectors)
		if err != nil {
			return err
		}
		defer stop()
	}

	serving, drain := context.WithCancel(context.WithoutCancel(ctx))
	defer drain()
	stopped := make(chan error, 1)
	go func() { stopped <- s.serve(serving) }()
	select {
	case err := <-stopped:
		return err
	case <-ctx.Done():
	}
	logger.Info("draining", "delay", f.drainDelay.String())
	defer time.AfterFunc(f.drainDelay, drain).Stop()
	if err := <-stopped; err != nil {
		return err
	}
	logger.Info("stopped")
	return nil
}
