package scenario

import (
	"fmt"
	"slices"
)

// A step whose messages vary is tried with this many draws, or as many as make
// rehearsalBytes.
const (
	rehearsalDraws = 2048
	rehearsalBytes = 2 << 20
)

// rehearsal overrides the values of a message that is tried before the run.
type rehearsal struct {
	longest bool  // every text of a random size has its largest
	data    *data // its row is row; every other file gives its first
	row     int
}

func (r *rehearsal) rowOf(d *data) int {
	if d == r.data {
		return r.row
	}
	return 0
}

// rehearsalValues stands a digit in for whatever a reply would have given.
func (s *Scenario) rehearsalValues() Values {
	const someTime = 1 << 60 // it has as many digits as any until 2262
	v := s.NewValues(s.Seed, 0, new(int64(someTime)))
	v.Select(new(Turn), 0)
	v.rehearsal = new(rehearsal)
	v.captured = slices.Repeat([][]byte{[]byte("1")}, s.captures)
	v.Local = slices.Repeat([][]byte{[]byte("1")}, maxItems)
	return v
}

// Rehearse passes samples of every message to try, so that one which cannot be sent is
// found before the run. They cover the longest texts, and every row of data that is at risk.
// It returns try's first error, with the line and the row.
func (s *Scenario) Rehearse(try func(message []byte, binary bool) error) error {
	v := s.rehearsalValues()
	var buffer []byte
	for _, step := range s.steps() {
		v.Step = step
		if err := step.rehearse(&v, func() error {
			for i := range step.Send {
				message := step.Render(i, &buffer, &v)
				if err := try(message, step.Binary); err != nil {
					return fmt.Errorf("cannot send %.80q: %w", message, err)
				}
			}
			return nil
		}); err != nil {
			return fmt.Errorf("%s: %w", step.Where, err)
		}
	}
	return nil
}

// rehearse calls send with each of the values to try.
func (s *Step) rehearse(v *Values, send func() error) error {
	draws, size := 0, 1
	for _, m := range s.Send {
		if size += m.size(); m.has(varies) {
			draws = rehearsalDraws
		}
	}
	for _, c := range s.columns {
		for row := range c.riskyRows() {
			*v.rehearsal = rehearsal{data: c.data, row: row}
			if err := send(); err != nil {
				return fmt.Errorf("with row %d under the header of %s, it %w", row+1, c.path, err)
			}
		}
	}
	for draw := range 1 + min(draws, rehearsalBytes/size) {
		*v.rehearsal = rehearsal{longest: draw == 0}
		v.Select(v.Turn, uint64(draw))
		if err := send(); err != nil {
			return err
		}
	}
	return nil
}
