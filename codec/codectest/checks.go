package codectest

import (
	"bytes"
	"errors"
	"fmt"
	"iter"
	"slices"
	"testing"

	"github.com/framewire-go/framewire/codec"
	"github.com/framewire-go/framewire/internal/testkit/pair"
	"github.com/framewire-go/framewire/pool"
)

func (c *checker[M]) roundTrip() error {
	conv, err := c.connect(whole)
	if err != nil {
		return err
	}
	if err := conv.run((*direction[M]).oneByOne); err != nil {
		return err
	}
	if err := conv.run((*direction[M]).batch); err != nil {
		return fmt.Errorf("in one batch: %w", err)
	}
	if err := conv.run((*direction[M]).betweenPings); err != nil {
		return fmt.Errorf("between pings: %w", err)
	}
	if err := conv[0].beforeClose(); err != nil {
		return fmt.Errorf("before a close: %w", err)
	}
	return nil
}

func (d *direction[M]) oneByOne() error {
	for i := range d.samples {
		if err := d.transfer(i, i+1); err != nil {
			return err
		}
	}
	return nil
}

// batch decodes every sample before it looks at any, as a server with workers does.
func (d *direction[M]) batch() error {
	stream, err := d.send(0, len(d.samples))
	if err != nil {
		return err
	}
	d.to.Feed(stream)
	received, err := drain(d.to)
	if err != nil {
		return fmt.Errorf("decoding %s[%d]: %w", d.name, len(received), err)
	}
	for i, m := range received {
		if err := d.compare(i, m); err != nil {
			return fmt.Errorf("%w, once later messages were decoded", err)
		}
	}
	d.arrived = len(received)
	return nil
}

// drain returns all that e can decode, borrowed until its next Feed.
func drain[M any](e *pair.End[M]) (messages []*M, err error) {
	for {
		m := new(M)
		if ok, err := e.Next(m); !ok {
			return messages, err
		}
		messages = append(messages, m)
	}
}

func (d *direction[M]) betweenPings() error {
	for i := range d.samples {
		d.from.Ping()
		if err := d.transfer(i, i+1); err != nil {
			return err
		}
	}
	return nil
}

func (d *direction[M]) beforeClose() error {
	d.arrived = 0
	for i := range d.samples {
		if err := d.from.Send(&d.samples[i]); err != nil {
			return err
		}
	}
	if err := d.from.Close(codec.ReasonClosed, nil); err != nil {
		return err
	}
	stream, err := d.from.Output()
	if err != nil {
		return err
	}
	if err := d.deliver(stream); err != nil && !errors.Is(err, codec.ErrPeerClosed) {
		return err
	}
	return d.expect(len(d.samples))
}

// encoding encodes the conversation over three different fills. A byte that
// equals the fill each time was never written, and would leak an old buffer.
func (c *checker[M]) encoding() error {
	fills := []byte{0xA5, 0x5A, 0xC3}
	unwritten := map[string][]bool{}
	for _, fill := range fills {
		err := c.withoutLayers().converse(whole, func(d *direction[M]) error {
			for i := range d.samples {
				name := fmt.Sprintf("%s[%d]", d.name, i)
				encoded, err := d.encodeOver(fill, d.samples[i], len(unwritten[name]))
				if err != nil {
					return fmt.Errorf("%s: %w", name, err)
				}
				if fill == fills[0] {
					unwritten[name] = slices.Repeat([]bool{true}, len(encoded))
				}
				suspects := unwritten[name]
				for at := range suspects {
					suspects[at] = suspects[at] && at < len(encoded) && (fill == fills[0] || encoded[at] == fill)
				}
				if at := slices.Index(suspects, true); at >= 0 && fill == fills[len(fills)-1] {
					return fmt.Errorf("%s: byte %d is reserved but never written", name, at)
				}
				if err := d.deliver(encoded); err != nil {
					return err
				}
			}
			return nil
		})
		if err != nil {
			return err
		}
	}
	return nil
}

// encodeOver encodes m behind other content, into room for size bytes of fill.
func (d *direction[M]) encodeOver(fill byte, m M, size int) ([]byte, error) {
	const earlier = "earlier output"
	var verbatim []byte
	if v := d.from.Codec.Verbatim(); v != nil {
		verbatim = bytes.Clone(v.Encoded(m))
	}
	var dst pool.Buffer
	defer dst.Release()
	dst.Append(bytes.Repeat([]byte{fill}, 2*(len(earlier)+size)))
	dst.Reset()
	dst.Append([]byte(earlier))
	if err := d.from.Codec.Encode(&dst, m); err != nil {
		return nil, err
	}
	encoded, ok := bytes.CutPrefix(dst.Bytes(), []byte(earlier))
	if !ok {
		return nil, errors.New("what was already in dst has changed")
	}
	if verbatim != nil && !bytes.Equal(verbatim, encoded) {
		return nil, errors.New("the result of Encoded differs from that of Encode")
	}
	return bytes.Clone(encoded), nil
}

func (c *checker[M]) everySplit() error {
	longest := 0
	err := c.converse(1, func(d *direction[M]) error {
		stream, err := d.send(0, len(d.samples))
		if err != nil {
			return err
		}
		longest = max(longest, len(stream))
		return d.deliver(slices.Collect(slices.Chunk(stream, 1))...)
	})
	if err != nil {
		return fmt.Errorf("one byte at a time: %w", err)
	}

	var conv conversation[M]
	for cut := range positions(longest) {
		// A handshake costs too much to repeat for every cut.
		if conv[0] == nil || len(c.Protocol.Layers) == 0 {
			if conv, err = c.connect(whole); err != nil {
				return err
			}
		}
		err := conv.run(func(d *direction[M]) error {
			stream, err := d.send(0, len(d.samples))
			if err != nil {
				return err
			}
			at := min(cut, len(stream))
			return d.deliver(stream[:at], stream[at:])
		})
		if err != nil {
			return fmt.Errorf("cut at byte %d: %w", cut, err)
		}
	}
	return nil
}

// positions yields every offset of a short stream, and a sample of a long one's.
func positions(length int) iter.Seq[int] {
	const short, edge, between = 4 << 10, 256, 256
	stride := length/between | 1 // odd, so that every alignment comes up
	return func(yield func(int) bool) {
		for at := range length {
			if (length <= short || at < edge || at >= length-edge || at%stride == 0) && !yield(at) {
				return
			}
		}
	}
}

func (c *checker[M]) truncation() error {
	// A Layer may follow a message with bytes that the message does not need.
	return c.withoutLayers().converse(whole, func(d *direction[M]) error {
		for i := range d.samples {
			stream, err := d.send(i, i+1)
			if err != nil {
				return err
			}
			for at := range stream {
				err := d.deliver(stream[at : at+1])
				if err == nil && at+1 < len(stream) && d.arrived > i {
					err = errors.New("it was delivered")
				}
				if err != nil {
					return fmt.Errorf("%s[%d], after %d of its %d bytes: %w", d.name, i, at+1, len(stream), err)
				}
			}
		}
		return nil
	})
}

func (c *checker[M]) damage() error {
	for half := range 2 {
		_, stream, err := c.upTo(half)
		if err != nil {
			return err
		}
		for at := range positions(len(stream)) {
			for _, value := range []byte{0, 0xFF, stream[at] + 1, stream[at] - 1} {
				d, damaged, err := c.upTo(half)
				if err != nil {
					return err
				}
				if at >= len(damaged) {
					continue
				}
				damaged[at] = value
				err = contain(func() error {
					d.to.Feed(damaged)
					_, err := drain(d.to)
					return err
				})
				if errors.Is(err, errPanic) || errors.Is(err, pair.ErrContract) {
					return fmt.Errorf("byte %d of %s set to %#02x: %w", at, d.name, value, err)
				}
			}
		}
	}
	return nil
}

func (c *checker[M]) allocation() error {
	if c.MayAllocate || raceDetector {
		return nil
	}
	conv, err := c.connect(whole)
	if err != nil {
		return err
	}
	for _, d := range conv {
		d.equal = func(_, _ *M) bool { return true } // comparing may allocate
	}
	const warmUp, runs = 3, 50
	half := (*direction[M]).transferAll
	converse := func() {
		if err == nil {
			err = conv.run(half)
		}
	}
	for range warmUp {
		converse()
	}
	if n := testing.AllocsPerRun(runs, converse); err == nil && n > 0 {
		return fmt.Errorf("%v for %d messages, want none", n, len(c.Messages)+len(c.Replies))
	}
	return err
}
