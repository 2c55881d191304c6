package sim_test

import (
	"context"
	"crypto/tls"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"net"
	"net/netip"
	"reflect"

	"github.com/framewire-go/framewire/codec"
	"github.com/framewire-go/framewire/engine"
	"github.com/framewire-go/framewire/engine/internal/sim"
)

// This file opens connections: bare or wrapped, directly or through a proxy, and
// with one protocol or a choice of two. The port of a peer's address is its number.

var (
	peerIP, proxyIP = net.IP{192, 0, 2, 1}, net.IP{198, 51, 100, 1}
	trustedProxies  = []netip.Prefix{netip.MustParsePrefix("198.51.100.0/24")}

	errWrapper = errors.New("the wrapper's handshake failed")
)

// wrapperWrite is the most bytes in one write through a wrapper.
const wrapperWrite = 512

func (r *run) linkOf(remote net.Addr) *link { return r.links[remote.(*net.TCPAddr).Port] }

// linkOfControl returns the connection that a codec.Env is for. Its Control is the driver's
// connection under another type, or with a Carrier a struct that begins with that.
func (r *run) linkOfControl(control io.Writer) *link {
	conn := reflect.ValueOf(control)
	if conn.Kind() == reflect.Struct {
		conn = conn.Field(0).Elem()
	}
	for l := range r.connected() {
		if reflect.ValueOf(l.socket.Driver()).Pointer() == conn.Pointer() {
			return l
		}
	}
	panic("the Control belongs to no connection")
}

// protocol returns the whole Protocol of the engine's side.
func (r *run) protocol(wide bool) codec.Protocol[message] {
	p := r.newProtocol(r.codec, wide)
	p.Layers = r.newLayers(wide, true)
	return p
}

// newSelect returns a Server.Select that chooses between the two framings.
func (r *run) newSelect() func([]byte) (codec.Protocol[message], *tls.Config, bool) {
	narrow, wide := r.protocol(false), r.protocol(true)
	return func(first []byte) (codec.Protocol[message], *tls.Config, bool) {
		enough := r.cipher != plaintext || len(first) > lengthSize
		if isWide(first) {
			return wide, nil, enough
		}
		return narrow, nil, enough
	}
}

func (r *run) connect(id int) {
	l := &link{run: r, temper: r.peers[id], id: id}
	r.links[id] = l
	l.encoder = r.codec
	l.saysWide, l.decodesWide, l.encodesWide = l.wide, l.wide, l.wide

	remote := &net.TCPAddr{IP: peerIP, Port: id}
	if l.proxyVersion > 0 {
		remote.IP = proxyIP
		l.speaker.Wire.Append(proxyHeader(l.proxyVersion, id))
	}
	l.socket = r.world.NewSocket(l.capacity, &net.TCPAddr{}, remote)
	l.socket.Changed, l.socket.Disk = l.socketChanged, l.disk
	l.speaker.Start(codec.Env{Client: !r.client}, r.newLayers(l.wide, false))
	if r.selects {
		l.say(pingFrame) // Select waits for the client to speak
	}
	r.world.Go(l.adopt)
}

func proxyHeader(version, port int) []byte {
	if version == 1 {
		return fmt.Appendf(nil, "PROXY TCP4 %v %v %d 1\r\n", peerIP, proxyIP, port)
	}
	header := append([]byte("\r\n\r\n\x00\r\nQUIT\n\x21\x11\x00\x0c"), peerIP...)
	header = append(header, proxyIP...)
	return append(binary.BigEndian.AppendUint16(header, uint16(port)), 0, 1)
}

func (l *link) adopt() {
	socket := l.socket.Conn()
	if l.wrapped {
		piece := max(tuning.MinProgress, min(l.capacity/8, wrapperWrite)) // as a sock.Stream chooses it
		wrapper := sim.Wrapper{Delay: l.prepare, MaxWrite: piece}
		if l.prepareFails {
			wrapper.Err = errWrapper
		}
		socket = l.socket.Wrap(wrapper)
	}
	ctx := context.Background()
	if l.client && l.partner != nil && l.partner.links[0] != nil && l.partner.links[0].watches && l.partner.links[0].opened {
		ctx = context.WithoutCancel(l.partner.links[0].ctx) // which chooses the loop
	}
	c, err := l.endpoint.Adopt(ctx, socket)
	if err == nil && l.bare {
		l.noteOpen(c)
	}
	l.logf("#%d Adopt returns, with an error: %t", l.id, err != nil)

	// A client has no OnReject, and a server that has shut down takes nothing.
	if err != nil && !l.opened && (l.client || errors.Is(err, engine.ErrShutdown)) {
		why, _ := errors.AsType[*engine.CloseError](err)
		if why == nil {
			why = &engine.CloseError{Reason: codec.ReasonRefused}
		}
		l.onClose(false, why)
	}
}

// checkOpening is part of rule 7. It runs in OnOpen.
func (l *link) checkOpening(c *conn) {
	reachIf(openedByProxy, l.proxyVersion > 0)
	reachIf(openedBySelect, l.wide)
	reachIf(openedWrapped, l.wrapped)
	layers := len(l.newLayers(l.wide, false))
	switch {
	case l.prepareFails:
		l.broke(7, "#%d opened although its wrapper failed", l.id)
	case !c.RemoteAddr().(*net.TCPAddr).IP.Equal(peerIP):
		l.broke(7, "#%d opened with the address %v", l.id, c.RemoteAddr())
	case len(c.Layers()) != layers:
		l.broke(7, "#%d opened with %d of its %d Layers", l.id, len(c.Layers()), layers)
	}
}
