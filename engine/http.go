package engine

import (
	"bytes"
	"fmt"
	"net/http"

	"github.com/framewire-go/framewire/engine/internal/driver"
)

// ServeHTTP takes a connection over from net/http, so that a site keeps its router
// and its port. It is for a Protocol that begins with an HTTP/1.1 request, as
// WebSocket does: that request is the first thing that the Protocol reads.
//
// The site's listener has dealt with TLS and proxies, so the Server's own TLS and
// TrustedProxies do not apply. [Conn.Context] has the values of the request's
// context. The connection is the Server's from now on, and lasts until the
// Server's Shutdown, not the site's.
func (s *Server[M]) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	e, err := s.life.start(s.settings(), driver.Real)
	if err != nil {
		http.Error(w, err.Error(), http.StatusServiceUnavailable)
		return
	}
	conn, buffered, err := http.NewResponseController(w).Hijack()
	if err != nil {
		http.Error(w, "this address needs a connection of its own, over HTTP/1.1", http.StatusHTTPVersionNotSupported)
		return
	}
	k, err := linkTo(conn)
	if err != nil {
		_ = conn.Close()
		e.host.AcceptFailed(err)
		return
	}

	var read bytes.Buffer
	fmt.Fprintf(&read, "%s %s %s\r\nHost: %s\r\n", r.Method, r.URL.RequestURI(), r.Proto, r.Host)
	_ = r.Header.Write(&read)                   // a bytes.Buffer cannot fail
	for _, coding := range r.TransferEncoding { // net/http has taken these out of the header
		fmt.Fprintf(&read, "Transfer-Encoding: %s\r\n", coding)
	}
	read.WriteString("\r\n")
	early, _ := buffered.Peek(buffered.Reader.Buffered())
	read.Write(early)

	k.Read, k.Values = read.Bytes(), r.Context()
	_, _, _ = e.attach(k, &opening[M]{fromHTTP: true}) // a refusal is counted there
}
