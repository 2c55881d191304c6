//go:build linux && !without_sendfile

package servers

import (
	"context"
	"net"
	"os"

	"github.com/framewire-go/framewire/benchmarks/peers/internal/wire"
	"github.com/framewire-go/framewire/codec"
	"github.com/framewire-go/framewire/engine"
)

func init() {
	All = append(All,
		Server{Framewire, wire.Download, echoOnly, OnTCP(serveFramewireDownload)},
		Server{Framewire, wire.DownloadTLS, echoOnly, OnTCP(serveFramewireDownload)})
}

// download is the state of a connection. They could all share one file, but those of
// the peer cannot.
type download struct{ file *os.File }

func serveFramewireDownload(ln *net.TCPListener, config Config) error {
	cached, err := newCachedFile()
	if err != nil {
		return err
	}
	sizeLine := &codec.Frame{Payload: []byte(wire.SizeLine)}
	server := engine.Server[codec.Frame]{
		Protocol: codec.Line(),
		TLS:      config.TLS,
		OnOpen: func(c *frameConn) (err error) {
			engine.State[download](c).file, err = cached.open()
			return err
		},
		OnMessage: func(c *frameConn, m *codec.Frame) error {
			if string(m.Payload) != wire.FileRequest {
				return errNoSuchFile
			}
			return c.SendFile(sizeLine, engine.State[download](c).file, 0, wire.FileSize)
		},
		OnClose: func(c *frameConn, _ *engine.CloseError) { _ = engine.State[download](c).file.Close() },
	}
	return server.Serve(context.Background(), ln)
}
