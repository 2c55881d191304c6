package engine

import (
	"context"
	"crypto/tls"
	"fmt"
	"net"
	"net/netip"
	"slices"

	"github.com/framewire-go/framewire/codec"
	"github.com/framewire-go/framewire/engine/internal/proxyproto"
	"github.com/framewire-go/framewire/engine/internal/tlslayer"
	"github.com/framewire-go/framewire/pool"
)

// This file decides which Layers a new connection gets.

// maxFirstBytes is the most bytes that Server.Select may wait for.
const maxFirstBytes = 16 << 10

// opening is how a connection came to be. A client keeps it for StartTLS.
type opening[M any] struct {
	tls      *tls.Config
	protocol *codec.Protocol[M]   // the one that Select chose, or from DialAs
	setup    func(*Conn[M]) error // from DialWith
	dialled  string               // the host that Dial was given
	fromHTTP bool                 // net/http has dealt with proxies and TLS
}

// viaProxy reports whether a PROXY header must come first.
func (o *opening[M]) viaProxy(e *endpoint[M], remote net.Addr) bool {
	if len(e.trustedProxies) == 0 || o.fromHTTP {
		return false
	}
	switch remote := remote.(type) {
	case *net.UnixAddr:
		return true
	case *net.TCPAddr:
		ip := remote.AddrPort().Addr().Unmap().WithZone("")
		return slices.ContainsFunc(e.trustedProxies, func(p netip.Prefix) bool { return p.Contains(ip) })
	}
	return false
}

func (c *Conn[M]) protocol() *codec.Protocol[M] {
	if p := c.opening.protocol; p != nil {
		return p
	}
	return &c.endpoint.protocol
}

// Layers implements driver.App.
func (a *app[M]) Layers() []codec.NewLayer {
	c := (*Conn[M])(a)
	if c.first.codec.Codec != nil {
		return []codec.NewLayer{c.newTLS(c.extra().upgrade.Load())}
	}
	var header *proxyproto.Layer
	if c.opening.viaProxy(c.endpoint, c.core.Remote) {
		header = proxyproto.New()
	} else {
		c.core.AdmitAddress()
	}
	if header == nil && c.endpoint.selector == nil {
		return c.ownLayers()
	}
	return []codec.NewLayer{func(codec.Env) codec.Layer { return &front[M]{conn: c, header: header} }}
}

// ownLayers returns TLS, if there is any, and the Layers of the protocol.
func (c *Conn[M]) ownLayers() []codec.NewLayer {
	layers := c.protocol().Layers
	if config := c.opening.tls; config != nil {
		return append([]codec.NewLayer{c.newTLS(config)}, layers...)
	}
	return layers
}

func (c *Conn[M]) newTLS(config *tls.Config) codec.NewLayer {
	return func(env codec.Env) codec.Layer {
		if env.Client && config.ServerName == "" {
			config = config.Clone()
			config.ServerName = c.serverName()
		}
		return tlslayer.New(config, env.Client, c.core.Local, c.core.Remote)
	}
}

// serverName returns what a client expects the server's certificate to name.
func (c *Conn[M]) serverName() string {
	if c.opening.dialled != "" {
		return c.opening.dialled
	}
	if tcp, ok := c.core.Remote.(*net.TCPAddr); ok {
		return tcp.IP.String()
	}
	return "localhost"
}

// front is the first Layer of a server's connection whose other Layers cannot be
// made yet: it reads a PROXY header, and then asks Server.Select. It is a
// stack.Chooser, and so leaves the connection after its handshake.
type front[M any] struct {
	conn   *Conn[M]
	header *proxyproto.Layer // nil unless one is awaited
}

func (f *front[M]) Handshake(dst *pool.Buffer, src []byte) (n int, next codec.Step, err error) {
	if f.header != nil {
		if n, next, err = f.header.Handshake(dst, src); next != codec.Established {
			return n, next, err
		}
		f.useHeader()
	}
	if f.conn.endpoint.selector == nil {
		return n, codec.Established, nil
	}
	next, err = f.choose(src[n:len(src):len(src)])
	return n, next, err
}

func (f *front[M]) useHeader() {
	c := f.conn
	if remote, local := f.header.Addrs(); remote != nil {
		c.core.Remote, c.core.Local = remote, local
	}
	if tlvs := f.header.TLVs(); tlvs != nil {
		c.extra().tlvs = tlvs
	}
	f.header = nil
	c.core.AdmitAddress()
}

func (f *front[M]) choose(first []byte) (codec.Step, error) {
	if len(first) == 0 {
		return codec.NeedInput, nil
	}
	o := f.conn.opening
	protocol, config, ok := f.conn.endpoint.selector(first)
	switch {
	case !ok && len(first) >= maxFirstBytes:
		return codec.NeedInput, fmt.Errorf("engine: Select chose no protocol in %d bytes", len(first))
	case !ok:
		return codec.NeedInput, nil
	case protocol.Err == nil && protocol.NewCodec == nil:
		return codec.NeedInput, fmt.Errorf("engine: Select has no protocol for a stream that begins with %.16q", first)
	case protocol.Err != nil:
		return codec.NeedInput, protocol.Err
	}
	o.protocol, o.tls = &protocol, config
	return codec.Established, nil
}

func (f *front[M]) Chosen() (layers []codec.Layer) {
	for _, newLayer := range f.conn.ownLayers() {
		layers = append(layers, newLayer(f.conn.core.Env()))
	}
	return layers
}

func (*front[M]) Preamble()                            {}
func (*front[M]) Compute(context.Context) error        { return nil }
func (*front[M]) Open(src []byte) ([]byte, int, error) { return src, len(src), nil }
func (*front[M]) Seal(*pool.Buffer) error              { return nil }
