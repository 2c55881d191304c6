package sim

import (
	"context"

	"github.com/framewire-go/framewire/codec"
	"github.com/framewire-go/framewire/internal/stack"
	"github.com/framewire-go/framewire/pool"
)

// Speaker runs a peer's Layers. It does a handshake's costly work on the spot.
type Speaker struct {
	// Wire is what the peer has to push, and Plain what it has received, opened.
	// The peer discards from both.
	Wire, Plain pool.Buffer

	// Err is what ended the incoming stream, in the view of the Layers.
	Err error

	layers stack.Stack
}

// Start puts the given Layers in the place of any earlier ones, and begins their
// handshake.
func (s *Speaker) Start(env codec.Env, layers []codec.NewLayer) {
	s.layers = stack.New(env, layers)
	s.Hear(nil)
}

// Layers returns the Layers.
func (s *Speaker) Layers() []codec.Layer { return s.layers.Layers() }

// Established reports whether the handshake is over.
func (s *Speaker) Established() bool { return s.layers.Established() }

// Hear takes bytes from the socket, which it may change.
func (s *Speaker) Hear(src []byte) {
	if s.Err == nil {
		s.Err = s.layers.Drive(context.Background(), &s.Wire, src, s.Plain.Append)
	}
}

// Say seals plain, and adds it to Wire. The handshake must be over.
func (s *Speaker) Say(plain []byte) error {
	var sealed pool.Buffer
	defer sealed.Release()
	sealed.Append(plain)
	err := s.layers.Seal(&sealed)
	if err == nil {
		s.Wire.Append(sealed.Bytes())
	}
	return err
}

// Farewell adds the Layers' close records to Wire, and frees what they hold. Call it
// once.
func (s *Speaker) Farewell() { s.layers.Close(&s.Wire, codec.ReasonClosed, nil) }
