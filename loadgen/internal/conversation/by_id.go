package conversation

import (
	"time"

	"github.com/framewire-go/framewire/loadgen/internal/match"
)

// byID is the pairing of a scenario with an id. A message without one continues the reply
// that the message before it belongs to.
type byID struct {
	*Conversation
	index match.Index[*call]

	latest   *call  // the one whose reply has begun, and is not whole
	latestID uint64 // the Seq in index that its latest message bore
	skipping bool   // the latest id was of a request that had ended
}

// idRange is the entries of the index for the messages of one step.
type idRange struct {
	first, end uint64
	waiting    int
}

func (b *byID) ambiguous() bool { return b.index.Ambiguous() }

// sending is shown each message of k's step, before await.
func (b *byID) sending(k *call, message []byte) {
	if id, ok := b.Scenario.ID(message, &b.values); ok {
		b.wait(k, match.IDOf(id))
	}
}

// await lets a step time out whose values happen to leave it without an id. No reply can find it.
func (b *byID) await(k *call) {
	if k.ids.waiting == 0 {
		b.wait(k, 0)
	}
}

func (b *byID) wait(k *call, id match.ID) {
	if k.ids.waiting++; k.ids.waiting == 1 {
		k.ids.first = b.index.Next()
	}
	b.index.Add(id, k.Start, k.Sent, k)
	k.ids.end = b.index.Next()
}

func (b *byID) take(m Message, now time.Duration) {
	if id, ok := b.Scenario.ID(m.Text, &b.values); ok {
		b.find(id, m, now)
	} else if b.latest == nil && !b.skipping {
		b.takeStray(m, "which has no id", now)
	}
	k := b.latest
	if k == nil {
		return
	}
	ended := k.reply.ended
	text, whole := b.gather(k, m)
	if !whole {
		if oneEach := k.Step.Replies == int(k.ids.end-k.ids.first); oneEach && k.reply.ended > ended {
			b.index.End(b.latestID)
			k.ids.waiting, b.latest = k.ids.waiting-1, nil
		}
		return
	}
	b.release(k)
	b.conclude(k, b.judge(k, text), text, now)
}

// find makes latest the call that waits with the id, or nil.
func (b *byID) find(id []byte, m Message, now time.Duration) {
	outcome, e := b.index.Find(match.IDOf(id))
	b.latest, b.latestID, b.skipping = e.Value, e.Seq, e.Value == nil
	switch {
	case outcome == match.Answered:
	case outcome == match.Unknown:
		b.takeStray(m, "whose id is that of no request of the connection", now)
	case outcome == match.Repeated && !b.Framing.Datagrams:
		b.stray(Duplicated, m.Text, "whose request had been answered", now)
	case b.latest == nil || b.latest.reply.messages == 0:
		b.host.Paired(outcome, e.Start)
	}
}

// takeStray knows that a server may be unable to say which request has failed.
func (b *byID) takeStray(m Message, why string, now time.Duration) {
	switch {
	case b.repeatsSetup(m.Text):
	case m.Failure || b.Scenario.Fails(m.Text):
		b.stray(Rejected, m.Text, why, now)
	default:
		b.stray(Unexpected, m.Text, why, now)
	}
}

// release ends the wait for what is left of k's ids.
func (b *byID) release(k *call) {
	for seq := k.ids.first; seq < k.ids.end; seq++ {
		b.index.End(seq)
	}
	k.ids, b.latest = idRange{}, nil
}

func (b *byID) expire(cause Cause, sentBy, now time.Duration) (broken bool) {
	for e := range b.index.Lose(sentBy) {
		k := e.Value
		if k.ids.waiting--; k.ids.waiting > 0 {
			continue // its other ids were sent with this one, and come next
		}
		if k == b.latest {
			b.latest, b.skipping = nil, true
		}
		b.giveUp(k, cause, now)
	}
	return false
}
