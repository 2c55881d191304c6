package machine

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"strings"

	"github.com/framewire-go/framewire/codec"
	"github.com/framewire-go/framewire/engine/internal/machine/input"
	"github.com/framewire-go/framewire/pool"
)

var (
	errMalformed = errors.New("malformed")
	errApp       = errors.New("from the application")
	errReset     = errors.New("connection reset")
)

// text returns n bytes that end no message.
func text(n int) string { return strings.Repeat("x", n) }

const (
	smallest      = 256 // the least storage that the pool gives out
	messageWeight = 64  // what the mailbox counts for a message, beside its bytes
)

func buffer(content string) (b pool.Buffer) {
	b.Append([]byte(content))
	return b
}

// lines is a Codec whose messages are lines. An empty line is housekeeping, and
// a line that starts with "+" is a part of the next message. The lines "!", ">"
// and "." stand for malformed input, a message over the limit and a goodbye.
type lines struct {
	end       byte // of a line
	expansion pool.Buffer
}

func (l *lines) Decode(src []byte, m *string) (n int, ok bool, err error) {
	line, _, whole := bytes.Cut(src, []byte{l.end})
	switch {
	case !whole:
		return 0, false, nil
	case len(line) == 0:
		return 1, false, nil
	case line[0] == '+':
		l.expansion.Append(line[1:])
		return len(line) + 1, false, nil
	}
	ok, err = l.Finish(line, m)
	return len(line) + 1, ok, err
}

func (l *lines) Finish(src []byte, m *string) (ok bool, err error) {
	switch string(src) {
	case "!":
		return false, errMalformed
	case ">":
		return false, codec.ErrTooLarge
	case ".":
		return false, codec.ErrPeerClosed
	case "?": // not a message without its newline
		return false, nil
	}
	*m = string(l.expansion.Bytes()) + string(src)
	l.expansion.Reset()
	l.expansion.Trim()
	return true, nil
}

func (*lines) Encode(*pool.Buffer, string) error { return errors.ErrUnsupported }

// brackets is a Layer. Its handshake reads "hi;", computes, and answers "ok;".
// After that each record of the peer ends in ";", and each of ours lies in
// brackets. "#" is a broken record, and "$" a goodbye.
type brackets struct{ greeted bool }

func (b *brackets) Handshake(dst *pool.Buffer, src []byte) (int, codec.Step, error) {
	switch {
	case b.greeted:
		dst.Append([]byte("ok;"))
		return 0, codec.Established, nil
	case bytes.HasPrefix(src, []byte("hi;")):
		return 3, codec.NeedCompute, nil
	case bytes.HasPrefix(src, []byte("#")):
		return 0, codec.NeedInput, errMalformed
	case bytes.HasPrefix(src, []byte("$")):
		return 1, codec.NeedInput, codec.ErrPeerClosed
	}
	return 0, codec.NeedInput, nil
}

func (b *brackets) Compute(context.Context) error {
	b.greeted = true
	return nil
}

func (*brackets) Open(src []byte) (plain []byte, n int, err error) {
	end := bytes.LastIndexByte(src, ';') + 1
	n = end
	if i := bytes.IndexAny(src, "#$"); i >= 0 {
		end, n, err = i, i+1, map[byte]error{'#': errMalformed, '$': codec.ErrPeerClosed}[src[i]]
	}
	return src[:copy(src, bytes.ReplaceAll(src[:end], []byte(";"), nil))], n, err
}

func (*brackets) Seal(buf *pool.Buffer) error {
	if bytes.Contains(buf.Bytes(), []byte("#")) {
		return errMalformed
	}
	buf.Prepend(1)[0] = '['
	buf.Append([]byte("]"))
	return nil
}

func (*brackets) Close(dst *pool.Buffer, reason codec.Reason, _ error) {
	fmt.Fprintf(dst, "<%v>", reason)
}

func newBrackets(codec.Env) codec.Layer { return new(brackets) }

// stream is brackets that seals any piece of its output.
type stream struct{ brackets }

func (*stream) ByteStream() bool { return true }

func newStream(codec.Env) codec.Layer { return new(stream) }

// finalBrackets is brackets for a protocol that has no half-close.
type finalBrackets struct{ brackets }

func (*finalBrackets) CloseIsFinal() bool { return true }

func newFinalBrackets(codec.Env) codec.Layer { return new(finalBrackets) }

// letters is the messages of a Batch. It records what becomes of them.
type letters struct {
	list     []string
	expired  []int
	recycled int
}

func letter(b *input.Batch, index int) string { return b.Messages.(*letters).list[index] }

func (l *letters) Expire(i int) { l.expired = append(l.expired, i) }
func (l *letters) Recycle()     { l.recycled++ }
