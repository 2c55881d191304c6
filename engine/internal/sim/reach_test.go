package sim_test

import "github.com/framewire-go/framewire/internal/mark"

// These marks are for what the scripts must bring about, where the engine has no path of
// its own to mark. TestSimulation treats them like the engine's.
var (
	steadyReaderLags = mark.New("a steady reader keeps output waiting for longer than a stall takes")
	openedByProxy    = mark.New("a connection opens behind a PROXY header")
	openedBySelect   = mark.New("a connection opens with the second protocol of Select")
	openedWrapped    = mark.New("a wrapped connection opens")
	requestInflated  = mark.New("a Codec inflates a request")
	requestFinished  = mark.New("the end of the stream completes a request")
	encoderChanged   = mark.New("a peer hears a message from the Codec of SetEncoder")
)

func reachIf(m *mark.Mark, reached bool) {
	if reached {
		m.Reach()
	}
}
