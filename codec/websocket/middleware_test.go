package websocket

// These tests put a site's middleware in front of ServeHTTP.

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"log"
	"log/slog"
	"net"
	"net/http"
	"strings"
	"testing"
	"time"
)

type (
	hidingWriter     struct{ http.ResponseWriter }
	unwrappingWriter struct{ http.ResponseWriter }
	refusingWriter   struct{ http.ResponseWriter }
)

func (w unwrappingWriter) Unwrap() http.ResponseWriter { return w.ResponseWriter }

func (refusingWriter) Hijack() (net.Conn, *bufio.ReadWriter, error) {
	return nil, nil, errors.New("not today")
}

type middleware func(http.Handler) http.Handler

func wrapWriter(wrap func(http.ResponseWriter) http.ResponseWriter) middleware {
	return func(next http.Handler) http.Handler {
		return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) { next.ServeHTTP(wrap(w), r) })
	}
}

func changeRequest(change func(*http.Request)) middleware {
	return func(next http.Handler) http.Handler {
		return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
			change(r)
			next.ServeHTTP(w, r)
		})
	}
}

// behind opens a WebSocket to a server that says how it sees the client.
func behind(t *testing.T, m middleware, secure bool, logger *slog.Logger) rawConn {
	s := &server{Protocol: Config{}.Protocol(), Logger: logger, OnMessage: (*conn).Send, OnOpen: func(c *conn) error {
		h, _ := HandshakeOf(c.Layers())
		return c.Send(&Message{Text: true, Data: fmt.Append(nil, h.Request.Path(), " ", c.RemoteAddr().(*net.TCPAddr).IP)})
	}}
	web := startSite(m(s), secure)
	t.Cleanup(web.Close)
	t.Cleanup(func() { _ = s.Shutdown(context.Background()) })
	return web.dialRaw(t, sampleRequest)
}

func TestServeHTTPBehindMiddleware(t *testing.T) {
	for name, c := range map[string]struct {
		middleware
		want string
	}{
		"a writer with Unwrap": {wrapWriter(func(w http.ResponseWriter) http.ResponseWriter { return unwrappingWriter{w} }), "/chat 127.0.0.1"},
		"a limit on bodies":    {func(h http.Handler) http.Handler { return http.MaxBytesHandler(h, 1) }, "/chat 127.0.0.1"},
		"StripPrefix, all":     {func(h http.Handler) http.Handler { return http.StripPrefix("/chat", h) }, "/ 127.0.0.1"},
		"StripPrefix, a slash": {func(h http.Handler) http.Handler { return http.StripPrefix("/", h) }, "/chat 127.0.0.1"},
		"Host in the header":   {changeRequest(func(r *http.Request) { r.Header.Set("Host", r.Host) }), "/chat 127.0.0.1"},
		"a proxy's client":     {changeRequest(func(r *http.Request) { r.RemoteAddr = "2001:db8::7" }), "/chat 2001:db8::7"},
		"and its port":         {changeRequest(func(r *http.Request) { r.RemoteAddr = "192.0.2.7:4000" }), "/chat 192.0.2.7"},
		"no address":           {changeRequest(func(r *http.Request) { r.RemoteAddr = "unknown" }), "/chat 127.0.0.1"},
	} {
		for _, secure := range []bool{false, true} {
			t.Run(fmt.Sprint(name, ", TLS ", secure), func(t *testing.T) {
				r := behind(t, c.middleware, secure, nil)
				r.expectStatus(101)
				r.expect(text(c.want))
			})
		}
	}
}

type logLines chan string

func (l logLines) Write(line []byte) (int, error) {
	l <- string(line)
	return len(line), nil
}

func TestTheOwnerIsToldOfMiddlewareThatHidesHijack(t *testing.T) {
	lines := make(logLines, 1)
	defer log.SetOutput(log.Writer())
	log.SetOutput(lines)
	for want, m := range map[string]middleware{
		"websocket.hidingWriter hides Hijack": wrapWriter(func(w http.ResponseWriter) http.ResponseWriter { return unwrappingWriter{hidingWriter{w}} }),
		"*http.timeoutWriter hides Hijack":    func(h http.Handler) http.Handler { return http.TimeoutHandler(h, time.Hour, "") },
		"refusingWriter failed: not today":    wrapWriter(func(w http.ResponseWriter) http.ResponseWriter { return refusingWriter{w} }),
	} {
		for _, logger := range []*slog.Logger{nil, slog.New(slog.NewTextHandler(lines, nil))} {
			behind(t, m, false, logger).expectStatus(500)
			if line := await(t, "a line in the log", lines); !strings.Contains(line, want) {
				t.Errorf("logged %q, want %q", line, want)
			}
		}
	}
}
