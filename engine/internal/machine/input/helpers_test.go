package input

import (
	"bytes"
	"errors"
	"strings"

	"github.com/framewire-go/framewire/codec"
	"github.com/framewire-go/framewire/pool"
)

const (
	readSize  = 256
	allowance = 64
)

var (
	errMalformed = errors.New("malformed")
	errApp       = errors.New("from the application")
)

func text(n int) string { return strings.Repeat("x", n) }

func buffer(content string) (b pool.Buffer) {
	b.Append([]byte(content))
	return b
}

// lines is a Codec whose messages are lines. An empty line is housekeeping, and the
// line "!" is malformed.
type lines struct{ codec.Codec[string] }

func (lines) Decode(src []byte, m *string) (n int, ok bool, err error) {
	line, _, whole := bytes.Cut(src, []byte("\n"))
	switch {
	case !whole:
		return 0, false, nil
	case len(line) == 0:
		return 1, false, nil
	case line[0] == '!':
		return 0, false, errMalformed
	}
	*m = string(line)
	return len(line) + 1, true, nil
}

// letters is the messages of a Batch. It records what becomes of them.
type letters struct {
	list     []string
	expired  []int
	recycled int
}

func (l *letters) Expire(i int) { l.expired = append(l.expired, i) }
func (l *letters) Recycle()     { l.recycled++ }
