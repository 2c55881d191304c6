package sim_test

import (
	"context"
	"errors"
	"time"

	"github.com/framewire-go/framewire/engine"
)

// application is the engine's user, on one connection.
type application struct {
	conn   *conn
	opened bool
	sawEnd bool
	ended  *engine.CloseError

	inCallback bool
	delivered  int
	upgraded   bool
	pauses     int
	working    int // tasks whose work has not returned
	waiting    int // calls into the engine that have not returned
	receiving  bool
	calling    int
	everPaused bool
	gaveUp     bool // it has closed the connection itself
	aborted    bool
	shutWrite  bool

	decodesWide, encodesWide bool
	encoder                  codecKind
	settingEncoder           bool
	encoderSetAt             int // a moment

	orderedTasks, otherTasks int
	replySizes               []int // of the ordered tasks; zero until the work has returned
	calls                    int

	shortestIdle, shortestRead time.Duration // zero unless set
}

var errHandler = errors.New("the handler failed")

// callback checks rule 7 as a callback begins. Call the result when it ends.
func (l *link) callback(name string) func() {
	l.logf("#%d %s", l.id, name)
	switch {
	case l.inCallback:
		l.broke(7, "#%d: %s began during another callback", l.id, name)
	case l.ended != nil:
		l.broke(7, "#%d: %s came after the close", l.id, name)
	case l.opened == (name == "OnOpen"):
		l.broke(7, "#%d: %s came out of order with OnOpen", l.id, name)
	}
	l.inCallback = true
	l.watchOutputBudget()
	l.world.Yield()
	return func() { l.inCallback = false }
}

func (l *link) onOpen(c *conn) error {
	defer l.callback("OnOpen")()
	l.conn, l.opened = c, true
	l.checkOpening(c)
	if l.mode == withReceive {
		l.world.Go(l.receive)
	}
	return nil
}

func (l *link) onMessage(m *message) error {
	defer l.callback("OnMessage")()
	defer func() { l.idleFor = 0 }()
	return l.handle(m)
}

func (l *link) onEnd() error {
	defer l.callback("OnEnd")()
	if l.sawEnd {
		l.broke(7, "#%d: a second OnEnd", l.id)
	}
	l.sawEnd = true
	_ = l.send(10, l.conn.Send)
	if l.id%2 == 0 {
		return l.appDoes(closeWrite, step{}, true)
	}
	return nil
}

func (l *link) onClose(opened bool, why *engine.CloseError) {
	l.logf("#%d has ended: %v", l.id, why.Reason)
	switch {
	case l.ended != nil:
		l.broke(7, "#%d ended twice", l.id)
	case opened != l.opened:
		l.broke(7, "#%d: OnClose is for a connection that opened, and OnReject for one that did not", l.id)
	case l.inCallback || l.working > 0:
		l.broke(7, "#%d ended while the application was still at work", l.id)
	}
	l.ended = why
}

func (l *link) receive() {
	defer l.await()()
	impatient, giveUp := context.WithCancel(context.Background())
	giveUp()
	l.world.Sleep(l.receiveAfter)
	for ctx := impatient; ; {
		l.receiving = true
		m, err := l.conn.Receive(ctx)
		l.receiving = false
		if errors.Is(err, context.Canceled) {
			ctx = context.Background()
			l.world.Sleep(l.receiveAfter)
			continue
		} else if err != nil {
			return
		}
		if err := l.handle(m); err != nil {
			l.conn.CloseWithError(err)
		}
	}
}

// await counts a call that waits for the engine. Call the result when it returns.
func (l *link) await() func() {
	l.waiting++
	return func() { l.waiting-- }
}

func (l *link) handle(m *message) error {
	l.checkDelivery(m)
	if l.violation != "" {
		return nil
	}
	s := l.requests[m.number()]
	l.logf("#%d request %d: %s", l.id, m.number(), s.handler)
	s.count = 1 + s.other%2
	err := l.appDoes(s.handler, s, true)
	if !m.intact() {
		l.broke(1, "#%d: request %d changed while it was on loan", l.id, l.delivered-1)
	}
	return err
}

// appDoes makes calls on the connection, from a handler or from a goroutine.
func (l *link) appDoes(v verb, s step, inHandler bool) error {
	c, mayWait := l.conn, !inHandler || l.mode != onLoop
	switch v {
	case send:
		for range s.count {
			_ = l.send(s.reply, c.Send)
			l.world.Yield()
		}
	case sendContext:
		if mayWait {
			l.sendContext(s.count, s.reply)
		} else {
			_ = l.send(s.reply, c.Send)
		}
	case download:
		l.download(s)
	case broadcast:
		l.burst(s)
	case setEncoder:
		l.setEncoder(s)
	case forward:
		l.forward(s)
	case flush:
		l.flush()
	case pause:
		l.pause(s.time)
		l.pausedByHandler = l.pausedByHandler || inHandler
	case slow:
		if l.world.Yield(); mayWait {
			l.world.Sleep(s.time)
		}
	case closeBoth:
		l.gaveUp = true
		_ = c.Close()
	case closeWrite:
		l.shutWrite = true
		_ = c.CloseWrite()
	case abort:
		l.gaveUp, l.aborted = true, true
		c.Abort(errHandler)
	case fail, crash:
		if l.gaveUp = true; v == crash && l.mode != withReceive {
			panic(errHandler)
		}
		return errHandler
	case after, every:
		l.setTimer(v, s)
	case setIdle:
		l.shortestIdle = 5 * time.Second
		c.SetIdleTimeout(l.shortestIdle + s.time)
	case setRead:
		l.shortestRead = 5 * time.Second
		c.SetReadTimeout(l.shortestRead + s.time)
	case call:
		l.call(s)
	case task, orderedTask:
		l.startTask(v == orderedTask, s, inHandler)
	case reframe:
		l.decodesWide = !l.decodesWide
		if err := c.SetDecoder(l.newProtocol(l.codec, l.decodesWide)); err != nil {
			l.broke(1, "#%d: SetDecoder: %v", l.id, err)
		}
	case startTLS:
		l.upgraded = c.StartTLS(tlsConfig(), newMessage(streamGoAhead, 0, 0)) == nil
	}
	return nil
}

func (l *link) pause(d time.Duration) {
	l.pauses, l.everPaused = l.pauses+1, true
	l.conn.Pause()
	l.world.Go(func() {
		l.world.Sleep(d)
		if l.pauses--; l.pauses == 0 {
			l.pausedByHandler = false
			l.logf("#%d resumes", l.id)
			l.conn.Resume()
		}
	})
}

func (l *link) setTimer(v verb, s step) {
	set, due, rung := l.conn.After, l.world.Now()+s.time, 0
	if v == every {
		set, s.time = l.conn.Every, max(s.time, time.Second)
	}
	var stop func()
	stop = set(s.time, func(*conn) error {
		defer l.callback("timer")()
		if rung++; l.world.Now() < due || v == after && rung > 1 || rung > s.count+1 {
			l.broke(7, "#%d: a timer rang early, or after it was stopped", l.id)
		}
		if rung > s.count || l.ending {
			stop()
		}
		if s.handler == fail || s.handler == crash {
			return l.appDoes(s.handler, s, true)
		}
		_ = l.send(s.reply, l.conn.Send)
		return nil
	})
}

func (l *link) call(s step) {
	defer l.await()()
	l.calls++
	l.calling++
	defer func() { l.calling, l.grew = l.calling-1, true }()
	id, answered := l.calls, false
	l.sentAfterReset = l.sentAfterReset || l.wasReset
	err := l.conn.Call(context.Background(), uint64(id), newMessage(streamCall, id, s.reply), func(m *message) error {
		l.heldFor = 0
		answered = m.stream() == streamAnswer && m.number() == id && m.size() == s.reply && m.intact()
		return nil
	})
	if answered != (err == nil) {
		l.broke(1, "#%d: Call returned %v, and its answer was right: %t", l.id, err, answered)
	}
}

func (l *link) startTask(ordered bool, s step, inHandler bool) {
	start, reply := l.conn.Go, newMessage(streamUnordered, 0, s.reply)
	if ordered {
		start, reply = l.conn.GoInOrder, newMessage(streamOrdered, l.orderedTasks, s.reply)
	}
	if inHandler && l.limits.MaxInFlight > 0 && l.working >= l.limits.MaxInFlight && l.otherTasks == 0 && l.closingSince == 0 {
		l.broke(5, "#%d: a request was delivered while %d were in flight", l.id, l.working)
	}
	place := l.orderedTasks
	if start(func(context.Context) (*message, error) {
		l.world.Sleep(s.time / time.Duration(1+place%3)) // so that later ones often finish first
		l.working--
		l.idleFor, l.sentAfterReset = 0, l.sentAfterReset || l.wasReset
		failing := s.handler == fail || s.handler == crash
		if ordered && failing {
			l.replySizes[place] = 1
		} else if ordered {
			l.replySizes[place] = len(reply.wire)
		}
		if l.grew = true; failing {
			return nil, l.appDoes(s.handler, s, false)
		}
		l.promise(s.reply)
		return reply, nil
	}) != nil {
		return
	}
	l.everPaused = l.everPaused || !inHandler
	if l.working++; ordered {
		l.orderedTasks, l.replySizes = l.orderedTasks+1, append(l.replySizes, 0)
	} else {
		l.otherTasks++
	}
}
