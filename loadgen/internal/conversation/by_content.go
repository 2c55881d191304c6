package conversation

import (
	"time"

	"github.com/framewire-go/framewire/internal/excerpt"
	"github.com/framewire-go/framewire/loadgen/internal/match"
)

// byContent is the pairing of datagrams that bear no ids. Each request is one step with a
// reply of one message, which belongs to the request whose conditions it meets.
type byContent struct {
	*Conversation
	ledger match.Ledger[*call]

	text  []byte // the reply at hand
	again call   // a request that is made again, to try the reply on
}

func (b *byContent) await(k *call) {
	b.ledger.Add(match.Request{Seq: k.seq, Start: k.Start, Sent: k.Sent}, k)
}
func (b *byContent) ambiguous() bool { return b.ledger.Ambiguous() }

// Answers implements [match.Reply].
func (b *byContent) Answers(r match.Request) bool {
	b.choose(&b.again, r)
	return !b.Verify || b.again.Step.Matches(b.text, &b.values)
}

// Claim implements [match.Reply].
func (b *byContent) Claim() (uint64, bool) { return 0, false }

func (b *byContent) take(m Message, now time.Duration) {
	b.text = m.Text
	outcome, e := b.ledger.Pair(b)
	if oldest := b.ledger.Oldest(); outcome == match.Unknown && (m.Failure || oldest != nil && oldest.Value.Step.Fails(m.Text)) {
		outcome, e = b.ledger.Pair(match.Any{})
	}
	if outcome != match.Answered && outcome != match.Unknown {
		b.host.Paired(outcome, e.Start)
	}
	switch k := e.Value; {
	case k != nil:
		text, _ := b.gather(k, m)
		b.conclude(k, b.judge(k, text), text, now)
	case outcome == match.Unknown && !b.repeatsSetup(m.Text):
		b.wrongReply(now)
	}
}

// wrongReply ends no request, since nothing says which one the reply was meant for.
func (b *byContent) wrongReply(now time.Duration) {
	b.host.Error(Mismatch, now)
	b.host.Explain(Mismatch, func() string {
		oldest := b.ledger.Oldest()
		if oldest == nil {
			return "while no request waited, got " + excerpt.Of(b.text)
		}
		k := oldest.Value
		return "of the requests that waited, the oldest, " + b.describe(k) + ", " + b.problem(k, Mismatch, b.text)
	})
}

func (b *byContent) expire(cause Cause, sentBy, now time.Duration) (broken bool) {
	for e := range b.ledger.Lose(sentBy) {
		b.giveUp(e.Value, cause, now)
	}
	return false
}
