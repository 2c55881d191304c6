package enginetest

import (
	"bytes"
	"crypto/tls"
	"net"

	"github.com/framewire-go/framewire/codec"
	"github.com/framewire-go/framewire/engine"
	"github.com/framewire-go/framewire/engine/internal/machine"
	"github.com/framewire-go/framewire/engine/internal/sim"
	"github.com/framewire-go/framewire/engine/internal/tlslayer"
	"github.com/framewire-go/framewire/internal/stack"
	"github.com/framewire-go/framewire/pool"
)

// Peer is the far end of one connection, played by the test. It does the
// handshakes and answers pings by itself.
type Peer[M any] struct {
	harness          *Harness[M]
	protocol         codec.Protocol[M]
	socket           *sim.Socket
	addr, engineAddr net.Addr
	conn             *engine.Conn[M]
	refusal          error

	speaker  sim.Speaker
	codec    *stack.Codec[M] // nil until the handshake is over
	received []received[M]
	unframed []byte // a copy of speaker.Plain, which the codec may change
	fault    error  // from the codec

	stalled, ending, saidFarewell, pumping bool
}

// received is some of the engine's output, and the message that it is, if any.
type received[M any] struct {
	wire    []byte
	message *M
}

func (p *Peer[M]) env() codec.Env {
	return codec.Env{Client: p.harness.peerClient, MaxMessageSize: machine.Unlimited, MaxFrames: machine.Unlimited, Control: control{&p.speaker}}
}

type control struct{ speaker *sim.Speaker }

func (c control) Write(frames []byte) (int, error) { return len(frames), c.speaker.Say(frames) }

func (p *Peer[M]) start(config *tls.Config) {
	layers := p.protocol.Layers
	if config != nil {
		secure := func(env codec.Env) codec.Layer { return tlslayer.New(config, env.Client, p.addr, p.engineAddr) }
		layers = append([]codec.NewLayer{secure}, layers...)
	}
	p.speaker.Start(p.env(), layers)
	p.socket.Changed = p.schedule
	p.schedule()
}

func (p *Peer[M]) schedule() {
	if !p.pumping {
		p.pumping = true
		p.harness.world.Go(p.pump)
	}
}

// pump moves what can be moved, in both directions.
func (p *Peer[M]) pump() {
	p.pumping = false
	if output := p.socket.Output(); len(output) > 0 && !p.stalled {
		known := p.speaker.Plain.Len()
		p.speaker.Hear(output)
		p.socket.Take(len(output))
		p.unframed = append(p.unframed, p.speaker.Plain.Bytes()[known:]...)
	}
	if p.codec == nil && p.speaker.Established() {
		p.codec = new(stack.NewCodec(&p.protocol, p.env(), p.speaker.Layers()))
	}
	p.decode()
	wire := &p.speaker.Wire
	if wire.Discard(p.socket.Push(wire.Bytes())); p.ending && wire.Len() == 0 {
		p.socket.EndInput()
	}
}

func (p *Peer[M]) decode() {
	for plain := &p.speaker.Plain; plain.Len() > 0 && p.fault == nil; {
		// The messages are views, so the bytes they lie in are never used again.
		m := new(M)
		n, ok, err := p.codec.Decode(p.unframed, m)
		if p.fault = err; n == 0 || err != nil {
			return
		}
		if !ok {
			m = nil
		}
		p.received = append(p.received, received[M]{bytes.Clone(plain.Bytes()[:n]), m})
		plain.Discard(n)
		p.unframed = p.unframed[n:]
	}
}

// act lets the engine react to what the test has just done.
func (p *Peer[M]) act() {
	p.schedule()
	p.harness.world.Run()
}

func (p *Peer[M]) mustBeOpen() {
	p.harness.tb.Helper()
	if p.act(); !p.speaker.Established() {
		p.harness.tb.Fatalf("enginetest: the handshake has not finished: peer: %v; engine: %v", p.speaker.Err, p.Err())
	}
}

// Send sends each message. They reach the engine together, as far as they fit in
// one read. It fails the test if one cannot be encoded.
func (p *Peer[M]) Send(messages ...*M) {
	p.harness.tb.Helper()
	p.mustBeOpen()
	var encoded pool.Buffer
	defer encoded.Release()
	for _, m := range messages {
		if err := p.codec.Encode(&encoded, *m); err != nil {
			p.harness.tb.Fatalf("enginetest: encoding a message: %v", err)
		}
	}
	p.say(encoded.Bytes())
}

// Write sends bytes for the engine's Codec to decode. They need not be whole
// messages, or valid ones. They pass through the peer's Layers.
func (p *Peer[M]) Write(b []byte) {
	p.harness.tb.Helper()
	p.mustBeOpen()
	var carried pool.Buffer
	defer carried.Release()
	carried.Append(b)
	if carrier := p.codec.Carrier(); carrier != nil {
		carrier.CarryPlain(&carried, 0)
	}
	p.say(carried.Bytes())
}

// say sends what the peer's Codec has encoded.
func (p *Peer[M]) say(b []byte) {
	p.harness.tb.Helper()
	if err := p.speaker.Say(b); err != nil {
		p.harness.tb.Fatalf("enginetest: sealing: %v", err)
	}
	p.act()
}

// Receive returns the next message that the engine has sent, which the test may
// keep, or nil if there is none.
func (p *Peer[M]) Receive() (m *M) {
	for p.act(); m == nil && len(p.received) > 0; p.received = p.received[1:] {
		m = p.received[0].message
	}
	return m
}

// Bytes is Receive for the bytes themselves. It takes everything that the engine
// has sent and the test has not yet taken, as it comes out of the peer's Layers.
func (p *Peer[M]) Bytes() (all []byte) {
	p.act()
	for _, r := range p.received {
		all = append(all, r.wire...)
	}
	all = append(all, p.speaker.Plain.Bytes()...)
	if p.speaker.Plain.Len() > 0 {
		p.codec = nil // it remembers how far it has scanned
	}
	p.received, p.unframed, p.fault = nil, nil, nil
	p.speaker.Plain.Reset()
	return all
}

// StartTLS begins a TLS handshake in mid-stream, to meet the engine's StartTLS.
func (p *Peer[M]) StartTLS(config *tls.Config) {
	p.start(config)
	p.act()
}

// Stall makes the peer stop reading, or with false read again. The engine can
// write another 64 KiB, and then has to queue its output.
func (p *Peer[M]) Stall(stalled bool) {
	p.stalled = stalled
	p.act()
}

// CloseWrite ends the peer's stream in good order. The peer goes on reading.
func (p *Peer[M]) CloseWrite() {
	if p.codec != nil && !p.ending {
		var words pool.Buffer
		defer words.Release()
		p.codec.Close(&words, codec.ReasonClosed, nil)
		p.say(words.Bytes())
	}
	p.farewell()
	p.ending = true
	p.act()
}

func (p *Peer[M]) farewell() {
	if !p.saidFarewell {
		p.saidFarewell = true
		p.speaker.Farewell()
	}
}

// Reset breaks the connection, as when the peer's process is killed.
func (p *Peer[M]) Reset() {
	p.socket.Break()
	p.act()
}

// Conn returns the engine's side of the connection, or nil unless its OnOpen has
// succeeded.
func (p *Peer[M]) Conn() *engine.Conn[M] {
	p.act()
	return p.conn
}

// Err returns nil while the engine keeps the connection. After that it returns
// why it ended or never opened, which is usually an [*engine.CloseError].
func (p *Peer[M]) Err() error {
	if p.act(); p.conn == nil {
		return p.refusal
	}
	return p.conn.Err()
}
