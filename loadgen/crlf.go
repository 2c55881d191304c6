package loadgen

import (
	"errors"

	"github.com/framewire-go/framewire/codec"
	"github.com/framewire-go/framewire/pool"
)

// lineEnd returns what ends the messages of a protocol of lines, or nothing for any
// other. It knows one by how it writes an empty message.
func lineEnd[M any](p codec.Protocol[M]) string {
	var empty M
	if _, ok := any(empty).(codec.Frame); !ok {
		return ""
	}
	var written pool.Buffer
	defer written.Release()
	_ = newCodec(p, true).Encode(&written, empty) // an error leaves no line end
	if end := string(written.Bytes()); end == "\n" || end == "\r\n" {
		return end
	}
	return ""
}

// withCRLF returns a protocol that reads lines as p does, and ends those that it
// writes with "\r\n".
func withCRLF[M any](p codec.Protocol[M]) (codec.Protocol[M], error) {
	switch lineEnd(p) {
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
