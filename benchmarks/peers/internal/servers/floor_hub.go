//go:build linux

package servers

import (
	"bytes"
	"io"
	"net"

	gobwas "github.com/gobwas/ws"

	"github.com/framewire-go/framewire/benchmarks/peers/internal/raw"
	"github.com/framewire-go/framewire/benchmarks/peers/internal/wire"
)

// floorHub is a [hub] for WebSocket on the floor's loop. It frames the messages of
// one read once, and makes one send to each member. It has no queues, so it spins
// on a socket that is full, and it takes each frame for a whole message.
type floorHub struct {
	conns   map[raw.Socket]*floorConn
	members []raw.Socket
	out     bytes.Buffer
}

type floorConn struct {
	upgraded bool
	in       bytes.Buffer // what has not been answered yet
}

func serveFloorHub(ln *net.TCPListener, _ Config) error {
	h := floorHub{conns: map[raw.Socket]*floorConn{}}
	return serveEvents(ln, func(fd raw.Socket, buf []byte) {
		if h.read(fd, buf) != nil {
			_ = fd.Close() // the driver notices, and ends the workload
		}
	})
}

func (h *floorHub) read(fd raw.Socket, buf []byte) error {
	n, err := fd.Read(buf)
	if err != nil {
		return err
	}
	if h.conns[fd] == nil {
		h.conns[fd] = new(floorConn)
	}
	c := h.conns[fd]
	c.in.Write(buf[:n])
	h.out.Reset()
	if !c.upgraded {
		if err := c.upgrade(&h.out); err != nil {
			return err
		}
		return sendAll(fd, h.out.Bytes())
	}
	c.reframe(&h.out)
	switch {
	case h.out.Len() == 0:
		return nil
	case h.out.Len() < wire.BroadcastPayload:
		h.members = append(h.members, fd)
		return sendAll(fd, h.out.Bytes())
	}
	for _, member := range h.members {
		if err := sendAll(member, h.out.Bytes()); err != nil {
			return err
		}
	}
	return nil
}

// upgrade writes the answer to the request, once that is all there.
func (c *floorConn) upgrade(out *bytes.Buffer) error {
	if c.upgraded = bytes.HasSuffix(c.in.Bytes(), []byte("\r\n\r\n")); !c.upgraded {
		return nil
	}
	_, err := gobwas.Upgrade(struct {
		io.Reader
		io.Writer
	}{&c.in, out})
	return err
}

// reframe moves each whole frame of the input to out, without its mask.
func (c *floorConn) reframe(out *bytes.Buffer) {
	for {
		rest := bytes.NewReader(c.in.Bytes())
		header, err := gobwas.ReadHeader(rest)
		if err != nil || int64(rest.Len()) < header.Length {
			return
		}
		c.in.Next(c.in.Len() - rest.Len())
		payload := c.in.Next(int(header.Length))
		gobwas.Cipher(payload, header.Mask, 0)
		_ = gobwas.WriteFrame(out, gobwas.NewBinaryFrame(payload)) // a Buffer takes everything
	}
}

func sendAll(fd raw.Socket, out []byte) error {
	for len(out) > 0 {
		n, err := fd.Send(out)
		if err != nil {
			return err
		}
		out = out[n:]
	}
	return nil
}
