package textfile

import (
	"errors"
	"fmt"
	"io"
	"os"
	"slices"
)

// pieceSize is how much memory is reserved at a time for input of unknown size.
const pieceSize = 32 << 10

// ReadFile returns the bytes of a file that has at most limit of them, without
// decoding them. Every error names the path.
//
// A regular file is refused from its size, or read into a buffer of just that
// size. A pipe or a device is refused once it has given more than the limit, and
// otherwise takes twice its size for a moment.
func ReadFile(path string, limit int) ([]byte, error) {
	file, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	defer file.Close()
	info, err := file.Stat()
	if err != nil {
		return nil, err
	}
	size := 0
	if info.Mode().IsRegular() {
		if info.Size() > int64(limit) {
			return nil, overLimit(path, limit)
		}
		size = int(info.Size())
	}

	// Even a regular file is read to its end: it may be growing, and those under
	// /proc claim to be empty.
	var pieces [][]byte
	for room := limit; ; size = min(room, pieceSize-1) + 1 {
		piece := make([]byte, size)
		n, err := io.ReadFull(file, piece)
		if room -= n; room < 0 {
			return nil, overLimit(path, limit)
		}
		if n > 0 {
			pieces = append(pieces, piece[:n])
		}
		switch {
		case err == nil:
		case !errors.Is(err, io.EOF) && !errors.Is(err, io.ErrUnexpectedEOF):
			return nil, err
		case len(pieces) == 1:
			return pieces[0], nil
		default:
			return slices.Concat(pieces...), nil
		}
	}
}

// overLimit gives the limit in the largest unit that states it exactly.
func overLimit(path string, limit int) error {
	unit := "bytes"
	for _, larger := range []string{"KiB", "MiB", "GiB"} {
		if limit == 0 || limit%1024 != 0 {
			break
		}
		limit, unit = limit/1024, larger
	}
	return fmt.Errorf("%s is over the limit of %d %s", path, limit, unit)
}
