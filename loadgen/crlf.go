package loadgen

import (
	"errors"

	"github.com/framewire-go/framewire/codec"
	"github.com/framewire-go/framewire/pool"
)

// withCRLF returns a protocol that reads lines as p does, and ends those that it
// writes with "\r\n". It knows a protocol of lines by how it writes an empty one.
func withCRLF[M any](p codec.Protocol[M]) (codec.Protocol[M], error) {
	var empty M
	var written pool.Buffer
	defer written.Release()
	if _, ok := any(empty).(codec.Frame); ok {
		_ = p.NewCodec(codec.Env{Client: true, MaxMessageSize: 1, MaxFrames: 1}).Encode(&written, empty) // an error leaves no line end
	}
	switch string(written.Bytes()) {
	case "\r\n":
	case "\n":
		p = codec.Wrap(p, func(lines codec.Codec[M], _ codec.Env) codec.Codec[M] { return crlfCodec[M]{lines} })
	default:
		return p, errors.New("loadgen: CRLF line ends apply only to the line protocol")
	}
	return p, nil
}

type crlfCodec[M any] struct{ codec.Codec[M] }

// Stateless implements [codec.Stateless].
func (crlfCodec[M]) Stateless() bool { return true }

func (c crlfCodec[M]) Encode(dst *pool.Buffer, m M) error {
	start := dst.Len()
	if err := c.Codec.Encode(dst, m); err != nil {
		return err
	}
	if line := dst.Bytes()[start:]; len(line) < 2 || line[len(line)-2] != '\r' {
		dst.Truncate(dst.Len() - 1)
		copy(dst.Extend(2), "\r\n")
	}
	return nil
}
