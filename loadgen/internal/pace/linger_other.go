//go:build !linux

package pace

import "time"

// lingerer does nothing here; see linger_linux.go.
type lingerer struct{}

func newLingerer() *lingerer { return new(lingerer) }

func (*lingerer) linger(func() bool, time.Duration) time.Duration { return 0 }

func (*lingerer) close() {}
