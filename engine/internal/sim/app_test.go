package sim_test

import (
	"context"
	"errors"
	"net"
	"slices"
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
	waiting    int // calls into the engine that have not returned
	receiving  bool
	everPaused bool
	gaveUp     bool // it has closed the connection itself
	aborted    bool
	cutShort   bool // it has aborted a close that was under way
	shutWrite  bool

	decodesWide, encodesWide bool
	encoder                  codecKind
	settingEncoder           bool
	encoderSetAt             int // a moment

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
	l.inCallback, l.queued = true, false
	l.watchOutputBudget()
	l.world.Yield()
	return func() { l.inCallback = false }
}

func (l *link) onOpen(c *conn) error {
	defer l.callback("OnOpen")()
	l.noteOpen(c)
	return nil
}

// noteOpen may be called again, since without OnOpen either Adopt or OnClose tells of it first.
func (l *link) noteOpen(c *conn) {
	if l.opened {
		return
	}
	l.conn, l.opened = c, true
	l.checkOpening(c)
	if l.ownLimit != 0 {
		c.SetMaxQueuedOutput(l.ownLimit)
	}
	if l.watches {
		l.ctx = c.Context()
	}
	if l.mode == withReceive {
		l.world.Go(l.receive)
	}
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
	case l.inCallback || l.working > 0 || l.reading > 0:
		l.broke(7, "#%d ended while the application was still at work", l.id)
	}
	l.checkFirstCause(why)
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
		if errors.Is(err, context.Canceled) && !errors.Is(err, net.ErrClosed) {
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
	case sendFile, sendReader:
		l.stream(v, s)
	case join, leave, publish:
		l.useTopic(v, s)
	case afterFlush:
		l.afterFlush(s)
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
		defer l.await()()
		l.gaveUp = true
		_ = c.Close()
	case closeWrite:
		l.shutWrite = true
		_ = c.CloseWrite()
	case abort:
		l.gaveUp, l.aborted, l.cutShort = true, true, l.cutShort || l.over() != nil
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
		if mayWait {
			l.call(s, inHandler)
		}
	case callAsync:
		for range s.count {
			l.callAsync(s, func(bool) {})
			l.world.Yield()
		}
	case callPaused:
		l.callPaused(s)
		l.pausedByHandler = l.pausedByHandler || inHandler
	case reserve:
		l.reserve(s)
	case proxy:
		l.proxy(s)
	case awaitContext:
		if mayWait {
			return l.awaitContext()
		}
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
	resume := l.beginPause()
	l.world.Go(func() {
		l.world.Sleep(d)
		resume()
	})
}

func (l *link) beginPause() (resume func()) {
	l.pauses, l.everPaused = l.pauses+1, true
	l.noteActivity()
	l.conn.Pause()
	return func() {
		if l.pauses--; l.pauses == 0 {
			l.pausedByHandler = false
			l.logf("#%d resumes", l.id)
			l.conn.Resume()
		}
	}
}

func (l *link) setTimer(v verb, s step) {
	set, rung := l.conn.After, 0
	if v == every {
		set, s.time = l.conn.Every, max(s.time, time.Second)
	}
	due := l.world.Now() + s.time
	l.timersDue = append(l.timersDue, due)
	var stop func()
	stop = set(s.time, func(*conn) error {
		defer l.callback("timer")()
		if l.timerSkipped = false; rung == 0 {
			i := slices.Index(l.timersDue, due)
			l.timersDue = slices.Delete(l.timersDue, i, i+1)
		}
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
