package driver

import (
	"sync"

	"github.com/framewire-go/framewire/engine/internal/sock"
)

// pipes lends out the pipes of one Host. A spliced connection has one only while bytes lie
// in it.
type pipes struct {
	mu      sync.Mutex
	spare   []sock.Pipe
	open    int
	stopped bool
}

const (
	// maxPipes bounds the descriptors and the kernel's memory that stalled peers can hold.
	// Beyond it bytes are copied, and so count toward the output budget.
	maxPipes = 64

	maxSparePipes = 4
)

// get returns an empty pipe, or nil.
func (p *pipes) get(maker sock.Direct) (pipe sock.Pipe) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if last := len(p.spare) - 1; last >= 0 {
		pipe, p.spare = p.spare[last], p.spare[:last]
	} else if p.open < maxPipes {
		if pipe = maker.NewPipe(); pipe != nil {
			p.open++
		}
	}
	return pipe
}

func (p *pipes) put(pipe sock.Pipe, empty bool) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if empty && len(p.spare) < maxSparePipes && !p.stopped {
		p.spare = append(p.spare, pipe)
		return
	}
	p.open--
	_ = pipe.Close()
}

// stop closes the spare pipes. A connection of another Host may still have one.
func (p *pipes) stop() {
	p.mu.Lock()
	defer p.mu.Unlock()
	for _, pipe := range p.spare {
		_ = pipe.Close()
	}
	p.spare, p.stopped = nil, true
}
