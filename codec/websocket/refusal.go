package websocket

// This file reads the body of a response that refuses the upgrade (RFC 9112, section 6).

import (
	"bytes"
	"strconv"
	"strings"
)

// maxBody is the most bytes that a client reads behind the header of a refusal.
const maxBody = 4 << 10

// refusal is a RefusedError whose body is arriving.
type refusal struct {
	RefusedError
	chunked bool
	length  int  // or maxBody, if it is longer or unknown
	awaited bool // the body has an end that is worth waiting for
}

func newRefusal(status int, h Header, http10 bool) *refusal {
	r := &refusal{RefusedError: RefusedError{Status: status, Header: h}, chunked: h.lists("Transfer-Encoding", "chunked"), length: maxBody}
	length, err := strconv.ParseUint(h.Get("Content-Length"), 10, 64)
	if err == nil && !r.chunked {
		r.length = int(min(length, maxBody))
	}
	// Below 400 the body explains nothing, and may be a stream that never ends.
	r.awaited = status >= 400 && (r.chunked || err == nil || http10 || h.lists("Connection", "close"))
	return r
}

// readBody is given all that has come behind the header, and reports whether that is enough.
func (r *refusal) readBody(src []byte) (complete bool) {
	src = src[:min(len(src), r.length)]
	if r.chunked {
		r.Body, complete = joinChunks(src)
	} else {
		r.Body = string(src)
	}
	return complete || len(src) == r.length || !r.awaited
}

// joinChunks returns the content of a chunked body so far. A malformed one ends at its fault.
func joinChunks(src []byte) (content string, ended bool) {
	var joined strings.Builder
	for {
		line, rest, ok := bytes.Cut(bytes.TrimLeft(src, "\r\n"), []byte("\n"))
		if !ok {
			return joined.String(), false
		}
		digits, _, _ := strings.Cut(string(line), ";")
		size, err := strconv.ParseUint(strings.TrimSpace(digits), 16, 64)
		if err != nil || size == 0 {
			return joined.String(), true
		}
		size = min(size, uint64(len(rest)))
		joined.Write(rest[:size])
		src = rest[size:]
	}
}
