package loadgen

import (
	"context"
	"net"
	"sync"
)

// portAttempts is how many local ports a dial tries before it takes any.
const portAttempts = 8

// portPicker dials UDP sockets that will get no datagram meant for another. The
// system may hand out a port that a search's previous trial used, to which replies
// are still on their way, or the very port of a local server that is not running.
type portPicker struct {
	mu                sync.Mutex
	previous, current map[string]bool // local addresses
}

func (p *portPicker) nextTrial() {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.previous, p.current = p.current, map[string]bool{}
}

func (p *portPicker) dial(ctx context.Context, network, address string) (net.Conn, error) {
	for attempt := 1; ; attempt++ {
		conn, err := dialFromSource(ctx, network, address)
		if err != nil || p.claim(conn) || attempt == portAttempts {
			return conn, err
		}
		defer conn.Close() // until then, it keeps the port from being picked again
	}
}

// claim reports whether conn's local address is fit for use.
func (p *portPicker) claim(conn net.Conn) bool {
	p.mu.Lock()
	defer p.mu.Unlock()
	local := conn.LocalAddr().String()
	p.current[local] = true
	return !p.previous[local] && local != conn.RemoteAddr().String()
}
