//go:build linux

package servers

import (
	"bufio"
	"crypto/tls"
	"io"
	"net"

	"github.com/framewire-go/framewire/benchmarks/peers/internal/wire"
)

func serveNetDownload(ln *net.TCPListener, config Config) error {
	cached, err := newCachedFile()
	if err != nil {
		return err
	}
	return acceptEach(cached.answerRequests)(ln, config)
}

// answerRequests copies with a limit, as net/http does, which saves the call that would
// find the end of the file. To a TCP connection, the copy uses sendfile(2).
func (f cachedFile) answerRequests(c net.Conn, config *tls.Config, _ *hub) error {
	file, err := f.open()
	if err != nil {
		return err
	}
	defer file.Close()
	if config != nil {
		c = tls.Server(c, config)
	}
	requests, sizeLine := bufio.NewScanner(c), []byte(wire.SizeLine+"\n")
	for requests.Scan() {
		if string(requests.Bytes()) != wire.FileRequest {
			return errNoSuchFile
		}
		if _, err := file.Seek(0, io.SeekStart); err != nil {
			return err
		}
		if _, err := c.Write(sizeLine); err != nil {
			return err
		}
		if _, err := io.CopyN(c, file, wire.FileSize); err != nil {
			return err
		}
	}
	return requests.Err()
}
