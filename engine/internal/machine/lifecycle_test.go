package machine

import (
	"testing"

	"github.com/framewire-go/framewire/internal/testkit/expect"
)

func TestEveryTransition(t *testing.T) {
	// Each row gives the phase that follows each phase, or "." where it stays.
	const inNames, outNames = "NHOUDEX", "OFWS" // X is inDropped, and W is outCloseFrame
	table := [transitions][2]string{
		start:          {"H..H...", "...."},
		establish:      {".O.....", "...."},
		upgrade:        {"..U....", "...."},
		drain:          {"..D....", "...."},
		endInput:       {"EEEEE..", "...."},
		closeWrite:     {".......", "F..."},
		closeBoth:      {"XXXXXX.", "F..."},
		sendCloseFrame: {".......", ".W.."},
		shutWrite:      {".......", "..S."},
	}
	for move, row := range table {
		for in := range inPhases {
			for out := range outPhases {
				l := lifecycle{in: in, out: out}
				moved := l.move(transition(move))
				got := []byte("..")
				if l.in != in {
					got[0] = inNames[l.in]
				}
				if l.out != out {
					got[1] = outNames[l.out]
				}
				if want := string([]byte{row[0][in], row[1][out]}); string(got) != want || moved != (want != "..") {
					t.Errorf("transition %d from %c%c: got %s and %t, want %s", move, inNames[in], outNames[out], got, moved, want)
				}
			}
		}
	}
}

func TestTheFirstReasonCounts(t *testing.T) {
	first, second, third := new(Failure), new(Failure), new(Failure)
	l := lifecycle{in: inOpen}
	l.end(first)
	l.end(second)
	expect.Equal(t, "why the input ended", l.reason, first)
	expect.Equal(t, "the first close", l.close(second), true)
	expect.Equal(t, "another close", l.close(third), false)
	l.end(third)
	expect.Equal(t, "why the connection closes", l.reason, second)
}

func TestWhatAPhaseMeans(t *testing.T) {
	type meaning struct{ steady, flowing, closing bool }
	for l, want := range map[lifecycle]meaning{
		{in: inNew}:                        {},
		{in: inHandshake}:                  {},
		{in: inOpen}:                       {steady: true, flowing: true},
		{in: inOpen, out: outFlushing}:     {flowing: true},
		{in: inOpen, broken: new(Failure)}: {flowing: true},
		{in: inUpgrading}:                  {},
		{in: inDraining}:                   {flowing: true},
		{in: inEnded}:                      {},
		{in: inDropped, out: outShut}:      {closing: true},
	} {
		if got := (meaning{l.steady(), l.flowing(), l.closing()}); got != want {
			t.Errorf("%+v: got %+v, want %+v", l, got, want)
		}
	}
}
