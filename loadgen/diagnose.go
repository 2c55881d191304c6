package loadgen

// This file works out why a server cannot be talked to, and says what to try.

import (
	"cmp"
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"net"
	"os"
	"reflect"
	"slices"
	"strings"
	"syscall"
	"time"

	"github.com/framewire-go/framewire/codec/dtronix"
	"github.com/framewire-go/framewire/codec/websocket"
	"github.com/framewire-go/framewire/internal/textfile"
	"github.com/framewire-go/framewire/loadgen/internal/conversation"
)

const (
	// probeTimeout bounds the TLS handshake that is tried on a server that fails.
	probeTimeout = 2 * time.Second

	// alertTime is how long a probe waits for the server to refuse its certificate.
	alertTime = 200 * time.Millisecond
)

// hint explains a cause, and says what to do about it. It names the command's
// flags, each of which has a field of the same meaning in Config.
func (r *Result) hint(cause Cause) string {
	switch cause {
	case CauseOpenFiles:
		return "the generator ran out of file descriptors; raise the limit on open files (ulimit -n), or use fewer connections"
	case CausePorts:
		return "the generator ran out of local ports; add source addresses (--source), or use fewer connections or less churn"
	case CauseCertificate:
		return "a certificate was refused; trust the server's with --tls-ca and --tls-server-name, and present one that it trusts with --tls-cert and --tls-key"
	case CauseTLS:
		if r.TLS {
			return "the server does not answer a TLS handshake; if it speaks in clear, connect without TLS"
		}
		return "the server speaks TLS; connect with TLS (--tls, or a wss:// address)"
	case CauseProtocol:
		return "the server takes connections but gave no usable answer; check that it speaks this protocol (--proto) with these options, with or without TLS (--tls), and answers within the timeout"
	case CauseLost:
		return "nothing came back; check the address, the protocol (--proto) and any firewall, or for a server that never replies use --replies none"
	case CauseUnexpected:
		return "the server sends more replies than it gets requests: describe its greeting, its replies of several lines, its pushes or its heartbeats in a scenario (--scenario)"
	default:
		return textfile.Printable(string(cause)) // a later release wrote it
	}
}

// shortage returns what the generator's machine lacked for a dial, or nothing.
func shortage(err error) Cause {
	call, ok := errors.AsType[*os.SyscallError](err)
	if !ok {
		return ""
	}
	switch errno, _ := errors.AsType[syscall.Errno](call); {
	case slices.Contains(outOfFiles, errno):
		return CauseOpenFiles
	case call.Syscall == "bind" && errno == syscall.EADDRNOTAVAIL:
		return "" // the source address is not this machine's
	case slices.Contains(outOfPorts, errno):
		return CausePorts
	}
	return ""
}

// refusedCertificate goes by the error's text, because crypto/tls has no exported
// type for an alert from the peer.
func (r *run) refusedCertificate(err error) bool {
	_, alert, isTLS := strings.Cut(err.Error(), "tls: ")
	return r.config.TLS != nil && isTLS && strings.Contains(alert, "certificate")
}

// classify returns the cause of an error in opening a connection.
func (r *run) classify(err error) Cause {
	step, inSetup := errors.AsType[*conversation.SetupError](err)
	switch {
	case inSetup && step.Answered:
		return CauseSetup
	case r.refusedCertificate(err):
		return CauseCertificate
	case inSetup:
		return CauseSetup
	}
	return cmp.Or(shortage(err), CauseConnect)
}

// doctor finds out why a server on a stream cannot be talked to.
type doctor struct {
	*run
	fragile bool // the server may not survive a TLS hello
}

// diesOfTLS reports whether messages of type M are Dtronix's, whose original server
// does not survive a TLS hello.
func diesOfTLS[M any]() bool {
	return reflect.TypeFor[M]() == reflect.TypeFor[dtronix.Message]()
}

// explainFirstFailure returns the error of a run whose first connection to a
// server has failed.
func (d doctor) explainFirstFailure(ctx context.Context, l *lane, err error) error {
	cause := d.classify(err)
	step, inSetup := errors.AsType[*conversation.SetupError](err)
	dial, _ := errors.AsType[*net.OpError](err)
	_, refused := errors.AsType[*websocket.RefusedError](err)
	failed := fmt.Errorf("loadgen: cannot connect to %s: %w", d.config.targets()[l.target], err)
	switch {
	case cause.shortage() || cause == CauseCertificate:
	case dial != nil && dial.Op == "dial", inSetup && step.Answered, refused:
		return failed // the error says it all
	default:
		if cause = d.probe(ctx, l); cause == "" {
			return failed
		}
	}
	return fmt.Errorf("%w; %s", failed, d.result.hint(cause))
}

// diagnose looks for the reason why no request of a finished run succeeded.
func (d doctor) diagnose(ctx context.Context) {
	result := d.result
	understood := result.Errors[CauseCorrupted]+result.Errors[CauseMismatch]+result.Errors[CauseRejected] > 0
	switch {
	case len(result.Errors) == 0 || result.countErrors(Cause.shortage) > 0:
	case result.Errors[CauseCertificate] > 0:
		result.Diagnosis = CauseCertificate
	default:
		// Replies in the right framing speak for themselves, unless they are a TLS
		// server's complaint.
		if cause := d.probe(ctx, d.lanes[0]); cause != CauseProtocol || !understood {
			result.Diagnosis = cause
		}
	}
	result.Unreachable = result.Unreachable && result.Diagnosis == ""
}

// mayGreet reports whether a TLS hello can tell something about a lane's server, and
// cannot harm it.
func (d doctor) mayGreet(l *lane) bool {
	speaksIt := func(other *lane) bool {
		other.mu.Lock()
		defer other.mu.Unlock()
		return other.target == l.target && other.heard
	}
	return (!d.fragile || d.config.TLS != nil) && !slices.ContainsFunc(slices.Concat(d.lanes, d.idle), speaksIt)
}

// probe opens one more connection to a lane's server. If it may, it tries a TLS handshake, to
// learn whether TLS is what the two sides disagree on. It returns nothing if the server is
// out of reach.
func (d doctor) probe(ctx context.Context, l *lane) Cause {
	c := &d.config
	network, address := "tcp", c.targets()[l.target]
	if path, ok := strings.CutPrefix(address, "unix:"); ok {
		network, address = "unix", path
	}
	probing, cancel := context.WithTimeout(withSource(ctx, c, l.id), min(c.Timeout, probeTimeout))
	defer cancel()
	socket, err := dialFromSource(probing, network, address)
	if err != nil {
		return ""
	}
	defer socket.Close()
	if !d.mayGreet(l) {
		return CauseProtocol
	}

	config := cmp.Or(c.TLS, new(tls.Config)).Clone()
	config.InsecureSkipVerify = true // the probe sends no data, and only asks whether TLS is spoken
	if host, _, err := net.SplitHostPort(address); err == nil && config.ServerName == "" {
		config.ServerName = host
	}
	conn := tls.Client(socket, config)
	if err = conn.HandshakeContext(probing); err == nil && c.TLS != nil && conn.SetReadDeadline(time.Now().Add(alertTime)) == nil {
		if _, err := conn.Read(make([]byte, 1)); err != nil && d.refusedCertificate(err) {
			return CauseCertificate
		}
	}
	alert, _ := errors.AsType[*net.OpError](err)
	speaksTLS := err == nil || alert != nil && alert.Op == "remote error"
	switch {
	case ctx.Err() != nil:
		return ""
	case speaksTLS != (c.TLS != nil):
		return CauseTLS
	case err != nil && speaksTLS:
		return "" // the handshake's own error says what was refused
	}
	return CauseProtocol
}
