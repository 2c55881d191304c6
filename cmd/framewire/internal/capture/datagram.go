package capture

import (
	"cmp"
	"errors"
	"fmt"

	"github.com/framewire-go/framewire/cmd/framewire/internal/capture/flow"
	"github.com/framewire-go/framewire/codec"
)

var errEmptyDatagram = errors.New("the datagram is empty")

// printDatagram decodes a datagram as a stream of its own, so that a fault costs no other.
func (j *job[M]) printDatagram(e flow.Event) {
	c := &connection[M]{job: j, datagram: e.Datagram, now: e.Time}
	s := newStream(c, flow.Client)
	defer s.release()
	j.datagrams.total++
	if fault, ok := errors.AsType[*fault](s.decodeDatagram(e.Bytes)); ok {
		s.fed, s.ended = int64(e.Datagram.Size), true
		s.abandon(fault)
		j.datagrams.fail(fmt.Errorf("datagram %d, at %w", e.Datagram.Number, fault))
	}
}

// decodeDatagram prints the whole messages in what the capture holds of a payload.
func (s *stream[M]) decodeDatagram(payload []byte) error {
	d, isOneMessage := s.datagram, s.codec.Unframed()
	switch {
	case d.Size == 0, d.Fault != nil && isOneMessage:
		return position{}.wrap(cmp.Or(d.Fault, errEmptyDatagram))
	case isOneMessage && d.Size > s.env.MaxMessageSize:
		return position{}.wrap(fmt.Errorf("%w: %d bytes, limit %d", codec.ErrTooLarge, d.Size, s.env.MaxMessageSize))
	}
	s.fed = int64(len(payload))
	if err := s.decode(payload); err != nil {
		return err
	}
	if d.Fault != nil {
		return s.unfinished().wrap(d.Fault)
	}
	return s.finish(true)
}
