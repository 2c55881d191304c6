//go:build linux

package driver

import (
	"bufio"
	"crypto/subtle"
	"crypto/tls"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"net"
	"net/http"
)

// appendWebSocket appends a binary message as every server sends it back: in one
// frame, without a mask.
func appendWebSocket(dst, payload []byte, _ int) []byte {
	return append(appendWebSocketHeader(dst, 0x82, 0, len(payload)), payload...)
}

func appendWebSocketHeader(dst []byte, first, maskBit byte, length int) []byte {
	switch {
	case length < 126:
		return append(dst, first, maskBit|byte(length))
	case length < 1<<16:
		return binary.BigEndian.AppendUint16(append(dst, first, maskBit|126), uint16(length))
	}
	return binary.BigEndian.AppendUint64(append(dst, first, maskBit|127), uint64(length))
}

// appendMasked turns what appendWebSocket made into what a client sends.
func appendMasked(dst, request []byte, t Traffic) []byte {
	for size := len(request) / t.Depth; len(request) > 0; request = request[size:] {
		payload, first := request[size-t.Payload:size], byte(0x02)
		for left := t.Frames; left > 0; left-- {
			part := payload[:len(payload)/left]
			if left == 1 {
				first |= 0x80
			}
			dst = binary.BigEndian.AppendUint32(appendWebSocketHeader(dst, first, 0x80, len(part)), rand.Uint32())
			start := len(dst)
			dst = append(dst, part...)
			// The key is spread over the payload's place by doubling, then applied.
			masked := dst[start:]
			for n := copy(masked, dst[start-4:start]); n < len(masked); n *= 2 {
				copy(masked[n:], masked[:n])
			}
			subtle.XORBytes(masked, masked, part)
			payload, first = payload[len(part):], 0
		}
	}
	return dst
}

// upgrade uses the key and the answer of RFC 6455's example.
func upgrade(c net.Conn) error {
	_, err := fmt.Fprintf(c, "GET / HTTP/1.1\r\nHost: %s\r\nUpgrade: websocket\r\nConnection: Upgrade\r\n"+
		"Sec-WebSocket-Key: dGhlIHNhbXBsZSBub25jZQ==\r\nSec-WebSocket-Version: 13\r\n\r\n", c.RemoteAddr())
	if err != nil {
		return err
	}
	response, err := http.ReadResponse(bufio.NewReaderSize(c, 512), nil)
	if err != nil {
		return err
	}
	if response.StatusCode != http.StatusSwitchingProtocols || response.Header.Get("Sec-WebSocket-Accept") != "s3pPLMBiTxaQ9kYGzzhZRbK+xOo=" {
		err = fmt.Errorf("the upgrade was answered with %s", response.Status)
	}
	return errors.Join(err, response.Body.Close())
}

func maskRequest(request []byte, t Traffic) []byte { return appendMasked(nil, request, t) }

func startWebSocket(_ *site, c net.Conn, _ []byte) (transport, error) { return nil, upgrade(c) }

func startWebSocketTLS(s *site, c net.Conn, _ []byte) (transport, error) {
	return s.newTLSClient(c, func(session *tls.Conn) error { return upgrade(session) })
}

// maskingStream masks each request anew, as a real client must.
type maskingStream struct {
	net.Conn
	traffic Traffic
	masked  []byte
}

func startOrdinaryWebSocket(s *site, c net.Conn) (io.ReadWriter, error) {
	return &maskingStream{Conn: c, traffic: s.Traffic}, upgrade(c)
}

func startOrdinaryWebSocketTLS(s *site, c net.Conn) (io.ReadWriter, error) {
	return startOrdinaryWebSocket(s, tls.Client(c, s.tlsConfig()))
}

func (m *maskingStream) Write(request []byte) (int, error) {
	m.masked = appendMasked(m.masked[:0], request, m.traffic)
	if _, err := m.Conn.Write(m.masked); err != nil {
		return 0, err
	}
	return len(request), nil
}
