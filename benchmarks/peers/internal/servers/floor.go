//go:build linux

package servers

import (
	"net"

	"github.com/framewire-go/framewire/benchmarks/peers/internal/raw"
)

// serveFloor is a bare epoll loop: one read and one write for each event, and
// no parsing. It shows what the kernel alone costs.
func serveFloor(ln *net.TCPListener, _ Config) error { return serveEvents(ln, echoBytes) }

// serveEvents accepts connections, and calls readable for each one that has input.
// All the calls share one buffer.
func serveEvents(ln *net.TCPListener, readable func(fd raw.Socket, buf []byte)) error {
	listener, err := raw.Take(ln)
	if err != nil {
		return err
	}
	poller, err := raw.NewPoller()
	if err != nil {
		return err
	}
	if err := poller.Add(listener, int(listener)); err != nil {
		return err
	}
	buf := make([]byte, 64<<10)
	for {
		events := poller.Poll()
		if len(events) == 0 {
			events = poller.Wait()
		}
		for _, event := range events {
			if fd := raw.Socket(event.Fd); fd != listener {
				readable(fd, buf)
			} else if err := accept(poller, listener); err != nil {
				return err
			}
		}
	}
}

func accept(poller *raw.Poller, listener raw.Socket) error {
	socket, err := listener.Accept()
	if err != nil {
		return err
	}
	return poller.Add(socket, int(socket))
}

func echoBytes(fd raw.Socket, buf []byte) {
	n, err := fd.Read(buf)
	for out := buf[:n]; len(out) > 0 && err == nil; out = out[n:] {
		n, err = fd.Write(out)
	}
	if err != nil {
		_ = fd.Close()
	}
}
