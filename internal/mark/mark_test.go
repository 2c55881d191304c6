package mark

import (
	"slices"
	"testing"
)

var left, right = New("left"), New("right")

func TestUnreachedNamesThePathsThatHaveNotRunSinceReset(t *testing.T) {
	left.Reach()
	Reset()
	right.Reach()
	if got := Unreached(); !slices.Equal(got, []string{"left"}) {
		t.Errorf("got %q, want only left", got)
	}
}
