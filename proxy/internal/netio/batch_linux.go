package netio

import (
	"sync"
	"sync/atomic"

	"golang.org/x/sys/unix"
)

const (
	// minBatch is the number of ready sockets below which each goroutine makes its own calls, so
	// that a lone request never waits for company.
	minBatch = 4
	// maxBatchBytes bounds the writes of one round.
	maxBatchBytes = 1 << 20
	// maxTurns bounds how often a round waits for goroutines that others have woken.
	maxTurns = 4
)

// batcher makes the reads of one round together, and then the writes. With a ring, each kind is one
// system call.
type batcher struct {
	ring    *ring       // nil without io_uring
	pending []operation // their sockets are locked
	results [ringEntries]int

	resume  func()
	resumed chan struct{}

	always    atomic.Bool
	open      atomic.Bool
	extended  atomic.Bool // Goroutines have been woken since the last turn.
	mu        sync.Mutex  // taken after a socket's, never before
	writers   []*socket
	written   []byte // the writers' backlogs
	postponed []func()
}

type operation struct {
	socket *socket
	opcode uint8
	buffer []byte
}

func (b *batcher) init() {
	b.resumed = make(chan struct{}, 1)
	b.resume = func() { b.resumed <- struct{}{} }
}

// yield returns once the goroutines woken so far have had their turn. runtime.Gosched would go
// through the global queue, from which another core takes the loop at once, ending the batch early.
// Only the size of batches depends on the order of scheduling.
func (b *batcher) yield() {
	go b.resume()
	go func() {}() // the newest goroutine runs next, and sends the one before it to the end of the queue
	<-b.resumed
}

// post makes a copy of p the backlog of a locked socket, for the batch to send. It refuses when no
// batch is open, and when the peer has hung up, so that the caller hears of an error at once.
func (b *batcher) post(s *socket, p []byte) bool {
	if !b.open.Load() || s.queued || s.hungUp {
		return false
	}
	b.mu.Lock()
	if b.open.Load() && len(b.written) < maxBatchBytes {
		start := len(b.written)
		b.writers, b.written = append(b.writers, s), append(b.written, p...)
		s.queued, s.backlog = true, b.written[start:]
	}
	b.mu.Unlock()
	return s.queued
}

// postpone reports whether there is a round to wait for.
func (b *batcher) postpone(task func()) bool {
	if !b.open.Load() {
		return false
	}
	b.mu.Lock()
	defer b.mu.Unlock()
	if !b.open.Load() {
		return false
	}
	b.postponed = append(b.postponed, task)
	return true
}

// closeOrStartPostponed reports whether it has closed the batch. From then on, writers and written are the loop's alone.
func (b *batcher) closeOrStartPostponed(workers *workerPool, mustClose bool) (closed bool) {
	b.mu.Lock()
	defer b.mu.Unlock()
	closed = mustClose || len(b.postponed) == 0
	if closed {
		b.open.Store(false)
	}
	for _, task := range b.postponed {
		workers.run(task)
	}
	clear(b.postponed)
	b.postponed = b.postponed[:0]
	return closed
}

// add takes over a locked socket. Submit unlocks it.
func (b *batcher) add(op operation) {
	if b.pending = append(b.pending, op); len(b.pending) == ringEntries {
		b.submit()
	}
}

func (b *batcher) submit() {
	results, made := b.results[:len(b.pending)], 0
	if b.ring != nil {
		for _, op := range b.pending {
			b.ring.push(op.opcode, op.socket.fd, op.buffer)
		}
		made = b.ring.submit(results)
	}
	for i, op := range b.pending {
		s := op.socket
		switch {
		case op.opcode == opSend && i < made:
			s.sent(results[i])
		case op.opcode == opSend:
			s.sendBacklog()
		default:
			if s.in.result = results[i]; i >= made {
				s.in.result = s.transfer(unix.SYS_RECVFROM, op.buffer, 0)
			}
			s.received(s.in.result, len(op.buffer))
			s.wake(&s.in)
		}
		if op.opcode == opSend {
			s.wake(&s.out)
		}
		s.mu.Unlock()
	}
	clear(b.pending)
	b.pending = b.pending[:0]
}

// finish makes the reads, lets the woken goroutines run, and sends what they wrote.
func (b *batcher) finish(workers *workerPool) {
	b.submit()
	for turn := 1; ; turn++ {
		b.yield()
		last := turn == maxTurns
		if !last && b.extended.Load() {
			b.extended.Store(false)
		} else if b.closeOrStartPostponed(workers, last) {
			break
		}
	}
	for _, s := range b.writers {
		s.mu.Lock()
		if s.queued = false; len(s.backlog) > 0 {
			b.add(operation{s, opSend, s.backlog})
		} else {
			s.mu.Unlock()
		}
	}
	b.submit()
	clear(b.writers)
	b.writers, b.written = b.writers[:0], b.written[:0]
}
