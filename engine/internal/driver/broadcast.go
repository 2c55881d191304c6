package driver

import (
	"cmp"
	"sync"
	"sync/atomic"

	"github.com/framewire-go/framewire/engine/internal/goroutine"
	"github.com/framewire-go/framewire/engine/internal/machine"
	"github.com/framewire-go/framewire/engine/internal/machine/output"
	"github.com/framewire-go/framewire/internal/mark"
	"github.com/framewire-go/framewire/pool"
)

// Refused is a connection that has not taken a broadcast, and the reason.
type Refused struct {
	Conn *Conn
	Err  error
}

// tickets counts the numbers that have been given out for an output.Reach.
var tickets atomic.Uint64

var (
	broadcastShared   = mark.New("a broadcast is stored once for several queues")
	broadcastExtended = mark.New("a broadcast joins the one before it")
)

// Broadcast sends one encoded message to each of conns, which are of one Host. It may
// take the storage of encoded. It appends to refused those that do not accept it, and those
// whose peer has left the given backlog waiting.
func Broadcast(conns []*Conn, encoded *pool.Buffer, backlog int, refused []Refused) []Refused {
	if len(conns) == 1 || encoded.Len() == 0 {
		for _, c := range conns {
			err := c.CheckBacklog(backlog)
			if err == nil {
				err = c.SendBytes(Sender{}, encoded.Bytes())
			}
			if err != nil {
				refused = append(refused, Refused{c, err})
			}
		}
		return refused
	}
	refusedBefore := len(refused)
	if extend(conns, encoded.Bytes()) {
		conns[0].notePush(encoded.Len(), false)
	} else {
		refused = share(conns, encoded, backlog, refused)
	}
	conns[0].traffic().messagesOut.Add(uint64(len(conns) - (len(refused) - refusedBefore)))
	return refused
}

// CheckBacklog returns the error for a full queue if the peer has left so much waiting.
func (c *Conn) CheckBacklog(backlog int) error {
	if backlog == machine.Unlimited {
		return nil
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.m.RoomBelow(backlog) <= 0 {
		return c.host.Errors.QueueFull
	}
	return nil
}

// ChargeKept is machine.Conn.HandleKept.
func (c *Conn) ChargeKept(change int) (ok bool) {
	c.enter()
	defer c.leave()
	ok = c.m.HandleKept(change)
	c.m.Reconsider(c)
	return ok
}

// extend adds a message to the Shared bytes that end the queues of conns, if they end no
// other queue and can still grow. It touches only the first connection's lock.
func extend(conns []*Conn, encoded []byte) bool {
	first := conns[0]
	first.mu.Lock() // so that its queue keeps the bytes
	defer first.mu.Unlock()
	shared := first.m.Growing()
	if shared == nil {
		return false
	}
	reach := shared.Reach(len(encoded))
	if reach.Count != len(conns) {
		return false
	}
	for i, c := range conns {
		if c.ticket.Load() != reach.First+uint64(i) {
			return false
		}
	}
	if !shared.Extend(encoded) {
		return false
	}
	broadcastExtended.Reach()
	return true
}

// share appends a message to each queue as Shared bytes.
func share(conns []*Conn, encoded *pool.Buffer, backlog int, refused []Refused) []Refused {
	broadcastShared.Reach()
	config, size, count := conns[0].host.Config, encoded.Len(), len(conns)
	message := output.Message{Shared: output.NewShared(encoded, count+1)}
	reach := output.Reach{First: tickets.Add(uint64(count)) - uint64(count) + 1}
	room, charged := machine.Unlimited, false
	var outrun *Conn
	wakeups, later := wakeupsFor(size <= config.Allowance)
	for _, c := range conns {
		c.lockToSend()
		refusal, belowBacklog := c.m.Refusal(machine.Unpaced, size/count), c.m.RoomBelow(backlog)
		if refusal == machine.Accepted && belowBacklog <= 0 {
			refusal = machine.QueueFull
		}
		if refusal != machine.Accepted {
			refused = append(refused, Refused{c, c.refuse(machine.Unpaced, 0, refusal)})
			continue
		}
		if c.m.HandleSend(&message, machine.Unpaced) {
			c.reconsider()
			if c.m.Is(machine.Outrun) && !c.m.Is(machine.InTurn) {
				outrun = c
			}
		}
		headroom, overAllowance := c.m.Headroom()
		room, charged = min(room, headroom, belowBacklog-size), charged || overAllowance
		c.ticket.Store(reach.First + uint64(reach.Count))
		reach.Count++
		inTurn := c.m.Is(machine.InTurn)
		c.mu.Unlock()
		if !inTurn {
			wakeups.add(c)
		}
	}

	payer := &config.Output
	if !charged {
		payer = nil // they are within the allowance of every connection
	}
	message.Shared.Publish(reach, room, payer)
	message.Shared.Release(count + 1 - reach.Count)
	if !later {
		wakeups.flush()
		spareWakeups.Put(wakeups)
	}
	cmp.Or(outrun, conns[0]).notePush(size, outrun != nil)
	return refused
}

// wakeups is connections that need a turn, which each loop is handed all at once.
type wakeups struct {
	byLoop [][]*Conn // under the index of their loop
	count  int
}

// maxWakeups bounds the memory of those that wait for the end of a turn.
const maxWakeups = 1 << 14

var spareWakeups = sync.Pool{New: func() any { return new(wakeups) }}

// wakeupsFor returns where a broadcast notes whom to wake. For a small one from a
// handler, that is done later, at the end of the handler's turn, so that the messages
// which follow it can join it first.
func wakeupsFor(small bool) (w *wakeups, later bool) {
	if goroutine.Cheap && small {
		if l := currentLoop(); l != nil {
			if l.wakeups.count > maxWakeups {
				l.wakeups.flush()
			}
			return &l.wakeups, true
		}
	}
	w, _ = spareWakeups.Get().(*wakeups)
	return w, false
}

func (w *wakeups) add(c *Conn) {
	i := c.loop.index
	for len(w.byLoop) <= i {
		w.byLoop = append(w.byLoop, nil)
	}
	if len(w.byLoop[i]) > 0 && w.byLoop[i][0].loop != c.loop {
		w.flush() // those are of another Host
	}
	w.byLoop[i] = append(w.byLoop[i], c)
	w.count++
}

func (w *wakeups) flush() {
	for i, conns := range w.byLoop {
		if len(conns) > 0 {
			conns[0].loop.inbox.postAll(conns, func(c *Conn) *atomic.Bool { return &c.inInbox })
			clear(conns)
			w.byLoop[i] = conns[:0]
		}
	}
	w.count = 0
}
