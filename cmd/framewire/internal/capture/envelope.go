package capture

// What a stream does when its protocol is carried by another, as it is with --over.

import "github.com/framewire-go/framewire/codec"

// Envelope is the only Layer of a protocol that travels in another's messages. It has no
// handshake of its own, and each call of its Open consumes at most one of those messages.
type Envelope interface {
	codec.Layer

	// Describe adds the fields of the message that Open has just consumed. It returns false
	// for one that only carried bytes of the stream, and so needs no line.
	Describe(*Line) (wanted bool, err error)
}

// envelopeOf returns nil unless layers is an Envelope.
func envelopeOf(layers []codec.Layer) (e Envelope) {
	if len(layers) == 1 {
		e, _ = layers[0].(Envelope)
	}
	return e
}

func (s *stream[M]) feedEnvelope(chunk []byte) error {
	start := s.opened()
	for s.fed += int64(len(chunk)); ; chunk = nil {
		plain, err := s.open(chunk)
		end := s.opened()
		if err != nil {
			return start.wrap(err)
		} else if end == start {
			return nil
		}
		s.begin(start)
		s.line.Int("size", end.wire-start.wire)
		if wanted, err := s.envelope.Describe(&s.line); err != nil {
			return start.wrap(err)
		} else if wanted {
			s.end()
		}
		if err := s.decodeOpened(start, plain); err != nil {
			return err
		}
		start = end
	}
}
