package engine

import (
	"errors"
	"fmt"
	"net"
	"slices"
	"strings"
	"sync"

	"github.com/framewire-go/framewire/codec"
	"github.com/framewire-go/framewire/engine/internal/driver"
	"github.com/framewire-go/framewire/engine/internal/machine"
)

// SlowPolicy is what [Topics] do with a subscriber that is behind.
type SlowPolicy uint8

const (
	// CloseSlow resets its connection, with [codec.ReasonSlowConsumer]. A subscriber
	// that stays connected has then missed nothing.
	CloseSlow SlowPolicy = iota

	// DropMessages leaves messages out until it has caught up. [Conn.Dropped] counts them.
	DropMessages

	// KeepLatest keeps only the newest message of each topic, and sends that once the
	// subscriber's queue is empty. [Conn.Dropped] counts the others. It suits prices and
	// game states; set Limits.MaxKernelOutput with it. If the Codec is not
	// [codec.Stateless], M needs a method Clone() *M.
	KeepLatest
)

// Topics sends each message to the connections that have joined its topic. A topic is a
// name, and takes memory only while it has subscribers. Those may be of any Server or Client.
//
// The zero value is ready for use. Set its fields before the first Join, and do not copy
// it afterwards. Every method is safe from any goroutine and from any callback.
type Topics[M any] struct {
	// Slow is what happens to a subscriber that is behind.
	Slow SlowPolicy

	// Backlog is how many unsent bytes make a subscriber count as behind, once its peer is
	// not taking them. One whose queue is full is behind in any case. Zero means 8 MiB or,
	// for KeepLatest, any bytes at all. A negative value leaves only the queue's limit.
	Backlog int

	// Locks are taken in this order: a membership's, a topic's, the connection's own. This
	// one is held only for a moment, and never while another is taken.
	mu     sync.RWMutex
	byName map[string]*topic[M]
	system driver.System // that of the first subscriber

	spareKept sync.Pool // of *kept[M]
}

// topic is one name of a Topics.
type topic[M any] struct {
	owner *Topics[M]
	name  string
	users int // connections that have joined or are joining; guarded by the owner's lock

	mu          sync.Mutex // is held while a message is sent, so that all see one order
	subscribers []subscriber[M]
	latest      map[*Conn[M]]*latest[M] // for those that have been behind, under KeepLatest
}

type subscriber[M any] struct {
	conn  *Conn[M]
	index *int // in subscribers; its membership has the same pointer
}

// Join subscribes c to a topic, until Leave or until just before its OnClose. To join
// again does nothing. Join fails if c is closing, or has Limits.MaxTopics topics.
func (t *Topics[M]) Join(c *Conn[M], name string) error {
	if t.Slow == KeepLatest && !c.encoding().stateless() && !clonable[M]() {
		return errNoClone[M]("KeepLatest")
	}
	return State[membership[M]](c).join(c, t, name)
}

// Leave undoes Join, if c has joined. Nothing that is published after it returns is sent to c.
func (t *Topics[M]) Leave(c *Conn[M], name string) {
	if member := findState[membership[M]](c); member != nil {
		member.leave(c, t, name)
	}
}

// Publish sends m to the subscribers of a topic, apart from those in except, as [Broadcast]
// does. It returns how many have queued it, and the Codec's error if any could not encode it.
//
// All subscribers get the messages of a topic in the same order, which keeps that of each
// goroutine's calls to Publish and Send. Publish waits for another Publish to the same
// topic, and never for a peer. So to publish faster than the network can carry makes
// every subscriber fall behind.
func (t *Topics[M]) Publish(name string, m *M, except ...*Conn[M]) (sent int, err error) {
	topic := t.find(name)
	if topic == nil {
		return 0, nil
	}
	b := newBroadcast(m)
	defer b.recycle()
	topic.lock()
	defer topic.mu.Unlock()
	for _, s := range topic.subscribers {
		if !slices.Contains(except, s.conn) {
			b.add(s.conn)
			sent++
		}
	}
	refused := b.send(t.backlog())
	for _, r := range refused {
		switch c := connOf[M](r.Conn); {
		case errors.Is(r.Err, net.ErrClosed):
		case !errors.Is(r.Err, ErrQueueFull):
			err = r.Err
		case t.Slow == CloseSlow:
			topic.closeSlow(c)
		case t.Slow == DropMessages:
			c.countDropped()
		}
	}
	if t.Slow == KeepLatest {
		err = errors.Join(err, topic.keepLatest(&b.message, refused, except))
	}
	return sent - len(refused), err
}

// Subscribers returns the connections that have joined a topic, in no particular order.
func (t *Topics[M]) Subscribers(name string) []*Conn[M] {
	topic := t.find(name)
	if topic == nil {
		return nil
	}
	topic.lock()
	defer topic.mu.Unlock()
	conns := make([]*Conn[M], len(topic.subscribers))
	for i, s := range topic.subscribers {
		conns[i] = s.conn
	}
	return conns
}

func (t *Topics[M]) backlog() int {
	backlog, byDefault := t.Backlog, 8<<20
	if t.Slow == KeepLatest {
		byDefault = 1
	}
	resolve(&backlog, byDefault, machine.Unlimited)
	return backlog
}

func (t *Topics[M]) find(name string) *topic[M] {
	t.mu.RLock()
	defer t.mu.RUnlock()
	return t.byName[name]
}

// acquire returns a topic, and keeps it in being until it is released.
func (t *Topics[M]) acquire(name string, system driver.System) *topic[M] {
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.byName == nil {
		t.byName, t.system = map[string]*topic[M]{}, system
	}
	found := t.byName[name]
	if found == nil {
		found = &topic[M]{owner: t, name: strings.Clone(name)} // the name may be part of a large string
		t.byName[found.name] = found
	}
	found.users++
	return found
}

func (t *topic[M]) release() {
	t.owner.mu.Lock()
	defer t.owner.mu.Unlock()
	if t.users--; t.users == 0 {
		delete(t.owner.byName, t.name)
	}
}

func (t *topic[M]) lock() { t.owner.system.Lock(&t.mu) }

// add returns where c's index is kept.
func (t *topic[M]) add(c *Conn[M]) *int {
	t.lock()
	defer t.mu.Unlock()
	index := new(len(t.subscribers))
	t.subscribers = append(t.subscribers, subscriber[M]{c, index})
	return index
}

func (t *topic[M]) remove(index *int) {
	t.lock()
	defer t.mu.Unlock()
	t.forgetLatest(t.subscribers[*index].conn)
	end := len(t.subscribers) - 1
	last := t.subscribers[end]
	t.subscribers[*index], *last.index = last, *index
	t.subscribers = slices.Delete(t.subscribers, end, end+1)
}

func (t *topic[M]) closeSlow(c *Conn[M]) {
	c.core.Change(func(m *machine.Conn) {
		cause := fmt.Errorf("it fell behind the topic %.64q, with %d bytes unsent", t.name, m.Unsent())
		m.HandleAbort(&machine.Failure{Reason: codec.ReasonSlowConsumer, Cause: cause})
	})
}
