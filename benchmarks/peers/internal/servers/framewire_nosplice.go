//go:build linux && without_splice

package servers

import "net"

// serveFramewireRelay is for a revision of framewire that has no Splice.
func serveFramewireRelay(ln *net.TCPListener, config Config) error {
	return serveFramewireForward(ln, config)
}
