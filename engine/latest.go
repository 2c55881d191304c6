package engine

import (
	"errors"
	"slices"

	"github.com/framewire-go/framewire/engine/internal/driver"
	"github.com/framewire-go/framewire/engine/internal/machine"
	"github.com/framewire-go/framewire/engine/internal/machine/callback"
	"github.com/framewire-go/framewire/internal/mark"
	"github.com/framewire-go/framewire/pool"
)

// This file is the policy KeepLatest. All of it runs under the topic's lock, so a message
// that was kept never follows a newer one.

// latest is what a topic keeps for one subscriber.
type latest[M any] struct {
	message *kept[M] // nil once the subscriber has caught up
	stays   bool     // the current Publish has not replaced it with a message that was sent

	alarm   callback.Alarm // rings when the subscriber's queue is empty
	alarmed bool
}

// kept is a message that is stored and charged once, for all the subscribers of one Server
// or Client that would be sent the same bytes.
type kept[M any] struct {
	host    *driver.Host
	family  family
	encoded pool.Buffer
	clone   *M // in its place, for a Codec with state
	size    int
	users   int
}

var (
	latestReplaced = mark.New("a message that was kept for a subscriber is replaced")
	latestSent     = mark.New("a subscriber that has caught up is sent the latest message")
)

// keepLatest follows the sending of m. It keeps m for those who were behind, and drops what
// it had kept for those who have been sent m.
func (t *topic[M]) keepLatest(m *M, refused []driver.Refused, except []*Conn[M]) (err error) {
	copies := make([]*kept[M], 0, maxGroups)
	for _, r := range refused {
		c := connOf[M](r.Conn)
		if errors.Is(r.Err, ErrQueueFull) {
			host, family := c.endpoint.host, c.encoding().family
			if i := slices.IndexFunc(copies, func(k *kept[M]) bool { return k.host == host && k.family == family }); i >= 0 {
				t.keep(c, copies[i])
			} else if k, copyErr := t.owner.newKept(c, m); copyErr == nil {
				copies = append(copies, k)
				t.keep(c, k)
			} else {
				err = copyErr
			}
		}
		if l := t.latest[c]; l != nil {
			l.stays = true
		}
	}
	for _, k := range copies {
		t.owner.releaseKept(k)
	}
	for c, l := range t.latest {
		if !l.stays && !slices.Contains(except, c) {
			t.replace(c, l, nil)
		}
		l.stays = false
	}
	return err
}

func (t *topic[M]) keep(c *Conn[M], k *kept[M]) {
	l := t.latest[c]
	if l == nil {
		l = new(latest[M])
		l.alarm.Run = func() error { return t.catchUp(c, l) }
		if t.latest == nil {
			t.latest = map[*Conn[M]]*latest[M]{}
		}
		t.latest[c] = l
	}
	t.replace(c, l, k)
	if !l.alarmed {
		l.alarmed = true
		c.afterFlush(&l.alarm)
	}
}

// replace drops the message that is kept for c, and keeps k unless that is nil.
func (t *topic[M]) replace(c *Conn[M], l *latest[M], k *kept[M]) {
	if l.message != nil {
		latestReplaced.Reach()
		c.countDropped()
	}
	t.set(c, l, k)
}

func (t *topic[M]) set(c *Conn[M], l *latest[M], k *kept[M]) {
	growth := 0
	if k != nil {
		k.users, growth = k.users+1, k.size
	}
	if old := l.message; old != nil {
		growth -= old.size
		t.owner.releaseKept(old)
	}
	if l.message = k; growth != 0 && !c.core.ChargeKept(growth) {
		t.closeSlow(c)
	}
}

// catchUp runs as a callback of c, when its queue has become empty.
func (t *topic[M]) catchUp(c *Conn[M], l *latest[M]) error {
	t.lock()
	defer t.mu.Unlock()
	if l.alarmed = false; l.message == nil {
		return nil
	}
	latestSent.Reach()
	if l.message.sendTo(c) {
		t.set(c, l, nil)
	} else {
		t.replace(c, l, nil)
	}
	return nil
}

// forgetLatest is for a subscriber that leaves.
func (t *topic[M]) forgetLatest(c *Conn[M]) {
	if l := t.latest[c]; l != nil {
		t.replace(c, l, nil)
		c.core.Change(func(m *machine.Conn) { m.HandleAlarmStopped(&l.alarm) })
		delete(t.latest, c)
	}
}

// newKept returns m as c would be sent it. The caller is its first user.
func (t *Topics[M]) newKept(c *Conn[M], m *M) (k *kept[M], err error) {
	k, ok := t.spareKept.Get().(*kept[M])
	if !ok {
		k = new(kept[M])
	}
	e := c.encoding()
	*k = kept[M]{host: c.endpoint.host, family: e.family, users: 1}
	if e.stateless() {
		err = e.codec.Encode(&k.encoded, *m)
		k.size = k.encoded.Cap()
	} else if k.clone, err = clone(*m, "KeepLatest"); err == nil {
		k.size = estimateSize(*k.clone)
	}
	if k.host.Config.Output.ChargeShared(k.size); err != nil {
		t.releaseKept(k)
		return nil, err
	}
	return k, nil
}

func (t *Topics[M]) releaseKept(k *kept[M]) {
	if k.users--; k.users == 0 {
		k.host.Config.Output.ChargeShared(-k.size)
		k.encoded.Reset()
		k.encoded.Trim()
		*k = kept[M]{}
		t.spareKept.Put(k)
	}
}

// sendTo reports whether c has queued the message. Bytes are of no use after SetEncoder.
func (k *kept[M]) sendTo(c *Conn[M]) bool {
	by := driver.Sender{Kind: machine.Promised}
	if k.clone != nil {
		return c.send(k.clone, by) == nil
	}
	return c.encoding().family == k.family && c.core.SendBytes(by, k.encoded.Bytes()) == nil
}
