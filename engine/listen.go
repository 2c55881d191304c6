package engine

import (
	"context"
	"errors"
	"io/fs"
	"net"
	"os"
	"strings"
	"syscall"
	"time"
)

// Listen opens a listener for [Server.Serve] on "host:port" or "unix:PATH". It
// replaces a socket file that a dead process left, and touches nothing else at
// that path.
func Listen(addr string) (net.Listener, error) {
	network, address := splitAddr(addr)
	var config net.ListenConfig
	l, err := config.Listen(context.Background(), network, address)
	if network == "unix" && errors.Is(err, syscall.EADDRINUSE) && isStaleSocket(address) && os.Remove(address) == nil {
		return config.Listen(context.Background(), network, address)
	}
	return l, err
}

func splitAddr(addr string) (network, address string) {
	if path, ok := strings.CutPrefix(addr, "unix:"); ok {
		return "unix", path
	}
	return "tcp", addr
}

func isStaleSocket(path string) bool {
	if info, err := os.Lstat(path); err != nil || info.Mode().Type() != fs.ModeSocket {
		return false
	}
	c, err := (&net.Dialer{Timeout: time.Second}).Dial("unix", path)
	if err == nil {
		_ = c.Close()
	}
	return errors.Is(err, syscall.ECONNREFUSED)
}
