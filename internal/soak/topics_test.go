//go:build linux && !race

package soak

// Messages are published in rounds, and a round begins only when every healthy
// subscriber has heard the one before. So a busy machine lowers the rate, and
// cannot make a healthy subscriber into a slow one.

import (
	"flag"
	"slices"
	"syscall"
	"testing"
	"time"

	"github.com/framewire-go/framewire/codec"
	"github.com/framewire-go/framewire/engine"
	"github.com/framewire-go/framewire/internal/testkit/testenv"
)

var (
	topicsTime        = flag.Duration("topics.time", 0, "how long to publish under each policy; zero runs a few subscribers until some have fallen behind")
	topicsSubscribers = flag.Int("topics.subscribers", 10_000, "how many subscribe, with -topics.time; at least 20")
	topicsRate        = flag.Int("topics.rate", 10, "messages published in a second, with -topics.time")
)

const roundPosts = 5

// fanOut is the size of one run.
type fanOut struct {
	subscribers                      int
	duration, interval, writeTimeout time.Duration // the interval is between rounds
}

func TestManySubscribers(t *testing.T) {
	if settings, isChild := childSettings[publisherSettings](t); isChild {
		servePosts(t, settings)
		return
	}
	f := fanOut{subscribers: 60, interval: time.Millisecond, writeTimeout: 300 * time.Millisecond}
	if *topicsTime > 0 {
		interval := roundPosts * time.Second / time.Duration(*topicsRate)
		// A stalled subscriber reaches the backlog in about half of the timeout.
		f = fanOut{*topicsSubscribers, *topicsTime, interval, 30 * interval}
	}
	var limit syscall.Rlimit
	if check(t, syscall.Getrlimit(syscall.RLIMIT_NOFILE, &limit)); limit.Cur < uint64(f.subscribers*11/10+100) {
		t.Fatalf("%d subscribers need a higher descriptor limit than %d", f.subscribers, limit.Cur)
	}
	t.Run("CloseSlow", func(t *testing.T) { f.run(t, engine.CloseSlow) })
	t.Run("DropMessages", func(t *testing.T) { f.run(t, engine.DropMessages) })
	t.Run("KeepLatest", func(t *testing.T) { f.run(t, engine.KeepLatest) })
}

func (f fanOut) run(t *testing.T, policy engine.SlowPolicy) {
	ask := startChild[publisherSettings, publisherReport](t, publisherSettings{policy, f.writeTimeout})
	a := gather(t, ask(0).Addr, policy, f.subscribers)
	testenv.Eventually(t, "all to join", func() bool { return ask(0).Subscribers == f.subscribers })

	began := time.Now()
	rounds, peakHeld := f.publish(t, a, ask)
	took := time.Since(began)

	a.release(t, healthy)
	a.release(t, slow)
	for end := time.Now().Add(f.writeTimeout + testenv.Patience); len(ask(0).StalledUnsent) > 0; time.Sleep(f.interval) {
		if time.Now().After(end) {
			t.Fatal("stalled subscribers have outlasted the write timeout")
		}
	}
	a.release(t, stalled)
	testenv.Eventually(t, "HeldOutput to return to zero with all connected", func() bool { return ask(0).Stats.HeldOutput == 0 })
	a.leave(nil)
	awaitNoConnections(t, "the server", func() engine.Stats { return ask(0).Stats })

	last, published := ask(0), a.published.Load()
	t.Logf("%d messages of %d bytes published to %d subscribers in %v, %.1f a second",
		published, postSize, f.subscribers, took.Round(time.Millisecond), float64(published)/took.Seconds())
	t.Logf("%d sent by Publish, %d dropped", last.Sent, last.Stats.Dropped)
	t.Logf("a round of %d reached every healthy subscriber in: %s", roundPosts, spread(rounds))
	t.Logf("peak HeldOutput %.1f MiB, and %d bytes at the end; peak resident memory %.1f MiB",
		inMiB(peakHeld), last.Stats.HeldOutput, inMiB(last.PeakRSS))
	for _, k := range []kind{healthy, slow, stalled} {
		f.checkCloses(t, a, k, last.Closes[k])
	}
	if last.Stats.Dropped != last.ClosedDropped || (last.Stats.Dropped == 0) != (policy == engine.CloseSlow) {
		t.Errorf("Stats.Dropped is %d, and Conn.Dropped adds up to %d", last.Stats.Dropped, last.ClosedDropped)
	}
	if peakHeld == 0 || last.Stats.HeldOutput != 0 || last.Subscribers != 0 {
		t.Errorf("HeldOutput peaked at %d and ended at %d, and %d subscribers are left", peakHeld, last.Stats.HeldOutput, last.Subscribers)
	}
}

// publish runs for f.duration and at least a cycle, and on until a good moment to stop. It
// returns how long each round took, and the most output that was held between rounds.
func (f fanOut) publish(t *testing.T, a *audience, ask func(int) publisherReport) (rounds []time.Duration, peakHeld int) {
	tick := time.NewTicker(f.interval)
	defer tick.Stop()
	var last publisherReport
	for end := time.Now().Add(f.duration); ; <-tick.C {
		a.beginRound()
		began, previous := time.Now(), last
		last = ask(roundPosts)
		a.await(t, "the healthy subscribers to hear a round", a.roundHeard)
		rounds, peakHeld = append(rounds, time.Since(began)), max(peakHeld, last.Stats.HeldOutput)
		switch over := time.Since(end); {
		case over > 0 && len(rounds) > cycleRounds && isUnderPressure(a.policy, previous, last):
			return rounds, peakHeld
		case over > 2*f.writeTimeout+testenv.Patience:
			t.Fatalf("no slow subscriber is falling behind: %+v", last)
		}
	}
}

// isUnderPressure reports whether slow subscribers have fallen behind, and stopping now
// would test the most. Under CloseSlow, that leaves a stalled one short of the backlog,
// for the write timeout to close. Otherwise a slow one is behind at the last message.
func isUnderPressure(policy engine.SlowPolicy, previous, last publisherReport) bool {
	if policy != engine.CloseSlow {
		return last.SlowDropped > previous.SlowDropped
	}
	halfway := func(unsent int64) bool { return unsent > topicBacklog/4 && unsent < topicBacklog*3/4 }
	return last.Closes[slow][codec.ReasonSlowConsumer] > 0 && slices.ContainsFunc(last.StalledUnsent, halfway)
}

// checkCloses compares the server's reasons with what the subscribers of one kind saw.
func (f fanOut) checkCloses(t *testing.T, a *audience, k kind, closes map[codec.Reason]int) {
	heard, cutOff := 0, 0
	for _, s := range a.groups[k].members {
		heard, cutOff = heard+s.heard, cutOff+s.cutOff
	}
	t.Logf("%5d %-7s: %9d messages delivered, %5d dialled again, closes %v", len(a.groups[k].members), k, heard, cutOff, closes)
	tooSlow, timedOut := closes[codec.ReasonSlowConsumer], closes[codec.ReasonWriteTimeout]
	switch {
	case tooSlow+timedOut != cutOff || closes[codec.ReasonPeerClosed] != len(a.groups[k].members):
		t.Errorf("the server's reasons do not match what the %s subscribers saw", k)
	case tooSlow > 0 && a.policy != engine.CloseSlow:
		t.Errorf("%s subscribers were closed against the policy", k)
	case k == stalled && timedOut == 0:
		t.Error("no stalled subscriber met the write timeout")
	case k == slow && timedOut > 0 && f.duration > 0: // the short form's timeout is within a busy machine's delays
		t.Error("subscribers that kept reading met the write timeout")
	}
}
