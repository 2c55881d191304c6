package engine

import (
	"fmt"
	"sync"
	"sync/atomic"

	"github.com/framewire-go/framewire/engine/internal/machine"
)

// membership is the topics that one connection has joined, of any Topics. It is one of the
// connection's State values, so that a connection without topics pays nothing for it.
type membership[M any] struct {
	dropped atomic.Uint64

	mu     sync.Mutex
	joined map[*topic[M]]*int // the connection's index among the subscribers
	count  int                // toward Limits.MaxTopics
}

// countOf returns how many topics a name counts as.
func countOf(name string) int { return 1 + len(name)/256 }

func (s *membership[M]) lock(c *Conn[M]) { c.endpoint.host.System.Lock(&s.mu) }

func (s *membership[M]) join(c *Conn[M], topics *Topics[M], name string) (err error) {
	s.lock(c)
	defer s.mu.Unlock()
	// If it is not closing now, then leaveAll is still to come.
	c.core.Inspect(func(m *machine.Conn) {
		if m.Is(machine.Closing) {
			err = closeError(m.Over())
		}
	})
	if err != nil || s.joined[topics.find(name)] != nil {
		return err
	}
	if limit := c.endpoint.limits.MaxTopics; s.count+countOf(name) > limit {
		return fmt.Errorf("engine: joining the topic %.64q would exceed Limits.MaxTopics, which is %d", name, limit)
	}
	if s.joined == nil {
		s.joined = map[*topic[M]]*int{}
	}
	t := topics.acquire(name, c.endpoint.host.System)
	s.joined[t], s.count = t.add(c), s.count+countOf(name)
	return nil
}

func (s *membership[M]) leave(c *Conn[M], topics *Topics[M], name string) {
	s.lock(c)
	defer s.mu.Unlock()
	if t := topics.find(name); s.joined[t] != nil {
		s.remove(t)
	}
}

func (s *membership[M]) leaveAll(c *Conn[M]) {
	s.lock(c)
	defer s.mu.Unlock()
	for t := range s.joined {
		s.remove(t)
	}
	s.joined = nil
}

func (s *membership[M]) remove(t *topic[M]) {
	t.remove(s.joined[t])
	t.release()
	delete(s.joined, t)
	s.count -= countOf(t.name)
}

// Dropped returns how many messages [Topics] have left out for this connection, under
// DropMessages and KeepLatest. Stats.Dropped has the total of all connections.
func (c *Conn[M]) Dropped() uint64 {
	if member := findState[membership[M]](c); member != nil {
		return member.dropped.Load()
	}
	return 0
}

func (c *Conn[M]) countDropped() {
	findState[membership[M]](c).dropped.Add(1)
	c.core.CountDropped()
}
