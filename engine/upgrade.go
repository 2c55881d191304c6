package engine

import (
	"crypto/tls"
	"errors"

	"github.com/framewire-go/framewire/codec"
	"github.com/framewire-go/framewire/engine/internal/driver"
	"github.com/framewire-go/framewire/engine/internal/machine"
	"github.com/framewire-go/framewire/internal/stack"
)

// This file changes a connection in mid-stream.

var (
	errNotPlaintext  = errors.New("engine: StartTLS needs a connection in plaintext: this one has TLS or another Layer, or is starting TLS")
	errNeedsLockstep = errors.New("engine: with Workers or Receive, SetDecoder needs Lockstep, because later messages are otherwise decoded already")
	errDecodedAhead  = errors.New("engine: later messages were decoded already, to reach the reply to a call: with calls, SetDecoder needs Lockstep")
	errHasLayers     = errors.New("engine: only the Codec can be changed, and this Protocol has Layers")
)

// StartTLS puts TLS under the Codec of a connection that began in plaintext, as SMTP,
// PostgreSQL and LDAP do. If last is not nil, it is the last message to leave in
// plaintext: a server passes its go-ahead here. A client calls StartTLS when it has
// received that go-ahead. There, an empty ServerName means what it does in
// [Client.TLS].
//
// StartTLS does not wait. Whatever is sent from now on leaves under TLS, and the
// next message that is delivered has arrived under TLS. If the peer has sent any
// plaintext behind the message that asked for TLS, or if the handshake fails, the
// connection closes with [codec.ReasonHandshakeFailed]. StartTLS returns an error while a
// file or a reader is unsent.
func (c *Conn[M]) StartTLS(config *tls.Config, last *M) error {
	if config == nil {
		return errors.New("engine: StartTLS needs a tls.Config")
	}
	if !c.endpoint.client {
		if err := checkServerTLS(config); err != nil {
			return err
		}
	}
	if _, secured := c.TLS(); secured || len(c.Layers()) > 0 {
		return errNotPlaintext
	}
	upgrade := &c.extra().upgrade
	if !upgrade.CompareAndSwap(nil, config) {
		return errNotPlaintext
	}
	var err error
	if last != nil {
		err = c.send(last, driver.Sender{Kind: machine.LastPlaintext})
	} else {
		err = c.core.EndPlaintext()
	}
	if err != nil {
		upgrade.Store(nil)
	}
	return err
}

// SetDecoder makes a new Codec of p decode the rest of the incoming stream. Called
// from OnMessage, it applies from the byte behind that message. For example, a line
// can announce a body of a given size, for [codec.FixedSize]. An empty body is no
// message, so the handler deals with that itself. With Workers or Receive,
// SetDecoder needs Lockstep.
func (c *Conn[M]) SetDecoder(p codec.Protocol[M]) error {
	if c.decodesAhead() {
		return errNeedsLockstep
	}
	decoder, err := c.otherCodec(&p)
	if err != nil {
		return err
	}
	finishable := decoder.Finisher() != nil
	c.core.Change(func(m *machine.Conn) {
		if m.DecodedAhead() {
			err = errDecodedAhead
			return
		}
		c.extra().nextDecoder = decoder
		m.HandleDecoder(finishable)
	})
	return err
}

// decodesAhead reports whether messages are decoded while earlier ones wait to be handled.
func (c *Conn[M]) decodesAhead() bool {
	config := c.endpoint.host.Config
	return config.Destination != machine.OnLoop && !config.Lockstep
}

// SetEncoder makes a new Codec of p encode the messages that are sent from now on,
// and the pings and the close frame, if p has any.
func (c *Conn[M]) SetEncoder(p codec.Protocol[M]) error {
	encoder, err := c.otherCodec(&p)
	if err != nil {
		return err
	}
	e := newEncoding(c.endpoint.host, &p, encoder)
	c.core.Change(func(m *machine.Conn) {
		c.extra().encoding.Store(&e)
		m.HandlePinger()
	})
	return nil
}

func (c *Conn[M]) otherCodec(p *codec.Protocol[M]) (made stack.Codec[M], err error) {
	if err := checkProtocol(p); err != nil {
		return made, err
	}
	if len(p.Layers) > 0 {
		return made, errHasLayers
	}
	return stack.NewCodec(p, c.core.Env(), c.Layers()), nil
}
