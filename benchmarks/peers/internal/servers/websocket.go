//go:build linux

package servers

// Each WebSocket library is set up for speed, not left at its defaults: it reads
// into a buffer that is reused, its buffers hold the largest message of any workload
// where it lets us choose, and it sends each echo as one frame.

import (
	"bufio"
	"bytes"
	"context"
	"crypto/tls"
	"io"
	"net"
	"net/http"
	"runtime"
	"slices"

	coder "github.com/coder/websocket"
	gobwas "github.com/gobwas/ws"
	gorilla "github.com/gorilla/websocket"
	"github.com/lesismal/nbio/nbhttp"
	nbiows "github.com/lesismal/nbio/nbhttp/websocket"
	"github.com/lxzan/gws"
)

const websocketBuffer = 64 << 10

// serveUpgrades runs each echo on a goroutine of its own, so that net/http can free
// what it holds for the request.
func serveUpgrades[C any](ln net.Listener, upgrade func(http.ResponseWriter, *http.Request) (C, error), echo func(C)) error {
	return http.Serve(ln, http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if c, err := upgrade(w, r); err == nil {
			go echo(c)
		}
	}))
}

func serveGorilla(tcp *net.TCPListener, config Config) error {
	// Without a write buffer of its own size, gorilla writes a large message from
	// where it lies.
	upgrader := gorilla.Upgrader{ReadBufferSize: websocketBuffer}
	upgrade := func(w http.ResponseWriter, r *http.Request) (*gorilla.Conn, error) {
		return upgrader.Upgrade(w, r, nil)
	}
	var ln net.Listener = tcp
	if config.TLS != nil {
		ln = tls.NewListener(tcp, config.TLS)
	}
	if config.Broadcast {
		return serveUpgrades(ln, upgrade, startGorillaHub().serve)
	}
	return serveUpgrades(ln, upgrade, func(c *gorilla.Conn) {
		defer c.Close()
		for message := new(bytes.Buffer); ; {
			kind, err := readGorilla(c, message)
			if err != nil || c.WriteMessage(kind, message.Bytes()) != nil {
				return
			}
		}
	})
}

// readGorilla replaces the content of message with the next one from c.
func readGorilla(c *gorilla.Conn, message *bytes.Buffer) (kind int, err error) {
	message.Reset()
	kind, r, err := c.NextReader()
	if err == nil {
		_, err = message.ReadFrom(r)
	}
	return kind, err
}

func serveCoder(ln *net.TCPListener, _ Config) error {
	upgrade := func(w http.ResponseWriter, r *http.Request) (*coder.Conn, error) { return coder.Accept(w, r, nil) }
	return serveUpgrades(ln, upgrade, func(c *coder.Conn) {
		defer func() { _ = c.CloseNow() }()
		c.SetReadLimit(-1)
		for message, ctx := new(bytes.Buffer), context.Background(); ; message.Reset() {
			kind, r, err := c.Reader(ctx)
			if err == nil {
				_, err = message.ReadFrom(r)
			}
			if err != nil || c.Write(ctx, kind, message.Bytes()) != nil {
				return
			}
		}
	})
}

func serveGobwas(ln *net.TCPListener, _ Config) error {
	for {
		c, err := ln.Accept()
		if err != nil {
			return err
		}
		go echoGobwas(c)
	}
}

// echoGobwas uses the library's lowest level, which checks nothing and leaves the
// buffering to us. So this is the one peer that answers a whole read in one write.
func echoGobwas(c net.Conn) {
	defer c.Close()
	if _, err := gobwas.Upgrade(c); err != nil {
		return
	}
	in, out := bufio.NewReaderSize(c, websocketBuffer), bufio.NewWriterSize(c, websocketBuffer)
	var message []byte
	for {
		h, err := gobwas.ReadHeader(in)
		if err != nil {
			return
		}
		start := len(message)
		message = slices.Grow(message, int(h.Length))[:start+int(h.Length)]
		if _, err := io.ReadFull(in, message[start:]); err != nil {
			return
		}
		if gobwas.Cipher(message[start:], h.Mask, 0); !h.Fin {
			continue
		}
		if gobwas.WriteFrame(out, gobwas.NewBinaryFrame(message)) != nil || in.Buffered() == 0 && out.Flush() != nil {
			return
		}
		message = message[:0]
	}
}

func serveNbioWebSocket(ln *net.TCPListener, _ Config) error {
	upgrader := nbiows.NewUpgrader()
	upgrader.KeepaliveTime = 0
	upgrader.OnMessage(func(c *nbiows.Conn, kind nbiows.MessageType, data []byte) { _ = c.WriteMessage(kind, data) })
	loop := nbhttp.NewEngine(nbhttp.Config{
		Network: "tcp",
		Addrs:   []string{ln.Addr().String()},
		Listen:  func(string, string) (net.Listener, error) { return ln, nil },
		Handler: http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) { _, _ = upgrader.Upgrade(w, r, nil) }),

		NPoller:                      runtime.GOMAXPROCS(0),
		ServerExecutor:               func(handle func()) { handle() }, // on the loop, as in framewire
		ReleaseWebsocketPayload:      true,
		MaxWebsocketFramePayloadSize: websocketBuffer,
		SupportServerOnly:            true,
	})
	upgrader.Engine = loop
	if err := loop.Start(); err != nil {
		return err
	}
	select {}
}

type gwsEcho struct{ gws.BuiltinEventHandler }

func (gwsEcho) OnMessage(c *gws.Conn, m *gws.Message) {
	_ = c.WriteMessage(m.Opcode, m.Bytes()) // gws closes the connection on a failure
	_ = m.Close()                           // which recycles the buffer
}

func serveGws(ln *net.TCPListener, _ Config) error {
	return gws.NewServer(gwsEcho{}, &gws.ServerOption{ReadBufferSize: websocketBuffer}).RunListener(ln)
}
