package output

import (
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/framewire-go/framewire/internal/testkit/expect"
)

func TestWhatIsTakenAtOnce(t *testing.T) {
	// A positive size is an own segment, and a negative one is Shared. The last is the
	// tail, unless it is Shared. Each write is given as the sizes of its parts.
	for name, test := range map[string]struct {
		how   Sealing
		sizes []int
		want  string
	}{
		"plaintext leaves where it lies":       {Plaintext, []int{5, -300, 7}, "[5 300 7]"},
		"up to a chunk":                        {Plaintext, []int{-1000, -24, -1, 2}, "[1000 24][1 2]"},
		"or a segment more":                    {Plaintext, []int{-1023, -500, 1}, "[1023 500][1]"},
		"small segments are sealed together":   {WholeMessages, []int{50, -150, -1, 2}, "[200][1][2]"},
		"a message is not split":               {WholeMessages, []int{-150, -51, -500}, "[150][51][500]"},
		"unless the Layer allows it":           {AnyPiece, []int{-150, -51, -500}, "[200][200][200][101]"},
		"an own segment is never split":        {AnyPiece, []int{-1, 200, 900, -1}, "[1][200][900][1]"},
		"the rest of a piece leads the next":   {AnyPiece, []int{-210, 20, -1}, "[200][31]"},
		"a tail is sealed whatever its length": {AnyPiece, []int{5000}, "[5000]"},
	} {
		q, s := new(Queue), newScratch()
		for _, size := range test.sizes {
			if size < 0 {
				appendShared(q, text(-size))
			} else {
				q.cut()
				appendOwn(q, text(size))
			}
		}
		var got string
		for q.Unsent() > 0 {
			var sizes []int
			for part := range strings.FieldsSeq(write(q, s, test.how)) {
				sizes = append(sizes, len(part))
			}
			got += fmt.Sprint(sizes)
		}
		expect.Equal(t, name, got, test.want)
	}
}

func TestAWriteHasABoundedNumberOfParts(t *testing.T) {
	for _, count := range []int{MaxParts, MaxParts + 1} {
		q, s := new(Queue), newScratch()
		for range count {
			appendShared(q, "a")
		}
		appendOwn(q, "b")
		expect.Equal(t, "parts", len(strings.Fields(write(q, s, Plaintext))), MaxParts)
		expect.Equal(t, "the tail, which takes more meanwhile", q.Newest(), 1)
		expect.Equal(t, "a part that is kept alive", slices.ContainsFunc(s.parts, func(p []byte) bool { return p != nil }), false)
	}
}

func TestALargeOwnSegmentIsSealedWithoutACopy(t *testing.T) {
	for size, moved := range map[int]bool{pieceSize: false, pieceSize + 1: true} {
		var q Queue
		appendOwn(&q, text(size))
		first := &q.tail.Bytes()[0]
		q.cut()
		q.Take(newScratch(), WholeMessages)
		expect.Equal(t, "moved", &q.Wire().Bytes()[0] == first, moved)
	}
}

func TestAFullSocketIsNotTriedUntilItHasRoom(t *testing.T) {
	q, s := new(Queue), newScratch()
	state := func() [2]bool { return [2]bool{q.Blocked(), q.Writable()} }
	appendShared(q, "abc")
	q.Take(s, AnyPiece)
	expect.Equal(t, "the storage that the loop lends", q.Wire().Cap(), chunkSize)
	expect.Equal(t, "blocked and writable before a write", state(), [2]bool{false, true})
	q.Wrote(s, 1)
	expect.Equal(t, "after a short one", state(), [2]bool{true, false})
	expect.Equal(t, "the storage of what waits", q.Wire().Cap(), smallest)
	q.NoteWritable()
	expect.Equal(t, "once there is room", state(), [2]bool{true, true})
	q.Wrote(s, 0)
	q.Unblock()
	expect.Equal(t, "once nothing waits for the socket", state(), [2]bool{false, true})
}

func TestAWireThatALayerLeftEmptyGivesItsStorageBack(t *testing.T) {
	q, s := new(Queue), newScratch()
	q.Wire().Grow(chunkSize)
	q.NoteWire()
	appendOwn(q, "a")
	expect.Equal(t, "written", write(q, s, WholeMessages), "a")
	own, _ := q.Memory()
	expect.Equal(t, "storage and spares", [2]int{own, len(s.spares)}, [2]int{0, 1})
}
