package sock

import (
	"io"
	"net"
	"testing"
)

// deaf is a Handler that ignores its events.
type deaf struct{ Handler }

func (deaf) Notify(Event) {}
func (deaf) OnReleased()  {}

func TestSlowReaderShowsProgressWhereTheKernelCannotBeAsked(t *testing.T) {
	ours, peer := net.Pipe()
	s := NewStream(ours)
	defer s.Close(false)
	if err := s.Open(nil, deaf{}); err != nil {
		t.Fatal(err)
	}
	parts := [][]byte{make([]byte, 100), make([]byte, maxStreamWrite)}
	if n, err := s.Write(parts); n != 0 || err != nil {
		t.Fatalf("the first Write returned %d, %v", n, err)
	}

	// The last of these bytes is part of the second piece, so the first has been counted.
	if _, err := io.ReadFull(peer, make([]byte, minStreamWrite+1)); err != nil {
		t.Fatal(err)
	}
	if n, err := s.Write(parts); n != minStreamWrite || err != nil {
		t.Errorf("the second Write returned %d, %v", n, err)
	}
}
