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
	taskCalled       = mark.New("a task calls on its own connection")
	handlerAnswered  = mark.New("a handler's Call is answered while requests wait behind it")
	pausedAnswered   = mark.New("a Call is answered during a pause, while requests wait")
	answeredInOrder  = mark.New("an answer in order follows that of a call which was given up")
	proxyAnswered    = mark.New("the answer to a call fills a place")
	proxiedBeside    = mark.New("a Server and a Client on its loops pass a request on")
	taskClosed       = mark.New("a task waits in Close for the flush of its own connection")
	callsLimited     = mark.New("a call is refused for MaxCalls")
	lockstepRefused  = mark.New("a handler's Call is refused under Lockstep")
	workerShared     = mark.New("a connection waits for a worker that another keeps busy")
	leftHandshake    = mark.New("a handshake's computation is given up because the peer has left")
	placeGivenUp     = mark.New("a connection stops waiting for a place after its peer's final close")
	subscriberClosed = mark.New("a topic closes a subscriber that is behind")
	messageLeftOut   = mark.New("a topic leaves a message out for a subscriber that is behind")
	causeKept        = mark.New("work fails with the error of its context, and the close names the first cause")
)

func reachIf(m *mark.Mark, reached bool) {
	if reached {
		m.Reach()
	}
}
