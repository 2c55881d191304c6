//go:build linux

package servers

import (
	"crypto/tls"
	"io"
	"net"
)

// serveNetRelay has a goroutine for each direction. Between two TCP connections,
// io.Copy uses splice(2).
func serveNetRelay(ln *net.TCPListener, config Config) error {
	return acceptEach(func(down net.Conn, _ *tls.Config, _ *hub) error {
		up, err := net.Dial("tcp", config.Upstream)
		if err != nil {
			return err
		}
		go func() {
			_, _ = io.Copy(up, down) // the driver notices a failure
			_ = up.Close()
		}()
		_, err = io.Copy(down, up)
		return err
	})(ln, config)
}
