package engine

import (
	"bufio"
	"bytes"
	"errors"
	"fmt"
	"net"
	"net/http"
	"net/netip"
	"strings"

	"github.com/framewire-go/framewire/engine/internal/driver"
)

// ServeHTTP takes a connection over from net/http, so that a site keeps its router
// and its port. It is for a Protocol that begins with an HTTP/1.1 request, as
// WebSocket does: that request is the first thing that the Protocol reads.
//
// The site's listener has dealt with TLS and proxies, so the Server's own TLS and
// TrustedProxies do not apply. If middleware has put a proxy's client in r.RemoteAddr,
// that is the connection's remote address. [Conn.Context] has the values of the request's
// context. The connection is the Server's from now on, and lasts until the
// Server's Shutdown, not the site's.
//
// Middleware that wraps w must give its wrapper the method Unwrap or Hijack; see
// [http.NewResponseController]. Otherwise the client gets status 500, and the wrapper's
// type is logged.
func (s *Server[M]) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	settings := s.settings()
	e, err := s.life.start(driver.Real, settings.check, settings.start)
	if err != nil {
		http.Error(w, err.Error(), http.StatusServiceUnavailable)
		return
	}
	if r.ProtoMajor > 1 {
		http.Error(w, "this address needs a connection of its own, over HTTP/1.1", http.StatusHTTPVersionNotSupported)
		return
	}
	conn, buffered, err := http.NewResponseController(w).Hijack()
	if err != nil {
		e.host.Misconfigured(hijackError(w, err))
		http.Error(w, "the site cannot hijack this connection from its HTTP server; its log says why", http.StatusInternalServerError)
		return
	}
	k, err := linkTo(conn)
	if err != nil {
		_ = conn.Close()
		e.host.AcceptFailed(err)
		return
	}
	if remote, ok := parseRemote(r.RemoteAddr); ok && r.RemoteAddr != fmt.Sprint(k.Remote) {
		k.Remote = net.TCPAddrFromAddrPort(remote)
	}
	k.Read, k.Values = replay(r, buffered), r.Context()
	_, _, _ = e.attach(k, &opening[M]{fromHTTP: true}) // a refusal is counted there
}

// hijackError names the ResponseWriter that stands in the way.
func hijackError(w http.ResponseWriter, err error) error {
	if !errors.Is(err, http.ErrNotSupported) {
		return fmt.Errorf("ServeHTTP: Hijack of %T failed: %w", w, err)
	}
	for {
		wrapper, ok := w.(interface{ Unwrap() http.ResponseWriter })
		if !ok {
			return fmt.Errorf("ServeHTTP: the ResponseWriter %T hides Hijack; "+
				"give it the method Unwrap() http.ResponseWriter, or route around its middleware", w)
		}
		w = wrapper.Unwrap()
	}
}

// parseRemote reads a request's RemoteAddr, which middleware may have left without a port.
func parseRemote(text string) (remote netip.AddrPort, ok bool) {
	if ip, err := netip.ParseAddr(text); err == nil {
		return netip.AddrPortFrom(ip, 0), true
	}
	remote, err := netip.ParseAddrPort(text)
	return remote, err == nil
}

// replay returns the request as a client would have sent it, and what net/http read behind it.
func replay(r *http.Request, buffered *bufio.ReadWriter) []byte {
	target := r.URL.RequestURI()
	if !strings.HasPrefix(target, "/") { // http.StripPrefix may have taken the slash
		target = "/" + target
	}
	var read bytes.Buffer
	fmt.Fprintf(&read, "%s %s %s\r\nHost: %s\r\n", r.Method, target, r.Proto, r.Host)
	_ = r.Header.WriteSubset(&read, writtenApart) // a bytes.Buffer cannot fail
	for _, coding := range r.TransferEncoding {   // net/http has taken these out of the header
		fmt.Fprintf(&read, "Transfer-Encoding: %s\r\n", coding)
	}
	read.WriteString("\r\n")
	early, _ := buffered.Peek(buffered.Reader.Buffered())
	read.Write(early)
	return read.Bytes()
}

// writtenApart is the field that net/http takes out of the header, and middleware may put back.
var writtenApart = map[string]bool{"Host": true}
