package machine

import (
	"io"
	"testing"
	"time"

	"github.com/framewire-go/framewire/codec"
	"github.com/framewire-go/framewire/engine/internal/machine/callback"
	"github.com/framewire-go/framewire/internal/testkit/expect"
)

const readTime = 40 * time.Second

func withReadTimeout(c *Config) { c.ReadTimeout = readTime }

// Each scenario starts a second after the connection opened, and returns with the
// connection exactly "after" away from its end.
func TestTimeouts(t *testing.T) {
	const s = time.Second
	for _, test := range []struct {
		name   string
		config option
		script func(*link)
		after  time.Duration
		reason codec.Reason
	}{
		{"idle", onLoop, func(*link) {}, idleTime - s, codec.ReasonIdleTimeout},
		{"idle after input", onLoop, func(c *link) { c.arrive("\n") }, idleTime, codec.ReasonIdleTimeout},
		{"idle after a Send", onLoop, func(c *link) { c.send("a") }, idleTime, codec.ReasonIdleTimeout},
		{"idle after a slow handler", onLoop, func(c *link) {
			c.onMessage = func(string) error { c.now += 2 * idleTime; return nil }
			c.arrive("a\n")
		}, idleTime, codec.ReasonIdleTimeout},
		{"idle after a slow worker", onWorkers, func(c *link) {
			c.slowWorkers = true
			c.arrive("a\n")
			c.pass(2 * idleTime)
			job := c.takeJob()
			c.pass(2 * idleTime)
			c.finishJob(job)
		}, idleTime, codec.ReasonIdleTimeout},
		{"idle after a message that was read long ago", onLoop, func(c *link) {
			c.arrive("a,")
			c.pass(s)
			c.change(func() { c.m.HandleDecoder(false) })
		}, idleTime, codec.ReasonIdleTimeout},
		{"idle after a slow task", onLoop, func(c *link) {
			finish := c.task("", false)
			c.pass(2 * idleTime)
			finish()
		}, idleTime, codec.ReasonIdleTimeout},
		{"idle after a pause", onLoop, func(c *link) { c.pause(); c.pass(2 * idleTime); c.resume() }, idleTime, codec.ReasonIdleTimeout},
		{"idle after a slow download", onLoop, func(c *link) {
			c.window = 0
			c.send(text(10))
			for range 10 {
				c.pass(writeTime - 1)
				c.take(1)
			}
		}, idleTime, codec.ReasonIdleTimeout},
		{"idle in spite of alarms", onLoop, func(c *link) { c.alarm("a", 50*s, 50*s) }, idleTime - s, codec.ReasonIdleTimeout},
		{"idle in spite of pings", onLoop, func(c *link) { c.control("ping"); c.run() }, idleTime - s, codec.ReasonIdleTimeout},
		{"idle while half open", halfOpen, func(c *link) { c.arriveLast("") }, idleTime, codec.ReasonIdleTimeout},
		{"idle while half open, after a pause", halfOpen, func(c *link) {
			c.arriveLast("")
			c.pause()
			c.pass(2 * idleTime)
			c.resume()
		}, idleTime, codec.ReasonIdleTimeout},
		{"idle by the connection's own limit", onLoop, func(c *link) { c.change(func() { c.m.SetIdleTimeout(5 * s) }) }, 4 * s, codec.ReasonIdleTimeout},

		{"read", withReadTimeout, func(c *link) { c.send("a"); c.alarm("a", 0, 0) }, readTime - s, codec.ReasonReadTimeout},
		{"read after input", withReadTimeout, func(c *link) { c.arrive("a") }, readTime, codec.ReasonReadTimeout},
		{"read across a pause", withReadTimeout, func(c *link) { c.pause(); c.pass(2 * readTime); c.resume() }, readTime - s, codec.ReasonReadTimeout},
		{"read by the connection's own limit", onLoop, func(c *link) { c.change(func() { c.m.SetReadTimeout(5 * s) }) }, 4 * s, codec.ReasonReadTimeout},

		{"message", onLoop, func(c *link) { c.arrive("a") }, messageTime, codec.ReasonMessageTimeout},
		{"message that drips", onLoop, func(c *link) { c.arrive("a"); c.pass(s); c.arrive("b") }, messageTime - s, codec.ReasonMessageTimeout},
		{"message that drips in parts", onLoop, func(c *link) { c.arrive("+a\n"); c.pass(s); c.arrive("+b\n") }, messageTime - s, codec.ReasonMessageTimeout},
		{"message behind another", onLoop, func(c *link) { c.arrive("a"); c.pass(s); c.arrive("\nb") }, messageTime, codec.ReasonMessageTimeout},
		{"message in parts behind another", onLoop, func(c *link) { c.arrive("a"); c.pass(s); c.arrive("\n+b\n") }, messageTime, codec.ReasonMessageTimeout},
		{"message behind housekeeping", onLoop, func(c *link) { c.arrive("?"); c.pass(s); c.arrive("\nb") }, messageTime, codec.ReasonMessageTimeout},
		{"message behind housekeeping, with no Expander", onLoop, func(c *link) {
			c.m.In.SetExpansion(nil)
			c.arrive("?")
			c.pass(s)
			c.arrive("\nb")
		}, messageTime, codec.ReasonMessageTimeout},
		{"message across two holds", onLoop, func(c *link) {
			c.arrive("a")
			c.pass(s)
			c.pause()
			c.pass(messageTime)
			c.awaitDestinations(1)
			c.resume()
			c.pass(messageTime)
			c.awaitDestinations(-1)
		}, messageTime - s, codec.ReasonMessageTimeout},
		{"message across our backlog", onLoop, func(c *link) {
			c.arrive("a")
			c.pass(s)
			c.window = 0
			c.send(text(highWater))
			c.pass(5 * s)
			c.take(Unlimited)
		}, messageTime - s, codec.ReasonMessageTimeout},

		{"write", onLoop, func(c *link) { c.window = 0; c.send("a"); c.pass(s); c.send("b"); c.arrive("c\n") }, writeTime - s, codec.ReasonWriteTimeout},
		{"write after progress", onLoop, func(c *link) { c.window = 0; c.send("ab"); c.pass(s); c.take(1) }, writeTime, codec.ReasonWriteTimeout},
		{"write after progress that the kernel did not report", onLoop, func(c *link) {
			c.window = 0
			c.send("ab")
			c.window = 1
			c.pass(writeTime)
		}, writeTime, codec.ReasonWriteTimeout},
		{"write during a pause", onLoop, func(c *link) { c.window = 0; c.pause(); c.send("a") }, writeTime, codec.ReasonWriteTimeout},
		{"close", onLoop, func(c *link) { c.window = 0; c.send("ab"); c.close(); c.pass(s); c.take(1) }, closeTime - s, codec.ReasonWriteTimeout},

		{"broken and paused", onLoop, func(c *link) { c.pause(); c.pass(s); c.reset("a\n"); c.pass(s); c.pause() }, closeTime - s, codec.ReasonNetwork},
		{"broken, and paused again by each message", onLoop, func(c *link) {
			c.onMessage = func(string) error { c.pause(); return nil }
			c.reset("a\nb\nc\n")
			c.pass(closeTime - 1)
			c.resume()
		}, closeTime, codec.ReasonNetwork},
		{"broken, and paused later", onLoop, func(c *link) {
			c.awaitDestinations(1)
			c.reset("a\n")
			c.pass(2 * closeTime)
			c.pause()
		}, closeTime, codec.ReasonNetwork},
		{"broken with no input at all", onLoop, func(c *link) { c.change(func() { c.m.HandleFailure(errReset) }) }, quietTime, codec.ReasonNetwork},
		{"broken with no end of input", onLoop, func(c *link) {
			c.change(func() { c.m.HandleFailure(errReset) })
			c.pass(quietTime - 1)
			c.arrive("a")
		}, quietTime, codec.ReasonNetwork},
	} {
		t.Run(test.name, func(t *testing.T) {
			c := newWorld(t, test.config).open(expanding)
			c.pass(s)
			test.script(c)
			c.endsAfter(test.after, test.reason)
		})
	}
}

func TestAWriteTimeoutResets(t *testing.T) {
	c := newWorld(t).open(notReading)
	c.send("a")
	c.pass(writeTime)
	c.wasReset(true)
}

func TestARefusalIsGivenTheTimeOfAClose(t *testing.T) {
	c := newWorld(t).accept(&Failure{Reason: codec.ReasonRefused})
	layered(c)
	notReading(c)
	c.start().endsAfter(closeTime, codec.ReasonRefused)
}

func TestAPeerThatIsBehindIsNotIdle(t *testing.T) {
	c := newWorld(t, func(c *Config) { c.IdleTimeout = time.Second }).open(notReading)
	c.send("a")
	c.endsAfter(writeTime, codec.ReasonWriteTimeout)
}

func TestASlowOnOpenIsNotIdleness(t *testing.T) {
	c := newWorld(t, onWorkers).open(withOnOpen, slowWorkers)
	c.pass(2 * idleTime)
	c.work()
	c.endsAfter(idleTime, codec.ReasonIdleTimeout)
}

func TestASlowAlarmIsIdleness(t *testing.T) {
	c := newWorld(t, onWorkers).open(slowWorkers)
	c.alarm("a", 0, 0)
	job := c.takeJob()
	c.pass(idleTime)
	c.finishJob(job)
	c.ended(codec.ReasonIdleTimeout)
}

func TestThePeerIsNotBlamedForABusyLoop(t *testing.T) {
	t.Run("that has not seen its input", func(t *testing.T) {
		c := newWorld(t).open()
		c.arrive("a")
		c.incoming = "\n"
		c.pass(messageTime)
		c.handled("a")
		c.isOpen()
	})
	t.Run("that has not decoded its input", func(t *testing.T) {
		c := newWorld(t).open()
		c.onMessage = func(string) error { c.send(text(chunkSize)); c.now += idleTime; return nil }
		c.arrive("a\nb\nc\n")
		c.handled("a b c")
		c.isOpen()
	})
	t.Run("that has not seen the end of the stream", func(t *testing.T) {
		c := newWorld(t).open()
		c.inputErr, c.readable = io.EOF, true
		c.pass(idleTime)
		c.ended(codec.ReasonPeerClosed)
	})
	t.Run("that has not seen it read", func(t *testing.T) {
		c := newWorld(t).open(notReading)
		c.send("a")
		c.onMessage = func(string) error { c.now += writeTime; c.window = 1; return nil }
		c.arrive("a\n")
		c.pass(0)
		c.wrote("a")
		c.isOpen()
	})
	t.Run("that has not written a message", func(t *testing.T) {
		c := newWorld(t).open()
		c.now += idleTime
		c.send("a")
		c.endsAfter(idleTime, codec.ReasonIdleTimeout)
	})
}

func TestTheHandshakeTimeout(t *testing.T) {
	w := newWorld(t)
	c := w.shaking()
	c.pass(time.Second)
	c.arrive("h")
	c.endsAfter(handshakeTime-time.Second, codec.ReasonHandshakeTimeout)

	c = w.accept(nil) // a wrapper of the socket never gets ready
	c.run()
	c.pass(handshakeTime)
	c.wasReset(false)
	c.start().ended(codec.ReasonHandshakeTimeout)

	c = w.shaking(slowWorkers)
	c.pass(time.Second)
	c.arrive("hi;")
	c.pass(2 * handshakeTime) // no worker is free, which is not the peer's fault
	c.change(c.m.HandleComputeBegan)
	c.pass(handshakeTime - time.Second - 1)
	c.isOpen()
	c.pass(1)
	c.compute(nil)
	c.ended(codec.ReasonHandshakeTimeout)

	c = w.shaking()
	c.pass(handshakeTime - 1)
	c.arrive("hi;")
	c.endsAfter(idleTime, codec.ReasonIdleTimeout)
}

func TestAWorkerThatSendsIntoAResetIsToldInTime(t *testing.T) {
	c := newWorld(t, onWorkers).open(slowWorkers)
	c.reset("a\nb\nc\n")
	job := c.takeJob()
	c.pass(2 * closeTime) // slow, but it sends nothing
	c.finishJob(job)
	job = c.takeJob()
	c.send("in vain")
	c.finishJob(job)
	c.pass(2 * closeTime) // waiting for a worker
	job = c.takeJob()
	expect.Equal(t, "the job", job.Kind, callback.OnMessage)
	c.arrive("")
	c.finishJob(job)
	c.handled("a b c")

	c = c.open(slowWorkers)
	c.reset("a\nb\n")
	job = c.takeJob()
	c.send("in vain")
	c.pass(closeTime - 1)
	c.send("in vain")
	c.pass(1)
	expect.Equal(t, "Send", c.try("in vain"), Closed)
	c.finishJob(job)
}

func TestKeepAlive(t *testing.T) {
	pingsAfter := func(c *link, d time.Duration) {
		c.t.Helper()
		c.written = ""
		c.pass(d - 1)
		c.wrote("")
		c.pass(1)
		c.wrote("ping\n")
	}
	c := newWorld(t).open(withPings)
	pingsAfter(c, keepAlive)
	pingsAfter(c, keepAlive)

	c.pass(time.Second)
	c.send("a") // the peer is still quiet
	pingsAfter(c, keepAlive-time.Second)
	c.pass(time.Second)
	c.arrive("a\n") // we are still quiet
	pingsAfter(c, keepAlive-time.Second)
	c.pass(time.Second)
	c.send("a")
	c.arrive("a\n")
	pingsAfter(c, keepAlive)

	c.pass(time.Second)
	c.onMessage = func(string) error { c.scratch.Out.Cork.Commit(); return nil } // as a direct write does
	c.arrive("a\n")
	pingsAfter(c, keepAlive)
	c.pass(time.Second)
	c.onMessage = nil
	c.arrive("a\n")
	pingsAfter(c, keepAlive-time.Second)

	c.change(c.m.HandleCloseWrite)
	c.actions = nil
	c.pass(2 * keepAlive)
	c.did("")
}

func TestACodecThatDoesNotPingIsAskedOnce(t *testing.T) {
	c := newWorld(t).open(withPings)
	c.ping = ""
	c.pass(3 * keepAlive)
	c.did("Ping")
}

func TestOnlyAHalfOpenConnectionIsIdleAfterItsInputHasEnded(t *testing.T) {
	c := newWorld(t, onWorkers).open(slowWorkers)
	c.alarm("slow", 0, 0)
	job := c.takeJob()
	c.arriveLast("")
	c.pass(2 * idleTime)
	c.finishJob(job)
	c.ended(codec.ReasonPeerClosed)
}
