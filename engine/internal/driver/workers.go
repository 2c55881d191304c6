package driver

import (
	"runtime"
	"sync"
	"sync/atomic"

	"github.com/framewire-go/framewire/engine/internal/fifo"
	"github.com/framewire-go/framewire/engine/internal/goroutine"
)

// WorkerPool runs jobs, first come first served, on at most limit goroutines, which start
// as they are needed. A job waits in it at most once, so the limits on connections, on
// their requests and on waiting datagrams bound its queue.
type WorkerPool[J any] struct {
	system System
	limit  int
	run    func(J)
	yield  bool // give way between jobs, for those that use the CPU throughout

	backlog atomic.Bool // a job is waiting and no worker is free

	mu            sync.Mutex
	wake          sync.Cond
	queue         fifo.Queue[J]
	started, idle int
	coming        bool // a worker has been woken or started, and has yet to look at the queue
	workers       map[goroutine.ID]bool
	stopped       bool
	running       sync.WaitGroup
}

// NewWorkerPool returns a pool that gives each job to run.
func NewWorkerPool[J any](system System, limit int, run func(J)) *WorkerPool[J] {
	p := &WorkerPool[J]{system: system, limit: limit, run: run, workers: map[goroutine.ID]bool{}}
	p.wake.L = &p.mu
	return p
}

// simulated workers leave when they are idle, since they have no goroutine to
// wait on.
func (p *WorkerPool[J]) simulated() bool { return p.system != Real }

// Submit never waits.
func (p *WorkerPool[J]) Submit(job J) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.queue.Push(job)
	p.callWorker()
}

// callWorker sees to it that a worker comes for the first job, if one is free. That worker
// calls the next, so short jobs do not wake a goroutine each.
func (p *WorkerPool[J]) callWorker() {
	switch {
	case p.coming:
	case p.idle > 0:
		p.idle, p.coming = p.idle-1, true
		p.wake.Signal()
	case p.started < p.limit:
		p.started, p.coming = p.started+1, true
		p.start()
	case !p.backlog.Load():
		p.backlog.Store(true)
	}
}

func (p *WorkerPool[J]) start() {
	if !p.simulated() {
		p.running.Add(1)
	}
	p.system.Go(p.work)
}

func (p *WorkerPool[J]) work() {
	if !p.simulated() {
		defer p.running.Done()
	}
	id, finished := goroutine.Current(), false
	p.mu.Lock()
	p.workers[id], p.coming = true, false
	defer func() {
		if !finished { // a job has called runtime.Goexit
			p.mu.Lock()
			p.start()
		}
		delete(p.workers, id)
		p.mu.Unlock()
	}()
	for p.awaitJob() {
		job := p.take()
		p.mu.Unlock()
		p.run(job)
		if p.yield && p.backlog.Load() {
			// Otherwise a loop that shares this CPU waits out a whole time slice.
			runtime.Gosched()
		}
		p.mu.Lock()
	}
	p.started--
	finished = true
}

// awaitJob reports false if the worker is to leave.
func (p *WorkerPool[J]) awaitJob() bool {
	for p.queue.Len() == 0 {
		if p.stopped || p.simulated() {
			return false
		}
		p.idle++
		p.wake.Wait()
		p.coming = false
	}
	return true
}

func (p *WorkerPool[J]) take() J {
	job := p.queue.Pop()
	if p.queue.Len() > 0 {
		p.callWorker()
	} else if p.backlog.Load() {
		p.backlog.Store(false)
	}
	return job
}

// IsWorker reports whether the caller is one of the pool's workers.
func (p *WorkerPool[J]) IsWorker() bool {
	id := goroutine.Current()
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.workers[id]
}

// Stop ends the workers once they have run every job. Nobody may be left to submit another.
func (p *WorkerPool[J]) Stop() {
	p.mu.Lock()
	p.stopped = true
	p.wake.Broadcast()
	p.mu.Unlock()
	p.running.Wait()
}
