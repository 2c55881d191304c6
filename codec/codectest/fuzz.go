package codectest

import (
	"bytes"
	"errors"
	"fmt"
	"slices"
	"testing"

	"github.com/framewire-go/framewire/internal/testkit/pair"
)

// Fuzz is the whole body of a fuzz target for one or more Codecs. Starting from
// each Config's conversation, it gives the server and the client arbitrary
// bytes, without Layers. Decode must not panic, and must give the same messages,
// and fail or not, however the bytes are cut. Whatever it accepts, and Encode
// accepts too, must decode to the same again. A [codec.Finisher] must end the
// stream in the same way, however it was cut.
//
// A small MaxMessageSize lets the fuzzer reach the limit.
func Fuzz[M any](f *testing.F, configs ...Config[M]) {
	f.Helper()
	if len(configs) == 0 {
		f.Fatal("codectest: Fuzz needs a Config")
	}
	var checkers []*checker[M]
	for i, config := range configs {
		c, err := newChecker(config)
		if err != nil {
			f.Fatal(err)
		}
		checkers = append(checkers, c)
		for half := range 2 {
			_, stream, err := c.upTo(half)
			if err != nil {
				f.Fatal(err)
			}
			f.Add(uint16(2*i+half), uint8(0), bytes.Clone(stream))
		}
	}
	f.Fuzz(func(t *testing.T, which uint16, piece uint8, stream []byte) {
		c := checkers[int(which/2)%len(checkers)]
		if err := c.survive(int(which%2), int(piece)+1, stream); err != nil {
			t.Fatal(err)
		}
	})
}

// survive checks the properties that Fuzz describes on one input.
func (c *checker[M]) survive(half, piece int, stream []byte) error {
	atOnce, err := c.reach(half)
	if err != nil {
		return err
	}
	atOnce.to.Feed(stream)
	messages, failure := drain(atOnce.to)
	if errors.Is(failure, pair.ErrContract) {
		return failure
	}

	inPieces, err := c.reach(half)
	if err != nil {
		return err
	}
	inPieces.name, inPieces.samples = "the uncut stream's messages", nil
	for _, m := range messages {
		inPieces.samples = append(inPieces.samples, *m)
	}
	err = inPieces.deliver(slices.Collect(slices.Chunk(stream, piece))...)
	if _, ended := inPieces.to.Next(new(M)); err != nil && !errors.Is(err, ended) || errors.Is(err, pair.ErrContract) {
		return fmt.Errorf("in pieces of %d: %w", piece, err)
	}
	if (err == nil) != (failure == nil) {
		return fmt.Errorf("the error is %q uncut, but %q in pieces of %d", fmt.Sprint(failure), fmt.Sprint(err), piece)
	}
	if err := inPieces.expect(len(messages)); err != nil {
		return fmt.Errorf("in pieces of %d: %w", piece, err)
	}
	if _, err := c.finishAlike(half, stream, piece); err != nil {
		return err
	}
	return c.encodeAgain(half, inPieces.samples)
}

// encodeAgain sends messages in place of one half of the conversation, up to the
// first that Encode refuses.
func (c *checker[M]) encodeAgain(half int, messages []M) error {
	d, err := c.reach(half)
	if err != nil {
		return err
	}
	d.name, d.samples = "decoded messages", messages
	for i := range messages {
		if refused := d.from.Send(&messages[i]) != nil; refused {
			break
		}
		if err := d.transfer(i+1, i+1); err != nil {
			return fmt.Errorf("encoded again: %w", err)
		}
	}
	return nil
}
