package codectest

import "fmt"

// restart ends each half of the conversation at every byte, as a datagram might, and requires
// that a Restarter then decodes all of it from the start.
func (c *checker[M]) restart() error {
	for half := range 2 {
		_, stream, err := c.upTo(half)
		if err != nil {
			return err
		}
		for at := range positions(len(stream)) {
			restarts, err := c.restartAfter(half, stream, at)
			if err != nil {
				return fmt.Errorf("after %d bytes: %w", at, err)
			}
			if !restarts {
				break
			}
		}
	}
	return nil
}

func (c *checker[M]) restartAfter(half int, stream []byte, at int) (restarts bool, err error) {
	d, err := c.reach(half)
	if err != nil || !d.to.Codec.Restart() {
		return false, err
	}
	k := keeper[M]{direction: d}
	rest, _ := k.read(stream[:at], whole) // other checks judge the first attempt
	if finisher := d.to.Codec.Finisher(); finisher != nil && len(rest) > 0 {
		_, _ = finisher.Finish(rest, new(M))
	}
	if k.kept = nil; !d.to.Codec.Restart() {
		return true, nil
	}
	if _, err = k.read(stream, whole); err == nil && len(k.kept) != len(d.samples) {
		err = fmt.Errorf("%d of the %d %s arrived", len(k.kept), len(d.samples), d.name)
	}
	if err != nil {
		return true, err
	}
	return true, k.verify(k.kept)
}
