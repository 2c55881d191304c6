package codectest

// The checks on how long a message lasts. With Workers or Receive, the engine
// holds on to a message and its input while it decodes later ones.

import (
	"bytes"
	"errors"
	"fmt"

	"github.com/framewire-go/framewire/internal/testkit/pair"
	"github.com/framewire-go/framewire/pool"
)

// enough is how many bytes a check sends before it cuts its repeats short.
const enough = 256 << 10

// keeper drives the receiving Codec of a direction, and never reuses its input,
// so all the messages that it has decoded must stay as they were.
type keeper[M any] struct {
	*direction[M]
	leaveExpansion bool // an Expander's storage is not taken away
	reuseMessage   bool // Decode is given a copy of the last message, not a zero one
	kept           []*M
}

func (k *keeper[M]) nextMessage() *M {
	m := new(M)
	if k.reuseMessage && len(k.kept) > 0 {
		*m = *k.kept[len(k.kept)-1]
	}
	return m
}

// read decodes a copy of stream as it arrives in pieces, and returns the bytes
// that are left over.
func (k *keeper[M]) read(stream []byte, piece int) (rest []byte, err error) {
	if piece == whole {
		piece = len(stream)
	}
	stream = bytes.Clone(stream)
	used := 0
	for arrived := 0; arrived < len(stream); {
		arrived = min(arrived+piece, len(stream))
		for m := k.nextMessage(); used < arrived; {
			n, ok, err := k.to.Codec.Decode(stream[used:arrived:arrived], m)
			if err == nil && (n < 0 || n > arrived-used || ok && n == 0) {
				err = pair.ErrContract
			}
			if err != nil {
				return nil, err
			}
			if used += n; n == 0 {
				break
			}
			if ok {
				k.keep(m)
				m = k.nextMessage()
			}
		}
	}
	return stream[used:], nil
}

func (k *keeper[M]) keep(m *M) {
	k.kept = append(k.kept, m)
	if built := k.to.Codec.Expansion(); built != nil && !k.leaveExpansion {
		*built = pool.Buffer{} // the storage is left to the collector
	}
}

// round sends every sample once more, each after a ping, and keeps them.
func (k *keeper[M]) round(inPieces bool) (size int, err error) {
	for i := range k.samples {
		k.from.Ping()
		stream, err := k.send(i, i+1)
		if err != nil {
			return 0, err
		}
		piece := whole
		if inPieces {
			piece = 1 + len(stream)/64
		}
		if _, err := k.read(stream, piece); err != nil {
			return 0, err
		}
		size += len(stream)
	}
	return size, nil
}

// verify compares what was kept with the samples, which came round after round.
func (k *keeper[M]) verify(kept []*M) error {
	for i, m := range kept {
		if err := k.compare(i%len(k.samples), m); err != nil {
			return fmt.Errorf("%w, once the Codec had been called again", err)
		}
	}
	return nil
}

// keep repeats the conversation on a new connection, at most rounds times.
func (c *checker[M]) keep(rounds int, inPieces, leaveExpansion bool) (keepers [2]*keeper[M], err error) {
	conv, err := c.withoutLayers().connect(whole)
	for half, d := range conv {
		keepers[half] = &keeper[M]{direction: d, leaveExpansion: leaveExpansion}
	}
	for round, total := 0, 0; err == nil && round < rounds && (round < 2 || total < enough); round++ {
		for _, k := range keepers {
			size, err := k.round(inPieces)
			if err != nil {
				return keepers, err
			}
			total += size
		}
		// A later round may put the right bytes back, so each one is checked.
		if err = keepers[0].verify(keepers[0].kept); err == nil {
			err = keepers[1].verify(keepers[1].kept)
		}
	}
	return keepers, err
}

func (c *checker[M]) lifetime() error {
	const rounds = 32 // enough to come round to the start of a ring of buffers
	for _, inPieces := range []bool{false, true} {
		keepers, err := c.keep(rounds, inPieces, false)
		if err != nil {
			return err
		}
		for _, k := range keepers {
			first := k.to.Codec.Expansion()
			if first == nil {
				continue
			}
			if first != k.to.Codec.Expansion() {
				return errors.New("the result of Expansion is not the same pointer every time")
			}
			if _, err := c.keep(rounds, inPieces, true); err != nil {
				return fmt.Errorf("with the storage of Expansion left in place: %w", err)
			}
			break
		}
	}
	return errors.Join(c.outlastOthers(0), c.outlastOthers(1))
}

// outlastOthers follows the samples with changed copies of them. Samples that are
// alike would otherwise hide reused memory, by filling it with the same bytes.
func (c *checker[M]) outlastOthers(half int) error {
	for place, places := 0, 1; place < places; place++ {
		keepers, err := c.keep(1, false, false)
		if err == nil && half > 0 {
			_, err = keepers[0].round(false)
		}
		if err != nil {
			return err
		}
		k := keepers[half]
		stream, err := k.send(0, len(k.samples))
		if err != nil || len(stream) == 0 {
			return err
		}
		places = min(len(stream), 32, 2+enough/len(stream))
		stream[(2*place+1)*len(stream)/(2*places)] ^= 1
		before := k.kept
		_ = contain(func() error { // the damage check judges what a changed byte causes
			_, err := k.read(stream, whole)
			return err
		})
		if err := k.verify(before); err != nil {
			return err
		}
	}
	return nil
}

// endOfStream ends each half of the conversation at every byte, for a Finisher.
func (c *checker[M]) endOfStream() error {
	for half := range 2 {
		d, stream, err := c.upTo(half)
		if err != nil {
			return err
		}
		if d.to.Codec.Finisher() == nil {
			continue
		}
		for at := range positions(len(stream)) {
			earlier, err := c.finishAlike(half, stream[:at], 1+at/16)
			if err == nil {
				err = (&keeper[M]{direction: d}).verify(earlier)
			}
			if err != nil {
				return fmt.Errorf("after %d bytes of %s: %w", at, d.name, err)
			}
		}
	}
	return nil
}

// finishAlike requires that Finish gives the same result whether the stream came
// whole or in pieces, and whatever its message held. It returns the messages
// that came before.
func (c *checker[M]) finishAlike(half int, stream []byte, piece int) (earlier []*M, err error) {
	var last [2]*M // nil if Finish found no message
	for i, piece := range []int{piece, whole} {
		d, err := c.reach(half)
		if err != nil {
			return nil, err
		}
		finisher := d.to.Codec.Finisher()
		if finisher == nil {
			return nil, nil
		}
		k := keeper[M]{direction: d, reuseMessage: i == 0}
		rest, _ := k.read(stream, piece) // a stream that fails has no rest to finish
		if m := k.nextMessage(); len(rest) > 0 {
			if ok, err := finisher.Finish(rest, m); ok && err == nil {
				last[i] = m
			}
		}
		earlier = k.kept
	}
	switch {
	case (last[0] == nil) != (last[1] == nil):
		return nil, fmt.Errorf("whether Finish finds a message depends on the stream's coming in pieces of %d", piece)
	case last[0] != nil && !c.Equal(last[1], last[0]):
		return nil, fmt.Errorf("the result of Finish is %s, but %s in pieces of %d and over a used message", show(last[1]), show(last[0]), piece)
	}
	return earlier, nil
}
