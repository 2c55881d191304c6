package machine

import (
	"math/rand/v2"
	"testing"
	"time"
)

// nearlyPlain returns a connection that is plain or lacks little for it. Its numbers
// are small, so that they often meet a limit exactly.
func nearlyPlain(seed uint64) *Conn {
	r := rand.New(rand.NewPCG(seed, 0))
	coin, rarely := func() bool { return r.IntN(2) == 0 }, func() bool { return r.IntN(12) == 0 }
	size := func() int { return r.IntN(2) * r.IntN(8) }
	span := func() time.Duration { return time.Duration(1 + r.IntN(20)) }
	timeout := func() time.Duration { return [...]time.Duration{span(), Never}[r.IntN(2)] }

	m := &Conn{config: &Config{
		Client: coin(), MaxQueuedOutput: 1 + r.IntN(16), OutputHighWater: 1 + r.IntN(16), MaxInFlight: 1,
		IdleTimeout: timeout(), ReadTimeout: timeout(), MessageTimeout: timeout(), WriteTimeout: timeout(), KeepAlive: timeout(),
		Tuning: Tuning{Allowance: 1 + r.IntN(8), ChunkSize: 4 + r.IntN(16), QuietTime: span()},
	}}
	m.life, m.calls.stage = lifecycle{in: inOpen, sealable: true}, stageMessages
	m.turn = turn{tookInput: coin(), filled: coin(), laneOpen: coin(), judging: coin(), takes: uint8(r.IntN(maxTakes + 1))}
	m.input = input{length: size(), readable: coin(), eof: rarely(), pings: coin()}
	m.out = outbound{queue: buffer(text(size())), wireLength: size(), writable: coin(), blocked: rarely()}
	m.clocks = clocks{now: span(), heard: span(), active: span(), wrote: span(), checked: span(), message: span()}
	oddities := []func(){
		func() { m.life.in = inDraining },
		func() { m.life.out = outFlushing },
		func() { m.life.sealable = false },
		func() { m.holds = holdPaused },
		func() { m.chores.add(Reframe) },
		func() { m.calls.stage = stageOpenDue },
		func() { m.calls.running = MessageJob },
		func() { m.input.backlog = true },
		func() { m.input.drainLeft = 1 },
		func() { m.clocks.sendAfter = span() },
		func() { m.openAccount().stale = true },
		func() { m.SetReadTimeout(span()) },
		func() { m.mail, m.config.Destination = new(mailbox), ToReceiver },
		func() { m.config.Output.level.Store(tight) },
		func() { m.config.Output.level.Store(full) },
	}
	for coin() {
		oddities[r.IntN(len(oddities))]()
	}
	return m
}

func TestShortcutsGiveTheGeneralAnswer(t *testing.T) {
	type derived struct {
		holds      holds
		plainUntil int
		gate       uint32
	}
	derive := func(m *Conn) derived { return derived{m.holds, m.out.plainUntil, m.Gate.bits.Load()} }
	for seed := uint64(0); seed < 10000 && !t.Failed(); seed++ {
		short, general := nearlyPlain(seed), nearlyPlain(seed)
		at, _ := general.deadline()
		equal(t, "the deadline", short.nextDeadline(), at)
		equal(t, "the action", short.decide(), general.decideFully())
		short.refresh()
		general.refreshFully()
		equal(t, "what refresh derives", derive(short), derive(general))
		if t.Failed() {
			t.Logf("the seed is %d", seed)
		}
	}
}
