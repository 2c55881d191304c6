package loadgen

import (
	"cmp"
	"errors"
	"maps"
	"slices"
)

// Cause is a kind of error in a [Result]. Later releases may add more.
type Cause string

// Causes for which a request failed.
const (
	CauseTimeout      Cause = "timeout"      // no reply came in time, to it or to a request ahead of it
	CauseUnsent       Cause = "unsent"       // it was due but could not be sent in time
	CauseDisconnected Cause = "disconnected" // the connection closed before the reply
	CauseInterrupted  Cause = "interrupted"  // the run was stopped before the reply
	CauseCorrupted    Cause = "corrupted"    // the reply was right for no request
	CauseMissing      Cause = "missing"      // later requests were answered, but not this one
	CauseReordered    Cause = "reordered"    // it was answered after a later request
	CauseFailed       Cause = "failed"       // the function given to RunFunc returned an error
	CauseWrong        Cause = "wrong"        // that error wrapped ErrWrongReply
	CauseMismatch     Cause = "mismatch"     // the reply did not meet a scenario's conditions
	CauseRejected     Cause = "rejected"     // the reply was an error, according to Workload.IsError
	CauseLost         Cause = "lost"         // over UDP, no reply came in time
)

// Causes that belong to no request.
const (
	CauseDuplicated Cause = "duplicated" // a request was answered again
	CauseUnexpected Cause = "unexpected" // a reply came while none was due
	CauseMalformed  Cause = "malformed"  // the server broke the protocol
	CauseConnect    Cause = "connect"    // a dial or handshake failed
	CauseClosed     Cause = "closed"     // the server or the network ended a connection
	CauseRefused    Cause = "refused"    // over UDP, the network or the server's host turned a datagram away

	CauseSetup       Cause = "setup"       // a scenario's connect step failed
	CauseCertificate Cause = "certificate" // one side refused the other's certificate
	CauseOpenFiles   Cause = "open-files"  // the generator ran out of file descriptors
	CausePorts       Cause = "ports"       // the generator ran out of local ports
)

// Causes that only [Result.Diagnosis] gives.
const (
	CauseTLS      Cause = "tls"      // only one side speaks TLS
	CauseProtocol Cause = "protocol" // the server takes connections, but does not answer in this protocol
)

var (
	// ErrWrongReply is matched by [Result.Err] when the server answered wrongly.
	// The function given to [RunFunc] wraps it to report such an answer.
	ErrWrongReply = errors.New("wrong reply")

	// ErrThreshold is matched by [Result.Err] when a threshold failed.
	ErrThreshold = errors.New("threshold failed")
)

// wrongReply reports whether c shows a server that is incorrect, rather than
// slow or absent. No threshold excuses that.
func (c Cause) wrongReply() bool {
	switch c {
	case CauseCorrupted, CauseMissing, CauseReordered, CauseWrong, CauseMismatch, CauseDuplicated, CauseUnexpected, CauseMalformed:
		return true
	default:
		return false
	}
}

// unanswered reports whether c is a request whose answer will never come.
func (c Cause) unanswered() bool {
	return c == CauseTimeout || c == CauseUnsent || c == CauseDisconnected || c == CauseMissing || c == CauseFailed || c == CauseLost
}

// shortage reports whether c is a limit of the generator's own machine.
func (c Cause) shortage() bool { return c == CauseOpenFiles || c == CausePorts }

// surplus reports whether c is a reply that no request asked for.
func (c Cause) surplus() bool { return c == CauseUnexpected || c == CauseDuplicated }

var causeMeanings = map[Cause]string{
	CauseTimeout:      "no reply in time",
	CauseUnsent:       "due, but could not be sent in time",
	CauseDisconnected: "the connection closed before the reply",
	CauseInterrupted:  "the run was stopped before the reply",
	CauseFailed:       "the flow failed",
	CauseCorrupted:    "the reply was right for no request",
	CauseMissing:      "later requests were answered, but not these",
	CauseReordered:    "answered after a later request",
	CauseWrong:        "the flow got a wrong answer",
	CauseDuplicated:   "answered more than once",
	CauseUnexpected:   "a reply while none was due",
	CauseMalformed:    "the server broke the protocol",
	CauseConnect:      "a dial or handshake failed",
	CauseClosed:       "the server or the network ended a connection",
	CauseMismatch:     "the reply was not what the scenario expects",
	CauseRejected:     "the server answered with an error",
	CauseLost:         "no reply came within the timeout",
	CauseRefused:      "the network or the server's host turned a datagram away",
	CauseSetup:        "a connect step of the scenario failed",
	CauseCertificate:  "a certificate was refused",
	CauseOpenFiles:    "the generator ran out of file descriptors",
	CausePorts:        "the generator ran out of local ports",
}

// byFrequency returns the causes of errors, the most frequent first.
func byFrequency(counts map[Cause]int64) []Cause {
	return slices.SortedFunc(maps.Keys(counts), func(a, b Cause) int {
		return cmp.Or(cmp.Compare(counts[b], counts[a]), cmp.Compare(a, b))
	})
}
