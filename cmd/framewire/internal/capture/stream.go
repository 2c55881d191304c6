package capture

import (
	"bytes"
	"errors"
	"fmt"

	"github.com/framewire-go/framewire/cmd/framewire/internal/capture/flow"
	"github.com/framewire-go/framewire/codec"
	"github.com/framewire-go/framewire/internal/stack"
	"github.com/framewire-go/framewire/pool"
)

// position is a place in the capture. Under a Layer, wire is the start of the
// smallest piece that the Layer opens, and plain counts what it has yielded.
type position struct {
	wire, plain int64
	inner       offsetName // of plain, or zero where there is no Layer
}

const positionSize = 24

// offsetName is what an offset into a Layer's output is called.
type offsetName uint8

const (
	decryptedOffset offsetName = iota + 1
	payloadOffset
)

var offsetNames = [...]string{decryptedOffset: "decrypted", payloadOffset: "payload"}

// fault is what is wrong with a stream, and where.
type fault struct {
	at    position
	cause error
}

func (p position) wrap(cause error) error { return &fault{p, cause} }

func (f *fault) Unwrap() error { return f.cause }

func (f *fault) Error() string {
	if f.at.inner != 0 {
		return fmt.Sprintf("offset %d (%s offset %d): %v", f.at.wire, offsetNames[f.at.inner], f.at.plain, f.cause)
	}
	return fmt.Sprintf("offset %d: %v", f.at.wire, f.cause)
}

// stream decodes one direction of a connection, or one datagram.
type stream[M any] struct {
	*connection[M]
	from     flow.Side
	codec    stack.Codec[M]
	layers   stack.Stack
	envelope Envelope // the Layer, if it is one

	fed       int64       // bytes of the stream so far
	decoded   int64       // bytes that the Codec has consumed
	pending   pool.Buffer // bytes that it has not
	origins   []position  // under a Layer, where each piece of pending came from
	handshake []byte
	message   M
	counted   int   // this stream's part of job.held
	closedAt  int64 // the end of a Layer's close record, or zero

	muted        bool // the lines have been printed before
	looksLikeTLS bool
	joined       bool // the capture lacks the stream's start
	ended        bool

	// After a gap or a fault the stream is lost, and its bytes are only counted.
	lost, mayResume bool
	skippedFrom     int64
}

func newStream[M any](c *connection[M], from flow.Side) *stream[M] {
	protocol := c.Protocol
	if c.secret != nil {
		protocol = c.WithSecret(c.secret)
	}
	s := &stream[M]{connection: c, from: from, codec: stack.NewBareCodec(&protocol, c.env, nil), layers: stack.New(c.env, protocol.Layers)}
	s.envelope = envelopeOf(s.layers.Layers())
	return s
}

// restart takes up the connection's secret, and catches up on the bytes so far.
func (s *stream[M]) restart(opening []byte) {
	if s.lost || s.joined || s.ended {
		return
	}
	s.release()
	*s = *newStream(s.connection, s.from)
	s.muted = true
	err := s.feed(opening)
	s.muted = false
	s.report(s.from, err)
}

func (s *stream[M]) release() {
	s.layers.Release()
	s.pending.Reset()
	s.pending.Trim()
	s.codec, s.origins, s.handshake = stack.Codec[M]{}, nil, nil
	s.held -= s.counted
	s.counted = 0
}

// feed decodes the stream's next bytes. It counts all of them, even on a fault.
func (s *stream[M]) feed(chunk []byte) error {
	end := s.fed + int64(len(chunk))
	if s.fed == 0 {
		s.looksLikeTLS = bytes.HasPrefix(chunk, []byte("\x16\x03"))
	}
	if s.lost {
		if chunk = s.skip(chunk); s.lost {
			return nil
		}
	}
	err := s.feedChunk(chunk)
	if err == nil {
		err = s.account()
	}
	s.fed = end
	return err
}

// account gives up storage that is no longer needed, and keeps to the budget.
func (s *stream[M]) account() error {
	s.message = *new(M) // it would keep the storage alive
	s.pending.Trim()
	s.layers.Trim()
	_, storage := s.layers.Held()
	storage += s.pending.Cap() + cap(s.handshake) + cap(s.origins)*positionSize
	s.held += storage - s.counted
	grew := storage > s.counted
	if s.counted = storage; grew && s.held > s.budget {
		return s.unfinished().wrap(fmt.Errorf("the unfinished messages of all streams take more than %d MiB", s.budget>>20))
	}
	return nil
}

// unfinished returns where the bytes begin that have not been printed.
func (s *stream[M]) unfinished() position {
	switch {
	case s.pending.Len() > 0:
		return s.next()
	case !s.layers.Established():
		return position{}
	}
	return s.opened()
}

func (s *stream[M]) feedChunk(chunk []byte) error {
	if s.layers.Empty() {
		s.fed += int64(len(chunk))
		return s.decode(chunk)
	}
	if s.envelope != nil {
		return s.feedEnvelope(chunk)
	}
	// A Layer joins all that it can open. Only by giving it single bytes do we
	// learn where each piece of its output came from.
	for i := 0; i < len(chunk) && s.closedAt == 0; i++ {
		if err := s.feedLayers(chunk[i : i+1]); err != nil {
			return err
		}
	}
	return nil
}

func (s *stream[M]) feedLayers(oneByte []byte) error {
	start, shaking := s.opened(), !s.layers.Established()
	if shaking {
		if len(s.handshake) == maxHandshake {
			return position{}.wrap(fmt.Errorf("the handshake is longer than %d bytes", maxHandshake))
		}
		s.handshake = append(s.handshake, oneByte...)
	}
	s.fed++
	plain, layerErr := s.open(oneByte)
	if shaking && s.layers.Established() && layerErr == nil {
		s.begin(position{})
		s.line.Int("size", int64(len(s.handshake)))
		s.line.Text("type", "handshake")
		s.line.Hex("bytes", s.handshake)
		s.end()
		s.handshake = nil
	}
	if err := s.decodeOpened(start, plain); err != nil || layerErr == nil {
		return err
	}
	return s.stop(start, layerErr)
}

// decodeOpened decodes what the Layers have made of the bytes from start on.
func (s *stream[M]) decodeOpened(start position, plain []byte) error {
	if len(plain) == 0 {
		return nil
	}
	origin := position{start.wire, s.decoded + int64(s.pending.Len()), decryptedOffset}
	if s.envelope != nil {
		origin.inner = payloadOffset
	}
	s.origins = append(s.origins, origin)
	return s.decode(plain)
}

// open drops whatever the Layers would have sent. None of them is a stack.Carrier, so only
// the last step can open anything.
func (s *stream[M]) open(src []byte) (plain []byte, err error) {
	var unsent pool.Buffer
	defer unsent.Release()
	err = s.layers.Drive(s.ctx, &unsent, src, func(opened []byte) { plain = opened })
	return plain, err
}

// opened returns where the bytes that the Layers still hold begin.
func (s *stream[M]) opened() position {
	held, _ := s.layers.Held()
	return position{wire: s.fed - int64(held)}
}

// next returns where the pending bytes begin.
func (s *stream[M]) next() position {
	if s.layers.Empty() {
		return position{wire: s.decoded}
	}
	for len(s.origins) > 1 && s.origins[1].plain <= s.decoded {
		s.origins = s.origins[1:]
	}
	return position{s.origins[0].wire, s.decoded, s.origins[0].inner}
}

func (s *stream[M]) decode(plain []byte) error {
	s.pending.Append(plain)
	for len(plain) > 0 && s.pending.Len() > 0 {
		at := s.next()
		n, ok, err := s.codec.Decode(s.pending.Bytes(), &s.message)
		if err != nil {
			return at.wrap(err)
		}
		if n == 0 {
			return nil
		}
		if err := s.consume(n, ok); err != nil {
			return err
		}
	}
	return nil
}

// consume prints the first n pending bytes, which are s.message if ok.
func (s *stream[M]) consume(n int, ok bool) error {
	at := s.next()
	s.begin(at)
	s.line.Int("size", int64(n))
	if !ok {
		s.line.Text("type", "skipped")
	} else if err := s.Describe(&s.line, &s.message); err != nil {
		return at.wrap(err)
	}
	s.end()
	s.pending.Discard(n)
	s.decoded += int64(n)
	return nil
}

// stop handles a Layer's error. An orderly close is only a line.
func (s *stream[M]) stop(at position, err error) error {
	if !errors.Is(err, codec.ErrPeerClosed) {
		return at.wrap(err)
	}
	s.closedAt = s.fed
	s.begin(at)
	s.line.Text("type", "close")
	if s.DescribeClose != nil {
		s.DescribeClose(&s.line, err)
	}
	s.end()
	return nil
}

// finish judges the end of the stream, which its sender ended if orderly is set.
func (s *stream[M]) finish(orderly bool) error {
	if s.lost {
		s.printSkipped(s.fed)
		return nil
	}
	if s.closedAt > 0 {
		s.skippedFrom = s.closedAt
		s.printSkipped(s.fed)
	}
	held, _ := s.layers.Held()
	if finisher := s.codec.Finisher(); finisher != nil && orderly && s.pending.Len() > 0 && held == 0 {
		ok, err := finisher.Finish(s.pending.Bytes(), &s.message)
		if err != nil {
			return s.next().wrap(err)
		}
		if ok {
			return s.consume(s.pending.Len(), true)
		}
	}
	switch {
	case s.pending.Len() > 0:
		return s.unfinished().wrap(s.truncated("a message"))
	case s.codec.Unfinished():
		return s.unfinished().wrap(s.truncated("a fragmented message"))
	case s.closedAt > 0 || s.fed == 0:
		return nil
	case !s.layers.Established():
		return position{}.wrap(s.truncated("the handshake"))
	case held == 0 && !s.layers.Unfinished():
		return nil
	case s.envelope != nil:
		return s.opened().wrap(s.truncated("a message of the protocol that carries it"))
	}
	return s.opened().wrap(s.truncated("an encrypted record"))
}

func (s *stream[M]) truncated(what string) error {
	if s.datagram != nil {
		err := fmt.Errorf("truncated: the datagram ends inside %s, at offset %d", what, s.fed)
		if s.DatagramHint != "" {
			err = fmt.Errorf("%w (%s)", err, s.DatagramHint)
		}
		return err
	}
	return fmt.Errorf("truncated: the stream ends inside %s, at offset %d", what, s.fed)
}

// timeLayout has a fixed width, so that times sort as text.
const timeLayout = "2006-01-02T15:04:05.000000000Z"

// begin starts a line with where its bytes are from.
func (s *stream[M]) begin(at position) {
	s.line.json = append(s.line.json[:0], '{')
	if !s.now.IsZero() {
		s.line.key("time")
		s.line.json = append(s.now.UTC().AppendFormat(append(s.line.json, '"'), timeLayout), '"')
	}
	if s.conn != nil {
		s.line.Int("connection", int64(s.conn.Number))
		s.line.Text("from", s.from.String())
		if s.conn.Addr[s.from] != "" {
			s.line.Text("src", s.conn.Addr[s.from])
			s.line.Text("dst", s.conn.Addr[1-s.from])
		}
	}
	if s.datagram != nil {
		src, dst := s.datagram.Addrs()
		s.line.Text("transport", "udp")
		s.line.Int("datagram", int64(s.datagram.Number))
		s.line.Text("src", src)
		s.line.Text("dst", dst)
	}
	s.line.Int("offset", at.wire)
	if at.inner != 0 {
		s.line.Int(offsetNames[at.inner]+"_offset", at.plain)
	}
}

func (s *stream[M]) end() {
	if !s.muted {
		s.line.json = append(s.line.json, '}', '\n')
		_, _ = s.out.Write(s.line.json) // Flush reports the error
	}
}
