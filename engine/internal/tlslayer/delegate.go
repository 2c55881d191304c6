package tlslayer

import (
	"crypto/tls"
	"errors"
	"fmt"
	"io"
	"runtime"
	"strings"

	"github.com/framewire-go/framewire/codec"
	"github.com/framewire-go/framewire/pool"
)

// maxUnsentReplies bounds crypto/tls's answers to KeyUpdate requests, which
// wait for the next data.
const maxUnsentReplies = 16 << 10

// keyUpdateFixed is the first Go whose tls.Conn.Read always returns. Before it,
// a KeyUpdate that asks for an answer and does not end its record makes Read
// take one lock twice, and a delegate reads on the event loop.
const keyUpdateFixed = "go1.26.2"

// goVersion is a variable so that a test can pose as an older build.
var goVersion = runtime.Version()

func keyUpdateHangs(goVersion string) bool {
	release, _, _ := strings.Cut(strings.ReplaceAll(goVersion, " ", "-"), "-") // a vendor's name or experiments may follow
	return release == "go1.26.0" || release == "go1.26.1"
}

// delegate leaves records to crypto/tls, without a goroutine but at the price
// of copies and of that package's buffers. It serves the suites that are not
// AEADs, whose padding checks are best not written twice, and FIPS 140 mode.
type delegate struct {
	conn   *tls.Conn
	input  []byte      // the rest of the record being opened
	output pool.Buffer // what conn has written
	failed bool        // the stream has broken, so close_notify would be a lie
}

func newDelegate(conn *tls.Conn, p *pipe) *delegate {
	d := &delegate{conn: conn}
	p.end = d
	return d
}

func (d *delegate) read(p []byte) (int, error) {
	if len(d.input) == 0 {
		return 0, errDrained
	}
	n := copy(p, d.input)
	d.input = d.input[n:]
	return n, nil
}

func (d *delegate) write(p []byte) { d.output.Append(p) }

// open can read into the record, because conn copies all of it first.
func (d *delegate) open(record []byte) ([]byte, error) {
	d.input = record
	n, err := d.conn.Read(record)
	d.input = nil
	switch {
	case errors.Is(err, io.EOF):
		return nil, codec.ErrPeerClosed
	case d.output.Len() > maxUnsentReplies:
		err = fmt.Errorf("tls: the peer's key updates have left over %d bytes of answers waiting", maxUnsentReplies)
	case err == nil || errors.Is(err, errDrained):
		return record[:n], nil
	}
	d.failed = true
	return nil, err
}

// refuse can send no alert: crypto/tls has no call for that.
func (d *delegate) refuse(*fault) { d.failed = true }

func (d *delegate) seal(buf *pool.Buffer) error {
	if _, err := d.conn.Write(buf.Bytes()); err != nil {
		return err
	}
	buf.Reset()
	d.flush(buf)
	return nil
}

func (d *delegate) close(dst *pool.Buffer) {
	if !d.failed {
		_ = d.conn.CloseWrite() // writing to the pipe cannot fail
	}
	d.flush(dst)
}

func (d *delegate) flush(dst *pool.Buffer) {
	dst.Append(d.output.Bytes())
	d.output.Reset()
	d.output.Trim()
}
