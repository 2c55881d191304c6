package machine

import (
	"math/rand/v2"
	"testing"
	"time"

	"github.com/framewire-go/framewire/engine/internal/machine/budget"
	"github.com/framewire-go/framewire/engine/internal/machine/callback"
	"github.com/framewire-go/framewire/engine/internal/machine/clock"
	"github.com/framewire-go/framewire/engine/internal/machine/input"
	"github.com/framewire-go/framewire/engine/internal/machine/output"
	"github.com/framewire-go/framewire/internal/testkit/expect"
)

// nearlyPlain returns a connection that is plain or lacks little for it. Its numbers
// are small, so that they often meet a limit exactly.
func nearlyPlain(seed uint64) (*Conn, *Scratch) {
	r := rand.New(rand.NewPCG(seed, 0))
	coin, rarely := func() bool { return r.IntN(2) == 0 }, func() bool { return r.IntN(12) == 0 }
	size := func() int { return r.IntN(2) * r.IntN(8) }
	span := func() time.Duration { return time.Duration(1 + r.IntN(20)) }
	timeout := func() time.Duration { return [...]time.Duration{span(), Never}[r.IntN(2)] }

	m := &Conn{config: &Config{
		Client: coin(), MaxQueuedOutput: 1 + r.IntN(16), OutputHighWater: 1 + r.IntN(16), MaxInFlight: 1, CloseTimeout: timeout(),
		IdleTimeout: timeout(), ReadTimeout: timeout(), MessageTimeout: timeout(), WriteTimeout: timeout(), KeepAlive: timeout(),
		Tuning: Tuning{Allowance: 1 + r.IntN(8), ChunkSize: 4 + r.IntN(16), StreamsHighWater: 1, QuietTime: span(), Grace: span(), Patience: span()},
	}}
	m.config.SetBudgets(Unlimited, Unlimited)
	m.life, m.pings = lifecycle{in: inOpen, sealable: true, started: true, final: coin()}, coin()
	m.calls.Open(false)
	m.turn = turn{tookInput: coin(), filled: coin(), mayExpire: coin(), takes: uint8(r.IntN(maxTakes + 1))}

	scratch := NewScratch(m.config.Tuning)
	m.In.Feed(&scratch.In, &m.Layers, new(input.Intake), nil, nil, []byte(text(size())))
	m.in.Measure(&m.In, &m.Layers)
	m.in.NoteRead(&input.Intake{More: coin()})
	if rarely() {
		m.in.NoteEnd()
	}
	if coin() {
		m.out.Cork(&scratch.Out, 1)
	}
	m.Wire().Append([]byte(text(size())))
	m.out.NoteWire()
	if rarely() {
		m.out.Wrote(&scratch.Out, 0)
	}
	if coin() {
		m.out.NoteWritable()
	}
	m.out.Append(&output.Message{Rest: []byte(text(size()))}, Unlimited)
	slots := []clock.Slot{clock.Heard, clock.Active, clock.Wrote, clock.Pinged, clock.Message}
	for _, i := range r.Perm(len(slots)) {
		m.Tick(m.clocks.Now() + span()/4)
		m.clocks.Restart(slots[i])
	}
	m.Tick(m.clocks.Now() + span())

	offLoop := func() {
		m.OffLoop, m.config.Destination, m.config.Lockstep = new(OffLoop), OnWorkers+Destination(r.IntN(2)), r.IntN(8) == 0
		m.mail, m.config.Allowance, m.config.MailboxSize = &m.OffLoop.Mail, 1+r.IntN(400), 1+r.IntN(400)
		m.config.SetBudgets([...]int{0, Unlimited, Unlimited}[r.IntN(3)], Unlimited)
		m.config.Input.Init(m.config.readAhead, r.IntN(400))
		m.config.Input.Settle(new(budget.InputAccount), nil, budget.InputDemand{}, 0) // which finds whether it is tight
		if n := r.IntN(4); n > 0 {
			m.mail.Add(&input.Batch{Messages: new(letters)}, n)
		}
		if m.calls.SetWorker(coin()); m.calls.HasWorker() && m.mail.Waiting() && coin() {
			m.calls.Begin(callback.OnMessage)
			m.mail.Take()
		}
	}
	oddities := []func(){
		func() { m.life.in = inDraining },
		func() { m.life.out = outFlushing },
		func() { m.life.sealable = false },
		func() { m.holds = holdPaused },
		func() { m.pending.add(Reframe) },
		func() { m.encoding = true },
		func() { m.overShare = true },
		func() { m.calls.Open(true) },
		func() { m.calls.SetAlarm(new(callback.Alarm), span()) },
		func() { m.in.SetBacklog(true) },
		func() { m.in.BeginDrain() },
		func() { m.clocks.Set(clock.SendAfter, span()) },
		func() { m.openAccount().stale = true },
		func() { m.SetReadTimeout(span()) },
		func() { m.mail, m.config.Destination = new(input.Mailbox), ToReceiver },
		func() { m.mail = new(input.Mailbox) },
		func() { m.holds, m.passed = holdPaused, holdPaused },
		func() { m.in.NoteHangUp() },
		func() { m.in.NoteHangUp(); m.clocks.Restart(clock.Served) },
		func() { m.HandleReserve() },
		func() { m.extra().questions.Add(async(0), false) },
		func() { q := &m.extra().questions; q.Add(async(0), false); q.FailAll(nil) },
		func() { m.extra().questions.blocked.Run(true, m.clocks.Now()) },
		func() { m.extra().questions.drainDue = true },
		func() { m.extra().progressed = true },
		func() {
			m.OffLoop, m.config.Destination = new(OffLoop), OnWorkers
			m.mail = &m.OffLoop.Mail
			m.out.OpenCork(&m.OffLoop.Cork, 1, &output.Message{Rest: []byte("x")})
		},
		func() { m.config.MaxInFlight = 2; m.HandleTaskStarted(coin()) },
		func() { m.config.MaxInFlight = 3; m.HandleReserve(); m.extras.answers.overfilled = 1 },
		func() {
			m.config.MaxInFlight = 3
			m.HandleReserve()
			second, _ := m.HandleReserve()
			m.HandleReply(second, &output.Reply{Message: output.Message{Rest: []byte("x")}})
		},
		func() { m.push().maxQueued = size() },
		func() { m.push().kept = 1 + size() },
		func() { m.push().afterFlush = []*callback.Alarm{{}} },
		func() { m.HandleStream(&Stream{Left: 1, Direct: coin()}) },
		func() { m.push().splice.on = true },
		func() { offLoop(); m.push().splice.on = true },
		offLoop, offLoop, offLoop, offLoop,
		func() { m.config.Output.Init(1+size(), 1) },
		func() { m.config.Output.ChargeShared(Unlimited/4*3 + 3) },
	}
	for coin() {
		oddities[r.IntN(len(oddities))]()
	}
	return m, &scratch
}

func TestShortcutsGiveTheGeneralAnswer(t *testing.T) {
	type derived struct {
		consequences
		threshold, unsent             int
		served, active                time.Duration
		hasMailbox                    bool
		overShare, corkShut, gateShut bool
	}
	derive := func(m *Conn, s *Scratch) derived {
		m.life.reason = nil // each connection has made its own
		var d input.Decoded
		input.Decode(&d, &lines{end: '\n'}, []byte("a"), new(string), &m.Gate, 0, nil)
		return derived{
			consequencesOf(m), m.threshold, m.out.Unsent(), m.clocks.At(clock.Served), m.clocks.At(clock.Active),
			m.mail != nil, m.overShare, m.out.Corked() && !m.CorkTakes(s), d.Stopped,
		}
	}
	var seed uint64
	defer func() {
		if t.Failed() {
			t.Logf("the seed is %d", seed)
		}
	}()
	for seed = range 6000 {
		short, shortScratch := nearlyPlain(seed)
		general, generalScratch := nearlyPlain(seed)
		at, _ := general.deadline()
		expect.Equal(t, "the deadline", short.nextDeadline(), at)
		expect.Equal(t, "the action", short.decide(), general.decideFully())
		short.refresh()
		general.shutWorkerCork()
		general.refreshFully()
		expect.Equal(t, "what refresh derives", derive(short, shortScratch), derive(general, generalScratch))
	}
}
