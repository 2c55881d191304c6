package machine

import (
	"time"

	"github.com/framewire-go/framewire/codec"
	"github.com/framewire-go/framewire/pool"
)

// Conn is the state of one connection. It must not be copied after Init.
type Conn struct {
	// In and Wire belong to the loop, which works on them during an action.
	// Wire is the output that has been taken from the queue to be written.
	In   Inbound
	Wire pool.Buffer
	Gate Gate

	holds  holds
	chores chores
	turn   turn
	calls  calls
	life   lifecycle
	input  input
	out    outbound
	clocks clocks
	config *Config

	// Few connections need these, so the others do not pay for them.
	mail    *mailbox // nil if the destination is OnLoop
	account *account
	extras  *extras
}

// input is what is known of the incoming stream. It is a copy of what the loop
// last reported, because other goroutines must not look into the Inbound.
type input struct {
	length, storage int // of the input that has been read and not decoded

	// drainLeft is how many of the bytes that had arrived when a drain began are
	// still to be read. It is Unlimited until they have been counted.
	drainLeft int

	layers     uint8 // how many Layers may each hold an unfinished record
	readable   bool  // the socket may hold bytes, or its end
	eof        bool  // the socket has nothing more to give
	backlog    bool  // whole messages may lie undecoded
	finishable bool  // the end of the stream may complete a last message
	spoke      bool  // the peer has sent something
	pings      bool  // the Codec has keep-alive pings
	counted    bool  // the current hold has been counted as a pause
}

// extras is the state of features that most connections never use.
type extras struct {
	alarms alarms
	tasks  tasks

	idleTimeout, readTimeout time.Duration // zero means that of the Config

	destinations int // of Forward, that the connection is held back for
	calls        int // that wait for their reply, on a connection without a handler
	dropped      int // bytes sent into a broken link since a message was last delivered
}

// Init prepares a new connection, which starts once [Conn.Computed] is called.
// If refusal is not nil, the connection only tells its peer so and closes.
func (m *Conn) Init(config *Config, now time.Duration, refusal *Failure) {
	m.config = config
	m.clocks = clocks{now: now, phase: now, held: now, wakeAt: Never}
	m.holds, m.out.writable = holdComputing, true
	if config.Destination != OnLoop {
		m.mail = new(mailbox)
	}
	if refusal != nil {
		m.life.close(refusal)
	}
}

// Tick tells the connection the time. Call it before any event but Room and
// Queued. The time is positive, and an earlier one than the last is ignored.
func (m *Conn) Tick(now time.Duration) { m.clocks.now = max(m.clocks.now, now) }

func (m *Conn) extra() *extras {
	if m.extras == nil {
		m.extras = new(extras)
	}
	return m.extras
}

// refreshFully is refresh for a connection in any state.
func (m *Conn) refreshFully() {
	if !m.life.steady() {
		m.advance()
	}
	level := m.config.Output.level.Load()
	mark := m.highWater(level)
	m.setHolds(m.currentHolds(level, mark))
	if a := m.account; a != nil {
		a.sending.watch(m.large() && m.life.flowing(), m.clocks.now)
		a.reading.watch(m.out.blocked, m.clocks.now)
	}

	unsent, accepting := m.out.unsent(), m.life.out == outOpen && m.life.broken == nil
	m.out.plainUntil = 0
	if accepting {
		m.out.plainUntil = m.nextMark(unsent, mark)
	}
	m.Gate.set(
		m.holds.has(stopDecoding) || m.life.closing() || m.turn.filled || m.chores.has(Reframe),
		m.turn.laneOpen && (unsent > 0 || !accepting || !m.life.sealable),
	)
}

// nextMark returns the least amount of unsent output at which something happens:
// the input stops, the queue is full, or it becomes a chunk.
func (m *Conn) nextMark(unsent, highWater int) int {
	return min(highWater, m.config.MaxQueuedOutput, unsent-m.out.queue.Len()+m.cutAt())
}

// highWater returns how much unsent output stops the input. A client never
// stops for that, because two peers that both did would wait for each other.
func (m *Conn) highWater(budget level) int {
	switch {
	case m.config.Client:
		return Unlimited
	case budget >= tight:
		return min(m.config.OutputHighWater, m.config.Allowance+1)
	}
	return m.config.OutputHighWater
}

// currentHolds derives the holds. The three that events set directly are kept.
func (m *Conn) currentHolds(budget level, highWater int) holds {
	h := m.holds & (holdPaused | holdForwarding | holdComputing)
	if m.life.closing() {
		return h
	}
	if m.life.in == inUpgrading {
		h |= holdUpgrade
	}
	if m.extras != nil && m.extras.tasks.count >= m.config.MaxInFlight {
		h |= holdTasks
	}
	if m.mail != nil && m.mailboxFull() {
		h |= holdMailbox
	}
	if m.out.unsent() >= highWater && m.life.broken == nil {
		h |= holdOutput
	}
	if budget >= full && !m.config.Client && m.life.broken == nil && m.mayProduceOutput() {
		h |= holdOutputBudget
	}
	if m.large() && !m.granted() && m.wantsToRead(h) {
		h |= holdInputBudget
	}
	return h
}

// setHolds stops the peer's clocks as the first hold begins, and lets them run
// on as the last one ends.
func (m *Conn) setHolds(h holds) {
	switch {
	case m.holds == 0 && h != 0:
		m.clocks.held = m.clocks.now
	case m.holds != 0 && h == 0:
		length := m.clocks.release()
		if a := m.account; a != nil {
			a.sending.since = min(a.sending.since+length, m.clocks.now)
		}
	}
	if m.life.in == inHandshake && m.holds.has(holdInputBudget) != h.has(holdInputBudget) {
		m.clocks.excuseHandshake(h.has(holdInputBudget))
	}
	m.holds = h
}

// hold sets or clears one of the holds that events set directly.
func (m *Conn) hold(one holds, on bool) {
	h := m.holds
	h.set(one, on)
	m.setHolds(h)
}

// mayProduceOutput reports whether a handler would be called, or a reply sent,
// if nothing held the connection back.
func (m *Conn) mayProduceOutput() bool {
	return m.input.readable && m.life.flowing() || m.decodeDue() || m.awaitsWorker() || m.replyReady()
}

func (m *Conn) awaitsWorker() bool { return m.config.Destination == OnWorkers && m.mail.waiting() }

// mailboxFull reports whether enough decoded messages wait.
func (m *Conn) mailboxFull() bool {
	switch {
	case m.config.Lockstep:
		return m.mail.waiting() || m.mail.lent != nil || m.calls.stage < stageMessages
	case m.config.Input.level.Load() >= tight && !m.large():
		return m.mail.waiting()
	case m.life.broken != nil && m.config.Destination == ToReceiver:
		// What the kernel still holds is all there will be. Taking it in lets the
		// connection end even if the application is not receiving.
		return false
	}
	return m.mailWeight() >= m.config.MailboxSize
}

// mailWeight returns the memory of the mailbox. What Receive has returned is the
// application's, which may keep it for as long as it likes.
func (m *Conn) mailWeight() int {
	switch m.config.Destination {
	case OnWorkers:
		return m.mail.weight + m.mail.lentWeight()
	case ToReceiver:
		if !m.life.closing() {
			return m.mail.weight
		}
	}
	return 0
}

// allowance returns how much unfinished input needs no budget. Beside a small
// message, each Layer may hold an unfinished record.
func (m *Conn) allowance() int { return m.config.Allowance * (1 + int(m.input.layers)) }

// large reports whether the connection is in the middle of a large message: one
// whose unfinished part has outgrown the allowance.
func (m *Conn) large() bool {
	return m.input.length >= m.allowance() && !m.input.backlog
}

// wantsToRead reports whether the socket would be read under the given holds.
func (m *Conn) wantsToRead(h holds) bool {
	switch {
	case !m.input.readable || m.input.eof:
		return false
	case m.life.in == inHandshake:
		return !h.has(holdComputing | holdInputBudget)
	case m.life.broken != nil:
		// Only a read shows whether anything is left to wait for the application.
		h &^= byApplication
	}
	return h == 0 && m.life.flowing() && !m.input.backlog
}

// decodeDue reports whether input that was read may hold messages.
func (m *Conn) decodeDue() bool {
	return m.input.backlog && !m.life.closing() || m.lastMessageDue()
}

func (m *Conn) lastMessageDue() bool {
	return m.life.in == inEnded && m.input.finishable && m.input.length > 0 && m.life.reason.Reason == codec.ReasonPeerClosed
}

// cutAt returns the length at which the queue becomes a chunk.
func (m *Conn) cutAt() int { return m.config.ChunkSize - m.config.ChunkSize/4 }
