package machine

import "sync/atomic"

// holds is the set of reasons for which input is stopped. While it is not
// empty the socket is not read, and no clock that blames the peer for its input
// runs.
type holds uint16

const (
	holdPaused       holds = 1 << iota // the application has called Pause
	holdForwarding                     // a destination of Forward is behind
	holdTasks                          // the most requests are being worked on
	holdUpgrade                        // TLS is about to start
	holdOutput                         // the peer is behind with its reading
	holdOutputBudget                   // all connections together have too much unsent
	holdMailbox                        // enough messages wait for a worker or for Receive
	holdInputBudget                    // there is no memory for more of a large message
	holdComputing                      // a worker has the Layers

	// byApplication are the holds that last for as long as the application likes.
	byApplication = holdPaused | holdForwarding | holdTasks

	// stopHandling are the holds under which no handler is given a message,
	// even one that is decoded already.
	stopHandling = byApplication | holdUpgrade | holdOutput | holdOutputBudget

	// stopDecoding are the holds under which bytes that were read stay undecoded.
	stopDecoding = stopHandling | holdMailbox
)

func (h holds) has(some holds) bool { return h&some != 0 }

func (h *holds) set(some holds, on bool) {
	if on {
		*h |= some
	} else {
		*h &^= some
	}
}

// Gate tells the loop, while it delivers messages outside the driver's lock,
// that something has changed.
type Gate struct{ bits atomic.Uint32 }

const (
	gateStopped uint32 = 1 << iota // delivery must stop before the next message
	gateLaneBlocked
)

// LaneBlocked reports whether messages may no longer join the [Lane].
func (g *Gate) LaneBlocked() bool { return g.bits.Load()&gateLaneBlocked != 0 }

func (g *Gate) set(stopped, laneBlocked bool) {
	var bits uint32
	if stopped {
		bits = gateStopped
	}
	if laneBlocked {
		bits |= gateLaneBlocked
	}
	if bits != g.bits.Load() { // a load is much cheaper than a store
		g.bits.Store(bits)
	}
}
