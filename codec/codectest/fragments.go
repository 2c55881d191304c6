package codectest

import (
	"fmt"

	"github.com/framewire-go/framewire/pool"
)

// fragments holds each side that is a [codec.Fragmenter] to its promise: however some bytes
// are cut into pieces, the other side decodes the same one message.
func (c *checker[M]) fragments() error {
	for half := range len(conversation[M]{}) {
		var want *M
		for _, pieces := range [][]string{{"abc"}, {"a", "b", "c"}, {"ab", "c", ""}} {
			d, err := c.reach(half)
			if err != nil {
				return err
			}
			got, err := d.transferFragments(pieces)
			if got == nil {
				return err
			}
			if want == nil {
				want = got
			} else if !c.Equal(want, got) {
				return fmt.Errorf("the pieces %q arrived as %s, and the same bytes in one piece as %s", pieces, show(got), show(want))
			}
		}
	}
	return nil
}

// transferFragments returns no message and no error for a side that is no Fragmenter.
func (d *direction[M]) transferFragments(pieces []string) (m *M, err error) {
	fragmenter := d.from.Codec.Fragmenter()
	if fragmenter == nil {
		return m, nil
	}
	m = new(M)
	for i, content := range pieces {
		var piece pool.Buffer
		piece.Append([]byte(content))
		last := i == len(pieces)-1
		fragmenter.Fragment(&piece, i == 0, last)
		if !last {
			d.from.Codec.Ping(&piece)
		}
		d.to.Feed(piece.Bytes())
		if arrived, err := d.to.Next(m); err != nil {
			return nil, fmt.Errorf("decoding piece %d of %q: %w", i, pieces, err)
		} else if arrived != last {
			return nil, fmt.Errorf("after piece %d of %q, a message has arrived: %t", i, pieces, arrived)
		}
	}
	return m, nil
}
