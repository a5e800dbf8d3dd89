package netio

import (
	"slices"
	"sync"
	"time"
)

const (
	// maxIdleWorkers bounds the stacks that a shard keeps after a burst.
	maxIdleWorkers = 256
	// A worker ends once it has been idle for one or two of these.
	workerIdleTimeout = time.Second
)

// workerPool runs a shard's tasks on goroutines that outlive them. The worker that finished last is
// taken first, since its stack has grown and is still in the core's cache.
type workerPool struct {
	mu      sync.Mutex
	idle    []chan func()
	unused  int // how many at the front of idle have had no task since the last sweep
	sweeper *time.Timer
	stopped bool
}

// run never waits.
func (p *workerPool) run(task func()) {
	p.mu.Lock()
	last := len(p.idle) - 1
	if last < 0 {
		p.mu.Unlock()
		go p.work(task)
		return
	}
	worker := p.idle[last]
	p.idle = p.idle[:last]
	p.unused = min(p.unused, last)
	p.mu.Unlock()
	worker <- task
}

func (p *workerPool) work(task func()) {
	tasks := make(chan func(), 1)
	for task != nil {
		task()
		if !p.addIdle(tasks) {
			return
		}
		task = <-tasks
	}
}

// addIdle reports whether the worker is to wait for another task.
func (p *workerPool) addIdle(worker chan func()) bool {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.stopped || len(p.idle) == maxIdleWorkers {
		return false
	}
	p.idle = append(p.idle, worker)
	if p.sweeper == nil {
		p.sweeper = time.AfterFunc(workerIdleTimeout, p.sweep)
	}
	return true
}

// sweep runs only while there are idle workers, so that an idle process sleeps.
func (p *workerPool) sweep() {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.endOldest(p.unused)
	if len(p.idle) == 0 {
		p.sweeper = nil
		return
	}
	p.sweeper.Reset(workerIdleTimeout)
}

func (p *workerPool) stop() {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.stopped = true
	p.endOldest(len(p.idle))
}

// endOldest needs the lock.
func (p *workerPool) endOldest(count int) {
	for _, worker := range p.idle[:count] {
		close(worker)
	}
	p.idle = slices.Delete(p.idle, 0, count)
	p.unused = len(p.idle)
}
