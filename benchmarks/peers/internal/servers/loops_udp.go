//go:build linux

package servers

import (
	"errors"
	"net"
	"runtime"
	"syscall"

	"github.com/lesismal/nbio"
	"github.com/panjf2000/gnet/v2"
	gnetlog "github.com/panjf2000/gnet/v2/pkg/logging"

	"github.com/framewire-go/framewire/benchmarks/peers/internal/raw"
)

type gnetUDP struct {
	gnet.BuiltinEventEngine
	bound chan struct{}
}

// listenGnetUDP finds a free port for gnet, which can only bind for itself. It returns
// once gnet has done so, because a datagram that came sooner would be lost.
func listenGnetUDP(config Config) (Listening, error) {
	free, err := net.ListenPacket("udp", config.Addr)
	if err != nil {
		return Listening{}, err
	}
	addr := free.LocalAddr()
	if err := free.Close(); err != nil {
		return Listening{}, err
	}
	g, stopped := &gnetUDP{bound: make(chan struct{})}, make(chan error, 1)
	go func() {
		stopped <- gnet.Run(g, "udp://"+addr.String(), gnet.WithNumEventLoop(runtime.GOMAXPROCS(0)),
			gnet.WithSocketRecvBuffer(receiveBuffer), gnet.WithLogger(quietLogger{gnetlog.GetDefaultLogger()}))
	}()
	select {
	case <-g.bound:
		return Listening{addr, func() error { return <-stopped }}, nil
	case err := <-stopped:
		return Listening{}, err
	}
}

func (g *gnetUDP) OnBoot(gnet.Engine) gnet.Action {
	close(g.bound)
	return gnet.None
}

func (*gnetUDP) OnTraffic(c gnet.Conn) gnet.Action {
	if datagram, err := c.Next(-1); err == nil {
		_, _ = c.Write(datagram) // the driver notices a failure
	}
	return gnet.None
}

// serveNbioUDP reads until the socket is empty. With OnData, nbio would go back to epoll
// after each datagram. It keeps a socket on one loop, so it is given no more.
func serveNbioUDP(c *net.UDPConn) error {
	loop := nbio.NewEngine(nbio.Config{
		Network:   "udp",
		Addrs:     []string{c.LocalAddr().String()},
		NPoller:   1,
		ListenUDP: func(string, *net.UDPAddr) (*net.UDPConn, error) { return c, nil },
	})
	buf, failed := make([]byte, raw.DatagramRoom), make(chan error)
	loop.OnRead(func(socket *nbio.Conn) {
		if err := echoNbioUDP(socket, &buf); !errors.Is(err, syscall.EAGAIN) {
			failed <- err
		}
	})
	if err := loop.Start(); err != nil {
		return err
	}
	return <-failed
}

func echoNbioUDP(socket *nbio.Conn, buf *[]byte) error {
	for {
		peer, n, err := socket.ReadAndGetConn(buf)
		if err != nil {
			return err
		}
		if _, err := peer.Write((*buf)[:n]); err != nil {
			return err
		}
	}
}
