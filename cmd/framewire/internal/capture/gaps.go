package capture

// What a stream does when it cannot decode every byte: it accounts for each of
// them with a line all the same, so that nothing is lost in silence.

import (
	"fmt"

	"github.com/framewire-go/framewire/internal/stack"
)

// join notes that the capture began after the stream did. Decoding is tried from
// the first segment, because a message usually starts one.
func (s *stream[M]) join() {
	s.joined = true
	s.begin(position{})
	s.line.Text("type", "gap")
	s.end()
}

// gap prints bytes that the capture lacks, and describes them as a fault.
func (s *stream[M]) gap(size int64) error {
	if !s.lost {
		s.loseTrack()
		s.mayResume = s.Resume != nil
	}
	s.printSkipped(s.fed)
	at := position{wire: s.fed}
	s.begin(at)
	s.line.Int("size", size)
	s.line.Text("type", "gap")
	s.end()
	s.fed += size
	s.skippedFrom = s.fed
	return at.wrap(fmt.Errorf("the capture lacks %d bytes: packets were dropped, or cut short by the snapshot length", size))
}

// abandon prints a fault, and skips the rest of the stream.
func (s *stream[M]) abandon(f *fault) {
	s.begin(f.at)
	s.line.Text("type", "error")
	s.line.Text("error", f.cause.Error())
	s.end()
	s.loseTrack()
	s.skippedFrom, s.mayResume = f.at.wire, false
	if s.ended {
		s.printSkipped(s.fed)
	}
}

// loseTrack drops the unfinished message, whose bytes then count as skipped.
func (s *stream[M]) loseTrack() {
	if !s.lost {
		s.skippedFrom = s.unfinished().wire
	}
	s.lost = true
	s.release()
}

// skip passes over chunk up to where decoding can resume, and returns the rest.
func (s *stream[M]) skip(chunk []byte) []byte {
	at := -1
	if s.mayResume {
		at = s.Resume(chunk)
	}
	if at < 0 {
		s.fed += int64(len(chunk))
		return nil
	}
	s.fed += int64(at)
	s.printSkipped(s.fed)
	s.lost, s.decoded = false, s.fed
	s.codec, s.layers = stack.NewBareCodec(&s.Protocol, s.env, nil), stack.Stack{}
	return chunk[at:]
}

func (s *stream[M]) printSkipped(end int64) {
	if end > s.skippedFrom {
		s.begin(position{wire: s.skippedFrom})
		s.line.Int("size", end-s.skippedFrom)
		s.line.Text("type", "skipped")
		s.end()
	}
	s.skippedFrom = end
}
