package main

// This file is the part of SMTP (RFC 5321) that takes a mail in, with STARTTLS
// (RFC 3207).

import (
	"bytes"
	"crypto/tls"
	"errors"
	"strings"
	"time"

	"github.com/framewire-go/framewire/codec"
	"github.com/framewire-go/framewire/engine"
)

// The engine bounds a line. What is gathered from many lines is ours to bound.
const (
	maxLine       = 998
	maxRecipients = 100
	maxText       = 1 << 20
)

type conn = engine.Conn[codec.Frame]

type mail struct {
	from string
	to   []string
	text []byte
}

// stage is what a session has received of its next mail.
type stage int

const (
	connected  stage = iota
	greeted          // EHLO or HELO
	addressing       // MAIL
	inText           // DATA
	overflowed       // more text than maxText, which is read and dropped
)

type session struct {
	stage stage
	mail  mail
}

// newServer returns a server that passes each mail to deliver, which may block.
func newServer(config *tls.Config, deliver func(mail)) *engine.Server[codec.Frame] {
	return &engine.Server[codec.Frame]{
		// A bare "\n" must not end a line, or one mail could be read as two.
		Protocol: codec.Delimiter("\r\n"),
		Limits:   engine.Limits{MaxMessageSize: maxLine + len("."), MaxConnections: 256, IdleTimeout: 5 * time.Minute},
		Workers:  16,
		OnOpen:   func(c *conn) error { return c.Send(line("220 localhost ESMTP")) },
		OnMessage: func(c *conn, m *codec.Frame) error {
			s := engine.State[session](c)
			if s.stage >= inText {
				return s.textLine(c, m.Payload, deliver)
			}
			return s.command(c, string(m.Payload), config)
		},
	}
}

func line(text string) *codec.Frame { return &codec.Frame{Payload: []byte(text)} }

func (s *session) command(c *conn, text string, config *tls.Config) error {
	verb, argument, _ := strings.Cut(text, " ")
	_, secure := c.TLS()
	switch verb = strings.ToUpper(verb); verb {
	case "EHLO", "HELO":
		*s = session{stage: greeted}
		if verb == "EHLO" && !secure {
			return errors.Join(c.Send(line("250-localhost")), c.Send(line("250 STARTTLS")))
		}
		return c.Send(line("250 localhost"))
	case "STARTTLS":
		if secure {
			return c.Send(line("503 TLS has been started already"))
		}
		*s = session{} // what was said in plaintext may have been forged
		return c.StartTLS(config, line("220 Ready to start TLS"))
	case "MAIL", "RCPT", "DATA":
		if !secure {
			return c.Send(line("530 Send STARTTLS first"))
		}
		return c.Send(line(s.envelope(verb, argument)))
	case "RSET":
		*s = session{stage: min(s.stage, greeted)}
		return c.Send(line("250 OK"))
	case "NOOP":
		return c.Send(line("250 OK"))
	case "QUIT":
		return errors.Join(c.Send(line("221 Bye")), c.Close())
	}
	return c.Send(line("502 Unknown command"))
}

// envelope acts on MAIL, RCPT or DATA, and returns the reply.
func (s *session) envelope(verb, argument string) string {
	switch {
	case verb == "MAIL" && s.stage == greeted:
		from, ok := address(argument, "FROM")
		if !ok {
			return "501 Write MAIL FROM:<address>"
		}
		s.stage, s.mail.from = addressing, from
	case verb == "RCPT" && len(s.mail.to) == maxRecipients:
		return "452 Too many recipients"
	case verb == "RCPT" && s.stage == addressing:
		to, ok := address(argument, "TO")
		if !ok || to == "" {
			return "501 Write RCPT TO:<address>"
		}
		s.mail.to = append(s.mail.to, to)
	case verb == "DATA" && len(s.mail.to) > 0:
		s.stage = inText
		return "354 End with a dot on a line of its own"
	default:
		return "503 The order is EHLO, MAIL, RCPT, DATA"
	}
	return "250 OK"
}

// address returns what stands between the brackets of "KEYWORD:<address>".
func address(argument, keyword string) (string, bool) {
	before, rest, _ := strings.Cut(argument, ":<")
	inside, _, closed := strings.Cut(rest, ">")
	return inside, closed && strings.EqualFold(before, keyword)
}

func (s *session) textLine(c *conn, text []byte, deliver func(mail)) error {
	if string(text) != "." {
		text = bytes.TrimPrefix(text, []byte(".")) // the sender doubles a leading dot
		if s.stage == overflowed || len(s.mail.text)+len(text)+len("\r\n") > maxText {
			*s = session{stage: overflowed}
		} else {
			s.mail.text = append(append(s.mail.text, text...), "\r\n"...)
		}
		return nil
	}
	finished := *s
	*s = session{stage: greeted}
	if finished.stage == overflowed {
		return c.Send(line("552 The mail is too large"))
	}
	deliver(finished.mail)
	return c.Send(line("250 Accepted"))
}
