package sim_test

// This file checks rule 13: a subscriber hears a topic's messages in order, and each one
// is either heard or counted. Calls to the topic never overlap each other here, but they do
// overlap the engine's own work on it.

import (
	"strings"

	"github.com/framewire-go/framewire/engine"
	"github.com/framewire-go/framewire/engine/internal/machine"
)

const topicName = "news"

// subscription is what rule 13 remembers of a connection.
type subscription struct {
	joined                   bool
	published, heardOnTopic  int
	lastPublished, lastHeard int  // numbers; lastPublished is zero after it has left
	mayBeBehind              bool // at some Publish it had a reason to be
}

// useTopic does one of the verbs join, leave and publish.
func (l *link) useTopic(v verb, s step) {
	if l.inTopic {
		return
	}
	l.inTopic = true
	defer func() { l.inTopic = false }()
	switch v {
	case join:
		for other := range l.connected() {
			if other.conn != nil && (other == l || s.leftOut&(1<<other.id) == 0) {
				other.joined = l.topics.Join(other.conn, topicName) == nil || other.joined
			}
		}
	case leave:
		l.topics.Leave(l.conn, topicName)
		l.joined, l.lastPublished = false, 0
	default:
		for i := range s.burst {
			l.publish(s.reply>>(i%2*4), s.between)
		}
	}
}

func (l *link) publish(size int, toOthers bool) {
	l.numbered++
	m := newMessage(streamTopic, l.numbered, size)
	defer scribble(m)
	var except []*conn
	if toOthers {
		except = append(except, l.conn)
	}
	began := l.stepsTaken
	for to := range l.connected() {
		if to.joined && (to != l || !toOthers) {
			to.published, to.lastPublished = to.published+1, m.number()
			to.mayBeBehind = to.mayBeBehind || !small(size) || !owesNothing(to.peek()) || to.inCallback
			to.promise(size) // in case it is kept
		}
	}
	if _, err := l.topics.Publish(topicName, m, except...); err != nil {
		l.broke(13, "Publish: %v", err)
	}
	l.logf("message %d of %d bytes is published", m.number(), size)
	for to := range l.connected() {
		to.grew, to.sentAfterReset = true, to.sentAfterReset || to.wasReset
		to.mayBeBehind = to.mayBeBehind || l.stepsTaken != began
	}
}

func (l *link) checkTopicMessage(m *message) {
	if m.number() <= l.lastHeard {
		l.broke(13, "#%d heard message %d of the topic after message %d", l.id, m.number(), l.lastHeard)
	}
	l.lastHeard, l.heardOnTopic = m.number(), l.heardOnTopic+1
}

// fellBehind reports whether a topic has closed a connection.
func fellBehind(cause error) bool {
	return cause != nil && strings.Contains(cause.Error(), "fell behind the topic")
}

func (l *link) checkClosedAsSlow() {
	subscriberClosed.Reach()
	if l.aborted = true; l.slow == engine.DropMessages || !l.mayBeBehind {
		l.broke(13, "#%d was closed by its topic, but was not behind", l.id)
	}
}

// checkSubscription runs at rest.
func (l *link) checkSubscription() {
	if l.published == 0 || l.inTopic {
		return
	}
	dropped := int(l.conn.Dropped())
	reachIf(messageLeftOut, dropped > 0 && l.slow == engine.DropMessages)
	if dropped > 0 && (l.slow == engine.CloseSlow || !l.mayBeBehind) {
		l.broke(13, "#%d has had a message dropped, but was not behind or should have been closed", l.id)
	}
	waits := false
	l.inspect(func(m *machine.Conn) { waits = m.HasJob() })
	if l.atRest.Unsent > 0 || l.over() != nil || l.shutWrite || l.inCallback || waits {
		return
	}
	if l.heardOnTopic+dropped != l.published {
		l.broke(13, "#%d has caught up, with %d of %d messages heard and %d dropped", l.id, l.heardOnTopic, l.published, dropped)
	}
	if l.slow == engine.KeepLatest && l.lastHeard < l.lastPublished && l.encoderSetAt == 0 {
		l.broke(13, "#%d has caught up, but has not heard the latest message", l.id)
	}
}
