//go:build linux

package servers

import (
	"net"

	"github.com/framewire-go/framewire/benchmarks/peers/internal/raw"
)

// serveFloorUDP receives a batch of datagrams in one call and sends them back in another,
// without a copy. It waits in epoll only when it finds none.
func serveFloorUDP(c *net.UDPConn) error {
	const batchSize = 64
	socket, err := raw.Take(c)
	if err != nil {
		return err
	}
	poller, err := raw.NewPoller()
	if err != nil {
		return err
	}
	if err := poller.Add(socket, 0); err != nil {
		return err
	}
	in, out := raw.NewInbox(batchSize), raw.NewOutbox(batchSize)
	for {
		n, err := in.Receive(socket)
		if err != nil {
			return err
		}
		if n == 0 {
			poller.Wait()
			continue
		}
		for i := range n {
			out.AddTo(in.At(i))
		}
		if err := out.Flush(socket); err != nil {
			return err
		}
	}
}
