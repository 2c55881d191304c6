package codectest

import (
	"fmt"

	"github.com/framewire-go/framewire/codec"
	"github.com/framewire-go/framewire/internal/testkit/pair"
)

// whole, as the size of a piece, means that bytes are not cut.
const whole = 0

// direction is one half of the conversation on one connection.
type direction[M any] struct {
	name     string // the field of Config that samples came from
	samples  []M
	from, to *pair.End[M]
	equal    func(sent, received *M) bool
	received M   // reused, so that a field that Decode leaves unset shows
	arrived  int // how many samples have been received
}

// conversation is the client's half, then the server's.
type conversation[M any] [2]*direction[M]

// connect returns a new connection whose handshake went piece bytes at a time.
func (c *checker[M]) connect(piece int) (conversation[M], error) {
	p, err := pair.New(c.Client, c.Protocol, codec.Env{MaxMessageSize: c.MaxMessageSize})
	if err == nil {
		err = p.Handshake(piece)
	}
	if err == nil && c.bypassLayers {
		p.Client.DropLayers()
		p.Server.DropLayers()
	}
	return conversation[M]{
		{name: "Messages", samples: c.Messages, from: p.Client, to: p.Server, equal: c.Equal},
		{name: "Replies", samples: c.Replies, from: p.Server, to: p.Client, equal: c.Equal},
	}, err
}

// withoutLayers returns a checker for the Codec alone. A Binder depends on what the
// Layers agree, so for one they have their handshake before they are set aside.
func (c *checker[M]) withoutLayers() *checker[M] {
	bare := *c
	if bare.bypassLayers = c.binds; !c.binds {
		bare.Protocol.Layers, bare.Client.Layers = nil, nil
	}
	return &bare
}

// reach takes a new connection without Layers to the start of the given half of
// the conversation.
func (c *checker[M]) reach(half int) (*direction[M], error) {
	conv, err := c.withoutLayers().connect(whole)
	if err == nil && half > 0 {
		err = conv[0].transferAll()
	}
	return conv[half], err
}

// upTo is reach, and also returns that half's stream, sent but not delivered.
func (c *checker[M]) upTo(half int) (*direction[M], []byte, error) {
	d, err := c.reach(half)
	if err != nil {
		return nil, nil, err
	}
	stream, err := d.send(0, len(d.samples))
	return d, stream, err
}

// converse runs each half of the conversation on a new connection.
func (c *checker[M]) converse(piece int, half func(*direction[M]) error) error {
	conv, err := c.connect(piece)
	if err != nil {
		return fmt.Errorf("handshake: %w", err)
	}
	return conv.run(half)
}

// run calls half for each direction, and checks that every sample arrived.
func (conv conversation[M]) run(half func(*direction[M]) error) error {
	for _, d := range conv {
		d.arrived = 0
		if err := half(d); err != nil {
			return err
		}
		if err := d.expect(len(d.samples)); err != nil {
			return err
		}
	}
	return nil
}

// send returns the wire form of samples[first:end], borrowed from the sender.
func (d *direction[M]) send(first, end int) ([]byte, error) {
	for i := first; i < end; i++ {
		if err := d.from.Send(&d.samples[i]); err != nil {
			return nil, fmt.Errorf("encoding %s[%d]: %w", d.name, i, err)
		}
	}
	return d.from.Output()
}

// deliver feeds the receiver each piece, and checks what it decodes.
func (d *direction[M]) deliver(pieces ...[]byte) error {
	for _, piece := range pieces {
		d.to.Feed(piece)
		for {
			ok, err := d.to.Next(&d.received)
			if err != nil {
				return fmt.Errorf("decoding %s[%d]: %w", d.name, d.arrived, err)
			}
			if !ok {
				break
			}
			if err := d.compare(d.arrived, &d.received); err != nil {
				return err
			}
			d.arrived++
		}
	}
	return nil
}

// transfer sends and delivers samples[first:end] in one piece.
func (d *direction[M]) transfer(first, end int) error {
	stream, err := d.send(first, end)
	if err != nil {
		return err
	}
	if err := d.deliver(stream); err != nil {
		return err
	}
	return d.expect(end)
}

func (d *direction[M]) transferAll() error { return d.transfer(0, len(d.samples)) }

func (d *direction[M]) compare(i int, received *M) error {
	if i >= len(d.samples) {
		return fmt.Errorf("%s arrived after the last of %s", show(received), d.name)
	}
	if !d.equal(&d.samples[i], received) {
		return fmt.Errorf("%s[%d] was sent as %s and arrived as %s", d.name, i, show(&d.samples[i]), show(received))
	}
	return nil
}

func (d *direction[M]) expect(count int) error {
	if d.arrived < count {
		return fmt.Errorf("%s[%d] never arrived; %d bytes are left undecoded", d.name, d.arrived, d.to.Pending())
	}
	return nil
}

// show formats the start of a message.
func show[M any](m *M) string {
	const most = 200
	s := fmt.Sprintf("%+v", *m)
	if len(s) > most {
		return s[:most] + "..."
	}
	return s
}
