package capture

import "fmt"

// tally counts the streams or the datagrams of a capture.
type tally struct {
	total, failed int
	first         error // says which failed first, and why
}

func (t *tally) fail(err error) {
	if t.failed++; t.first == nil {
		t.first = err
	}
}

// err sums up the failures, if there were any.
func (t *tally) err(what string) error {
	if t.failed == 0 {
		return nil
	}
	return fmt.Errorf("%d of %d %s could not be read in full; the first is %w", t.failed, t.total, what, t.first)
}
