package redisstore

import (
	"context"
	"errors"
	"io"
	"net"

	"github.com/redis/go-redis/v9"
)

// run runs a script on one key. Every script is safe to repeat.
func (s *Store) run(ctx context.Context, script *redis.Script, key string, args ...any) *redis.Cmd {
	return repeat(ctx, s.client, func() *redis.Cmd { return script.Run(ctx, s.client, []string{key}, args...) })
}

// repeat sends a command again, at once, for as long as connections break under it.
//
// go-redis notices that Redis has closed a pooled connection only if that is a bare
// socket. Over TLS, after an idle timeout or a restart, each one in the pool fails a
// command. Each failure also removes one, so there is an attempt for every pooled
// connection and one for a new one. Other errors are not retried: the caller is better
// served by hearing promptly that Redis is down.
func repeat[C redis.Cmder](ctx context.Context, client redis.UniversalClient, send func() C) C {
	cmd := send()
	if !brokenConnection(cmd.Err()) {
		return cmd
	}
	for range client.PoolStats().TotalConns + 1 {
		if ctx.Err() != nil {
			break
		}
		if cmd = send(); !brokenConnection(cmd.Err()) {
			break
		}
	}
	return cmd
}

// brokenConnection reports whether err is the end or the reset of a connection.
func brokenConnection(err error) bool {
	if op, ok := errors.AsType[*net.OpError](err); ok {
		return (op.Op == "read" || op.Op == "write") && !op.Timeout()
	}
	return errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF)
}
