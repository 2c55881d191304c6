//go:build unix

package textfile

import (
	"bytes"
	"fmt"
	"os"
	"testing"
)

func TestReadFileFromAPipe(t *testing.T) {
	want := bytes.Repeat([]byte("abc"), pieceSize)
	for _, limit := range []int{len(want) - 1, len(want), len(want) + 1} {
		r, w, err := os.Pipe()
		if err != nil {
			t.Fatal(err)
		}
		go func() {
			defer w.Close()
			_, _ = w.Write(want) // a failure shows in what is read
		}()
		got, err := ReadFile(fmt.Sprint("/dev/fd/", r.Fd()), limit)
		r.Close()
		if fits := limit >= len(want); fits != (err == nil) || fits && !bytes.Equal(got, want) {
			t.Errorf("%d bytes, limit %d: got %d, %v", len(want), limit, len(got), err)
		}
	}
}

func TestReadFileStopsAnEndlessDevice(t *testing.T) {
	if _, err := ReadFile("/dev/zero", 1<<20); err == nil || err.Error() != "/dev/zero is over the limit of 1 MiB" {
		t.Errorf("got %v", err)
	}
}
