package codectest

import (
	"bytes"
	"cmp"
	"fmt"
	"slices"
	"sync"

	"github.com/framewire-go/framewire/pool"
)

// stateless holds each side that calls itself stateless to that promise. What one
// connection encodes in order, another must encode alike in any order.
func (c *checker[M]) stateless() error {
	for half := range len(conversation[M]{}) {
		first, err := c.reach(half)
		if err != nil {
			return err
		}
		second, err := c.reach(half)
		if err != nil {
			return err
		}
		if !first.isStateless() || !second.isStateless() {
			continue
		}
		want := make([][]byte, len(first.samples))
		for i := range want {
			if want[i], err = first.encodeAlone(i); err != nil {
				return err
			}
		}
		if err := second.splitsAs(want); err != nil {
			return err
		}
		compare := func() error { return second.encodesBackwardsAs(want) }
		if err := compare(); err != nil {
			return err
		}

		// The race detector sees shared scratch space here, even where the bytes agree.
		var errs [2]error
		var encoders sync.WaitGroup
		for i := range errs {
			encoders.Go(func() { errs[i] = contain(compare) })
		}
		encoders.Wait()
		if err := cmp.Or(errs[:]...); err != nil {
			return fmt.Errorf("on two goroutines: %w", err)
		}
	}
	return nil
}

func (d *direction[M]) isStateless() bool {
	_, stateless := d.from.Codec.Variant()
	return stateless
}

// encodeAlone returns the encoding of one sample, without sending it.
func (d *direction[M]) encodeAlone(i int) ([]byte, error) {
	var buf pool.Buffer
	defer buf.Release()
	if err := d.from.Codec.Encode(&buf, d.samples[i]); err != nil {
		return nil, fmt.Errorf("encoding %s[%d]: %w", d.name, i, err)
	}
	return bytes.Clone(buf.Bytes()), nil
}

func (d *direction[M]) encodesBackwardsAs(want [][]byte) error {
	for range 2 { // so that a single sample also follows another
		for i := range slices.Backward(want) {
			got, err := d.encodeAlone(i)
			if err != nil {
				return err
			}
			if !bytes.Equal(got, want[i]) {
				return fmt.Errorf("%s[%d] is encoded differently on another connection or after other messages, yet Stateless returns true", d.name, i)
			}
		}
	}
	return nil
}

// splitsAs checks that the two parts of a [codec.Vectored] add up to the whole.
func (d *direction[M]) splitsAs(want [][]byte) error {
	vectored := d.from.Codec.Vectored()
	if vectored == nil {
		return nil
	}
	var head pool.Buffer
	defer head.Release()
	for i, m := range d.samples {
		head.Reset()
		rest, err := vectored.EncodeHead(&head, m)
		if err != nil {
			return fmt.Errorf("EncodeHead of %s[%d]: %w", d.name, i, err)
		}
		if !bytes.Equal(slices.Concat(head.Bytes(), rest), want[i]) {
			return fmt.Errorf("%s[%d]: the two parts from EncodeHead differ from the result of Encode", d.name, i)
		}
	}
	return nil
}
