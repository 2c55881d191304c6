package machine

import (
	"math"
	"testing"
	"time"

	"github.com/framewire-go/framewire/codec"
	"github.com/framewire-go/framewire/internal/testkit/expect"
)

func TestCallbacksComeInOrder(t *testing.T) {
	withHandlers(t, func(t *testing.T, destination option) {
		c := newWorld(t, destination, halfOpen).accept(nil)
		withOnOpen(c)
		state := func() [3]bool { return [3]bool{c.m.Is(Opened), c.m.Is(Opening), c.m.Is(Usable)} }
		c.onOpen = func() error {
			expect.Equal(t, "opened, opening and usable in OnOpen", state(), [3]bool{true, true, false})
			expect.Equal(t, "Handling in OnOpen", c.m.Is(Handling), false)
			return nil
		}
		c.alarm("alarm", 0, 0)
		c.arriveLast("a\nb\n")
		expect.Equal(t, "opened, opening and usable at first", state(), [3]bool{false, true, false})
		c.handled("")
		c.start()
		c.handled("OnOpen alarm a b OnEnd")
		expect.Equal(t, "opened, opening and usable", state(), [3]bool{true, false, true})
	})
}

func TestOnOpenFails(t *testing.T) {
	withHandlers(t, func(t *testing.T, destination option) {
		c := newWorld(t, destination).accept(nil)
		withOnOpen(c)
		c.onOpen = func() error { return errApp }
		c.arrive("a\n")
		c.start().handled("OnOpen")
		c.ended(codec.ReasonApplication, errApp)
		expect.Equal(t, "Usable", c.m.Is(Usable), false)
	})
}

func TestOnOpenIsOwedEvenAfterAClose(t *testing.T) {
	c := newWorld(t, onWorkers).open(withOnOpen, slowWorkers)
	c.close()
	expect.Equal(t, "a report before OnOpen", c.reported, nil)
	c.work()
	c.handled("OnOpen")
	c.ended(codec.ReasonClosed)
}

func TestOneWorkerAtATime(t *testing.T) {
	c := newWorld(t, onWorkers).open(slowWorkers)
	c.before[Read] = func() { expect.Equal(t, "Handling while decoding", c.m.Is(Handling), false) }
	c.arrive("a\n")
	job := c.takeJob()
	c.arrive("b\n")
	c.alarm("alarm", 0, 0)
	c.did("Read Submit Read")
	c.close()
	expect.Equal(t, "a report during a callback", c.reported, nil)
	c.finishJob(job)
	c.handled("a")
	c.ended(codec.ReasonClosed)
	expect.Equal(t, "loans that ended", len(c.batches[0].expired), 1)
}

func TestAWorkerThatFindsNothingLeaves(t *testing.T) {
	c := newWorld(t, onWorkers).open(slowWorkers)
	c.arrive("a\n")
	c.pause()
	expect.Equal(t, "the job", c.takeJob(), Job{})
	c.resume()
	c.did("Read Submit Submit")
}

func TestAClaimedWorkerIsNotAskedFor(t *testing.T) {
	c := newWorld(t, onWorkers).accept(nil)
	withOnOpen(c)
	c.m.HandleWorker()
	c.start().did("Start Establish")
	c.submitted = true
	c.run()
	c.handled("OnOpen")
}

func TestReceive(t *testing.T) {
	c := newWorld(t, toReceiver).open()
	state := func() [2]bool { return [2]bool{c.m.Is(Receivable), c.m.calls.Receiving()} }
	expect.Equal(t, "Receive", c.receive(), "")
	expect.Equal(t, "receivable and receiving", state(), [2]bool{false, true})
	c.change(c.m.HandleReceiverGone)
	expect.Equal(t, "receivable and receiving", state(), [2]bool{false, false})
	c.receive()
	c.arrive("a\nb\nc\n")
	expect.Equal(t, "receivable and receiving", state(), [2]bool{true, true})
	expect.Equal(t, "Receive", c.receive(), "a")
	expect.Equal(t, "receivable and receiving", state(), [2]bool{false, false})
	expect.Equal(t, "loans that ended", len(c.batches[0].expired), 0)

	c.awaitDestinations(1)
	expect.Equal(t, "Receive while a destination is behind", c.receive(), "")
	expect.Equal(t, "loans that ended", len(c.batches[0].expired), 1)
	c.awaitDestinations(-1)
	expect.Equal(t, "Receive", c.receive(), "b")
	c.close()
	expect.Equal(t, "Receive after Close", c.receive(), "(closed)")
	expect.Equal(t, "receivable and receiving", state(), [2]bool{false, false})
	c.did("Read CloseFrame Shut Report")
}

func TestAlarmsRing(t *testing.T) {
	withHandlers(t, func(t *testing.T, destination option) {
		c := newWorld(t, destination).open()
		c.alarm("never", math.MaxInt64, 0)
		c.alarm("once", 3*time.Second, 0)
		beat := c.alarm("beat", 2*time.Second, 2*time.Second)
		c.alarm("past", math.MinInt64, 0)
		c.handled("past")
		c.pause()
		c.pass(2*time.Second - 1)
		c.handled("")
		c.pass(2*time.Second + 1)
		c.handled("beat once beat")
		c.change(func() { c.m.HandleAlarmStopped(beat) })
		c.pass(4 * time.Second)
		c.alarm("too late", time.Second, 0)
		c.close()
		c.pass(time.Minute)
		c.handled("")
	})
}

func TestAClosingConnectionKeepsNoAlarm(t *testing.T) {
	c := newWorld(t).open()
	c.close()
	c.alarm("a", 0, 0)
	expect.Equal(t, "the next alarm", c.m.calls.NextAlarm(), Never)
}

func TestAnAlarmThatIsAlwaysDueTakesTurnsWithMessages(t *testing.T) {
	c := newWorld(t, onWorkers).open(slowWorkers)
	c.arrive("a\nb\n")
	c.alarm("beat", 0, 1)
	for range 6 {
		c.work()
		c.now++
		c.change(func() {})
	}
	c.handled("beat a beat b beat beat")
}

func TestAWorkerStaysOnlyWhileThereIsAJob(t *testing.T) {
	c := newWorld(t, onWorkers).open(slowWorkers)
	c.arrive("a\nb\n")
	for _, stays := range []bool{true, false} {
		c.work()
		expect.Equal(t, "the worker stays", c.submitted, stays)
	}
	c.did("Read Submit")
}

func TestReceiveDoesNotSkipToTheEndDuringAHold(t *testing.T) {
	for name, hold := range map[string]func(*link) (release func()){
		"Forward": func(c *link) func() { c.awaitDestinations(1); return func() { c.awaitDestinations(-1) } },
		"tasks":   func(c *link) func() { return c.task("", false) },
	} {
		c := newWorld(t, toReceiver, maxInFlight(1)).open()
		c.arrive("a\n")
		var release func()
		c.before[Read] = func() { release = hold(c) }
		c.arriveLast("")
		expect.Equal(t, "Receive during "+name, c.receive(), "")
		release()
		expect.Equal(t, "Receive", c.receive(), "a")
	}
}

func TestAnAlarmThatCannotRingWakesNobody(t *testing.T) {
	for name, prepare := range map[string]func(*world) *link{
		"before OnOpen":     func(w *world) *link { return w.shaking() },
		"behind a callback": func(w *world) *link { c := w.open(slowWorkers); c.arrive("a\n"); return c },
	} {
		c := prepare(newWorld(t, onWorkers))
		c.alarm("a", time.Second, 0)
		c.turns = 0
		c.pass(2 * time.Second)
		expect.Equal(t, "turns "+name, c.turns, 0)
	}
}
