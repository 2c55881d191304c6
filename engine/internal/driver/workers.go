package driver

import (
	"runtime"
	"sync"
	"sync/atomic"

	"github.com/framewire-go/framewire/engine/internal/goroutine"
)

// workerPool runs blocking or costly work for connections, first come first
// served, on at most limit goroutines, which start as they are needed. A
// connection waits in it at most once, so the connection limits bound its queue.
type workerPool struct {
	system  System
	limit   int
	run     func(*Conn)
	yield   bool        // give way between jobs, because jobs use the CPU throughout
	backlog atomic.Bool // a job is waiting and no worker is free

	mu            sync.Mutex
	wake          sync.Cond
	queue         []*Conn
	head          int // of the queue
	started, idle int
	workers       map[goroutine.ID]bool
	stopped       bool
	running       sync.WaitGroup
}

func newWorkerPool(system System, limit int, yield bool, run func(*Conn)) *workerPool {
	p := &workerPool{system: system, limit: limit, yield: yield, run: run, workers: map[goroutine.ID]bool{}}
	p.wake.L = &p.mu
	return p
}

// simulated workers leave when they are idle, since they have no goroutine to
// wait on.
func (p *workerPool) simulated() bool { return p.system != Real }

func (p *workerPool) submit(c *Conn) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.head > 0 && p.head >= len(p.queue)/2 {
		kept := copy(p.queue, p.queue[p.head:])
		clear(p.queue[kept:])
		p.queue, p.head = p.queue[:kept], 0
	}
	p.queue = append(p.queue, c)
	switch {
	case p.idle > 0:
		p.idle--
		p.wake.Signal()
	case p.started < p.limit:
		p.started++
		p.start()
	default:
		p.backlog.Store(true)
	}
}

func (p *workerPool) start() {
	if !p.simulated() {
		p.running.Add(1)
	}
	p.system.Go(p.work)
}

func (p *workerPool) work() {
	finished := false
	if !p.simulated() {
		defer p.running.Done()
	}
	p.enrol(true)
	defer p.enrol(false)
	defer func() {
		if !finished {
			p.start() // a job has called runtime.Goexit
		}
	}()
	for c := p.next(); c != nil; c = p.next() {
		p.run(c)
		if p.yield && p.backlog.Load() {
			// Otherwise a loop that shares this CPU waits out a whole time slice.
			runtime.Gosched()
		}
	}
	finished = true
}

// enrol records whether the caller is one of the pool's workers.
func (p *workerPool) enrol(works bool) {
	id := goroutine.Current()
	p.mu.Lock()
	defer p.mu.Unlock()
	if works {
		p.workers[id] = true
	} else {
		delete(p.workers, id)
	}
}

// isWorker reports whether the caller is one of the pool's workers.
func (p *workerPool) isWorker() bool {
	id := goroutine.Current()
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.workers[id]
}

// next waits for a job. It returns nil if the worker is to leave.
func (p *workerPool) next() *Conn {
	p.mu.Lock()
	defer p.mu.Unlock()
	for p.head == len(p.queue) {
		if p.stopped || p.simulated() {
			p.started--
			return nil
		}
		p.idle++
		p.wake.Wait()
	}
	c := p.queue[p.head]
	p.queue[p.head] = nil
	p.head++
	if p.head == len(p.queue) {
		p.backlog.Store(false)
	}
	return c
}

// stop ends the workers. No connection may be left to submit a job.
func (p *workerPool) stop() {
	p.mu.Lock()
	p.stopped = true
	p.wake.Broadcast()
	p.mu.Unlock()
	p.running.Wait()
}
