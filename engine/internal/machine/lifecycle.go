package machine

// inPhase is how far the incoming stream has got.
type inPhase uint8

const (
	inNew       inPhase = iota // the Layers are not made yet
	inHandshake                // the Layers are not all established
	inOpen                     // messages arrive
	inUpgrading                // TLS has been asked for, and has not begun
	inDraining                 // a shutdown is reading what had already arrived
	inEnded                    // nothing more is read, but what was read is still delivered
	inDropped                  // the connection is closing, and input is thrown away
	inPhases
)

// outPhase is how far the outgoing stream has got.
type outPhase uint8

const (
	outOpen       outPhase = iota // Send is accepted
	outFlushing                   // Send is refused, and the queue is being written
	outCloseFrame                 // the protocol's close frame is being written
	outShut                       // the peer has been sent the end of the stream
	outPhases
)

// transition is something that moves a phase on.
type transition uint8

const (
	start transition = iota
	establish
	upgrade
	drain
	endInput
	closeWrite
	closeBoth
	sendCloseFrame
	shutWrite
	transitions
)

// moves is the table of every transition: the phase that it leads to, from each
// phase that it applies in. A missing entry is zero, which no transition leads
// to, and means that the phase stays as it is.
var moves = [transitions]struct {
	in  [inPhases]inPhase
	out [outPhases]outPhase
}{
	start:     {in: [inPhases]inPhase{inNew: inHandshake, inUpgrading: inHandshake}},
	establish: {in: [inPhases]inPhase{inHandshake: inOpen}},
	upgrade:   {in: [inPhases]inPhase{inOpen: inUpgrading}},
	drain:     {in: [inPhases]inPhase{inOpen: inDraining}},
	endInput: {
		in: [inPhases]inPhase{inNew: inEnded, inHandshake: inEnded, inOpen: inEnded, inUpgrading: inEnded, inDraining: inEnded},
	},
	closeWrite: {out: [outPhases]outPhase{outOpen: outFlushing}},
	closeBoth: {
		in: [inPhases]inPhase{
			inNew: inDropped, inHandshake: inDropped, inOpen: inDropped, inUpgrading: inDropped, inDraining: inDropped, inEnded: inDropped,
		},
		out: [outPhases]outPhase{outOpen: outFlushing},
	},
	sendCloseFrame: {out: [outPhases]outPhase{outFlushing: outCloseFrame}},
	shutWrite:      {out: [outPhases]outPhase{outCloseFrame: outShut}},
}

// lifecycle is the phase of each direction, and why each has ended.
type lifecycle struct {
	in  inPhase
	out outPhase

	// sealable is true while the Layers are established, so that messages can
	// be sealed and written.
	sealable bool

	// started is true once the Layers have been asked for.
	started bool

	// queuedToCompute is true while the handshake waits for a worker.
	queuedToCompute bool

	// final is true if the protocol has no half-close, so that a peer which ends its
	// stream has left.
	final bool

	// The application wants the peer to see a reset, and not an orderly end.
	reset bool

	// The socket has been closed.
	gone bool

	// reason is why the input ended, in phase inEnded, and why the connection
	// closes, in phase inDropped.
	reason *Failure

	// broken is why the socket takes no more output, or nil while it does.
	broken *Failure
}

// move applies a transition, and reports whether it changed a phase.
func (l *lifecycle) move(t transition) bool {
	in, out := moves[t].in[l.in], moves[t].out[l.out]
	if in != 0 {
		l.in = in
	}
	if out != 0 {
		l.out = out
	}
	return in != 0 || out != 0
}

// end stops the reading, unless it has stopped for an earlier reason.
func (l *lifecycle) end(why *Failure) {
	if l.move(endInput) {
		l.reason = why
	}
}

// close starts the close and reports true, unless it has started already.
func (l *lifecycle) close(why *Failure) bool {
	if !l.move(closeBoth) {
		return false
	}
	l.reason = why
	return true
}

// steady reports whether both directions are open and healthy, as they are for
// nearly all of a connection's life.
func (l *lifecycle) steady() bool { return l.in == inOpen && l.out == outOpen && l.broken == nil }

// flowing reports whether messages are being read from the socket.
func (l *lifecycle) flowing() bool { return l.in == inOpen || l.in == inDraining }

func (l *lifecycle) closing() bool { return l.in == inDropped }

// accepting reports whether a message that is queued now can still reach the peer.
func (l *lifecycle) accepting() bool { return l.out == outOpen && l.broken == nil }
