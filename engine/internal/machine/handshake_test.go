package machine

import (
	"io"
	"testing"
	"time"

	"github.com/framewire-go/framewire/codec"
	"github.com/framewire-go/framewire/engine/internal/machine/input"
	"github.com/framewire-go/framewire/engine/internal/machine/output"
	"github.com/framewire-go/framewire/internal/testkit/expect"
)

// shaking returns a connection that waits for the peer's greeting.
func (w *world) shaking(setups ...func(*link)) *link {
	c := w.accept(nil)
	for _, setup := range append(setups, layered) {
		setup(c)
	}
	c.start().did("Start")
	return c
}

func TestAHandshake(t *testing.T) {
	c := newWorld(t).shaking(slowWorkers, echoing)
	c.send("early")
	c.arrive("h")
	c.arrive("i;a\n;")
	c.did("Read Read Compute")
	c.arrive("b\n;")
	c.did("")
	c.change(c.m.HandleComputeBegan)
	c.compute(nil)
	c.handled("a b")
	c.wrote("ok;[earlya\n][b\n]")
	expect.Equal(t, "Usable without OnOpen", c.m.Is(Usable), true)
	expect.Equal(t, "pauses", c.pauses, 0)
}

func TestAHandshakeGoesOnDuringAPause(t *testing.T) {
	c := newWorld(t).shaking()
	c.pause()
	c.arrive("hi;a\n;")
	c.wrote("ok;")
	c.handled("")
}

func TestAHandshakeFails(t *testing.T) {
	for name, test := range map[string]struct {
		side   option
		peer   func(*link)
		reason codec.Reason
		cause  error
	}{
		"malformed":           {onLoop, func(c *link) { c.arrive("#") }, codec.ReasonHandshakeFailed, errMalformed},
		"a goodbye":           {onLoop, func(c *link) { c.arrive("$") }, codec.ReasonPeerClosed, codec.ErrPeerClosed},
		"a probe":             {onLoop, func(c *link) { c.arriveLast("") }, codec.ReasonHandshakeFailed, ErrNeverSpoke},
		"a probe that resets": {onLoop, func(c *link) { c.reset("") }, codec.ReasonHandshakeFailed, ErrNeverSpoke},
		"the peer leaves":     {onLoop, func(c *link) { c.arriveLast("h") }, codec.ReasonHandshakeFailed, errLeftHandshake},
		"the peer resets":     {onLoop, func(c *link) { c.reset("h") }, codec.ReasonNetwork, errReset},
		"a server leaves":     {asClient, func(c *link) { c.arriveLast("") }, codec.ReasonHandshakeFailed, errLeftHandshake},
		"on the worker": {onLoop, func(c *link) {
			c.slowWorkers = true
			c.arrive("hi;")
			c.compute(&Failure{codec.ReasonHandshakeFailed, errApp})
		}, codec.ReasonHandshakeFailed, errApp},
		"closed with output queued": {onLoop, func(c *link) { c.send("secret"); c.close() }, codec.ReasonHandshakeFailed, errUnsecured},
	} {
		t.Run(name, func(t *testing.T) {
			c := newWorld(t, test.side, halfOpen).shaking(withOnOpen)
			test.peer(c)
			c.ended(test.reason, test.cause)
			c.handled("")
			expect.Equal(t, "Opened", c.m.Is(Opened), false)
		})
	}
}

func TestTheEndOfTheStreamWaitsForTheWorker(t *testing.T) {
	c := newWorld(t).shaking()
	c.m.BeginTurn(true, false)
	expect.Equal(t, "the action", c.m.PollAction(&c.scratch), Read)
	it := input.Intake{Bytes: copy(c.m.In.Room(&c.scratch.In, &c.m.Layers), "hi;a\n;"), SocketErr: io.EOF}
	c.m.In.Filled(&c.scratch.In, &c.m.Layers, &it, c.m.Wire(), nil)
	c.m.HandleInput(&c.scratch, &it)
	c.take(0)
	c.handled("a")
	c.ended(codec.ReasonPeerClosed)
}

func TestACloseWaitsForTheWorkerThatHasTheLayers(t *testing.T) {
	c := newWorld(t).shaking(slowWorkers)
	c.arrive("hi;a")
	c.close()
	c.did("Read Compute")
	held, _ := c.m.Layers.Held()
	expect.Equal(t, "input left with the Layers", held, 1)
	c.compute(nil)
	c.did("CloseFrame Write Shut Report")
}

func TestARefusedConnectionOnlySaysSo(t *testing.T) {
	c := newWorld(t).accept(&Failure{Reason: codec.ReasonRefused})
	layered(c)
	c.arrive("hi;")
	c.start().wrote("<refused>")
	c.ended(codec.ReasonRefused)
}

func TestACloseEndsTheWaitForTheSocket(t *testing.T) {
	c := newWorld(t).accept(nil)
	c.close()
	c.did("Close")
	c.start().did("CloseFrame Report")
	c.ended(codec.ReasonClosed, nil)

	c = c.accept(nil)
	c.send("lost")
	c.close()
	c.start().ended(codec.ReasonHandshakeFailed, errUnsecured)
}

func TestMessagesWaitForALayersHold(t *testing.T) {
	hold := func(c *link) { c.agreed.Hold = time.Second }
	w := newWorld(t)
	c := w.open(hold)
	c.send("a")
	c.pass(time.Second - 1)
	c.wrote("")
	c.pass(1)
	c.wrote("a")

	c = w.open(hold, echoing)
	c.send("a")
	c.arrive("b\n")
	c.wrote("ab\n")

	c = w.shaking(hold)
	c.send("a")
	c.arrive("hi;b;") // the peer has spoken already
	c.wrote("ok;[a]")

	c = w.open(hold)
	c.send("a")
	c.reset("")
	c.ended(codec.ReasonNetwork)
}

// upgrading has the handler answer "go" in plaintext, start TLS and send under it.
func upgrading(c *link) {
	c.onMessage = func(string) error {
		c.onMessage = nil
		layered(c)
		c.send("go")
		c.startTLS()
		expect.Equal(c.t, "a second StartTLS", c.m.Refusal(LastPlaintext, 0), TooLate)
		c.send("secret")
		return nil
	}
}

func TestStartTLS(t *testing.T) {
	withHandlers(t, func(t *testing.T, destination option) {
		withAndWithoutCork(t, func(t *testing.T, setup func(*link)) {
			c := newWorld(t, destination).open(setup, withOnOpen, upgrading)
			c.pass(handshakeTime)
			c.arrive("starttls\n")
			c.wrote("go")
			c.pass(handshakeTime - 1)
			c.arrive("hi;a\n;")
			c.wrote("ok;[secret]")
			c.handled("OnOpen starttls a")
		})
	})
}

func TestStartTLSKeepsPlaintextAndSecretOutputApart(t *testing.T) {
	c := newWorld(t).open(notReading, func(c *link) { c.agreed.Hold = time.Second })
	plaintext, secret := text(chunkSize), text(chunkSize)+"s"
	layered(c)
	c.queue(Unpaced, plaintext)
	c.queue(LastPlaintext, plaintext)
	c.queue(Unpaced, secret)
	c.queue(Unpaced, "t")
	c.take(Unlimited)
	c.wrote(plaintext + plaintext)
	c.arrive("hi;")
	c.wrote("ok;[" + secret + "][t]")
}

func TestStartTLSRefusesInputSentAhead(t *testing.T) {
	withHandlers(t, func(t *testing.T, destination option) {
		for _, ahead := range []string{"injected\n", "i"} {
			c := newWorld(t, destination).open(upgrading)
			c.onMessage = func(string) error {
				c.send("go")
				c.startTLS()
				c.try("secret")
				return nil
			}
			c.arrive("starttls\n" + ahead)
			c.handled("starttls")
			c.wrote("go")
			c.ended(codec.ReasonHandshakeFailed, errSentAhead)
		}
	})
}

func TestStartTLSClosesIfTheInputEndsWhileItsGoAheadIsEncoded(t *testing.T) {
	c := newWorld(t).open(upgrading, uncorked)
	c.onMessage = func(string) error {
		c.m.HandleEncoding()
		c.m.HandleDrain()
		c.m.HandleEncoded()
		c.m.HandleSend(&output.Message{Rest: []byte("go")}, LastPlaintext)
		c.reconsider()
		return nil
	}
	c.arrive("starttls\ninjected\n")
	c.handled("starttls")
	c.pass(closeTime)
	c.ended(codec.ReasonHandshakeFailed, errEndedBeforeTLS)
}

func TestStartTLSRefusesMessagesThatWaitForReceive(t *testing.T) {
	c := newWorld(t, toReceiver).open()
	c.arrive("starttls\ninjected\n")
	c.receive()
	c.startTLS()
	expect.Equal(t, "Receive", c.receive(), "(handshake_failed)")
}

func TestStartTLSReadsWhatTheSocketStillHolds(t *testing.T) {
	c := newWorld(t).open(upgrading)
	c.arrive(text(readSize-1) + "\nhi;")
	c.wrote("gook;[secret]")
}

func TestAHandshakeDoesNotKeepTheLoopsStorage(t *testing.T) {
	c := newWorld(t).open()
	layered(c)
	c.onMessage = func(string) error { c.startTLS(); c.send("secret"); return nil }
	c.arrive("starttls\n")
	expect.Equal(t, "storage for the waiting message", c.m.Audit().Output.Storage, 256)
}

func TestCloseWriteWaitsForTheHandshake(t *testing.T) {
	c := newWorld(t).shaking()
	c.change(c.m.HandleCloseWrite)
	c.did("")
	c.arrive("hi;")
	c.wrote("ok;<closed>")
}

func TestAHandshakeIsNotTimedWhileItWaitsForMemory(t *testing.T) {
	w := newWorld(t, inputBudget(1))
	hoarder, c := w.holding(), w.shaking()
	c.arrive(text(500))
	for waited := time.Duration(0); waited < 2*w.config.HandshakeTimeout; waited += stallTime - 1 {
		w.pass(stallTime - 1)
		hoarder.arrive(text(minProgress))
	}
	c.isOpen()
	hoarder.close()
	c.endsAfter(w.config.HandshakeTimeout, codec.ReasonHandshakeTimeout)
}

// A wrapped socket is read from the moment it is ready, so the news of a reset can
// overtake the news that it is ready.
func TestAResetBeforeTheStartIsLikeAnyOther(t *testing.T) {
	c := newWorld(t).accept(nil)
	c.reset("a\n")
	c.start().handled("a")
	c.ended(codec.ReasonNetwork, errReset)

	c = newWorld(t).accept(nil)
	layered(c)
	c.reset("")
	c.start().ended(codec.ReasonHandshakeFailed, ErrNeverSpoke)
}

func TestTheLastPlaintextDoesNotWaitForALayersHold(t *testing.T) {
	c := newWorld(t).open(func(c *link) { c.agreed.Hold = time.Second })
	layered(c)
	c.send("go")
	c.startTLS()
	c.wrote("go")
	expect.Equal(t, "messages still wait", c.m.muted(), false)
}
