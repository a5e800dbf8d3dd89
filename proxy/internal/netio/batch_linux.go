package netio

import (
	"runtime"
	"sync"
)

const (
	// minBatch is the number of ready sockets below which each goroutine makes its own calls, so
	// that a lone request never waits for company.
	minBatch = 4
	// yieldShare is how many woken goroutines one yield is counted on to run: the scheduler may
	// return to the loop after any 61.
	yieldShare = 32
)

// batcher makes the reads and then the writes of one round through a shard's ring.
type batcher struct {
	ring    *ring
	pending []operation // their sockets are locked
	results [ringEntries]int

	mu        sync.Mutex // taken after a socket's, never before
	accepting bool
	writers   []*socket
	spare     []*socket
}

type operation struct {
	socket    *socket
	direction *direction
}

func newBatcher() (*batcher, error) {
	r, err := openRing()
	if err != nil {
		return nil, err
	}
	return &batcher{ring: r}, nil
}

func (b *batcher) open() {
	b.mu.Lock()
	b.accepting = true
	b.mu.Unlock()
}

func (b *batcher) enqueue(s *socket) bool {
	if s.queued {
		return true
	}
	b.mu.Lock()
	if b.accepting {
		b.writers = append(b.writers, s)
		s.queued = true
	}
	b.mu.Unlock()
	return s.queued
}

// add takes over a locked socket and its offer. Submit unlocks it.
func (b *batcher) add(s *socket, d *direction) {
	opcode := uint8(opSend)
	if d == &s.in {
		opcode = opRecv
	}
	b.ring.push(opcode, s.fd, d.offer)
	if b.pending = append(b.pending, operation{s, d}); len(b.pending) == ringEntries {
		b.submit()
	}
}

func (b *batcher) submit() {
	results := b.results[:len(b.pending)]
	made := b.ring.submit(results)
	for i, op := range b.pending {
		s, d := op.socket, op.direction
		// The owner of an operation that the ring refused wakes with no result and makes it itself.
		if i < made {
			d.result = results[i]
			if d == &s.in {
				s.received(d.result, len(d.offer))
			}
		}
		s.wake(d)
		s.mu.Unlock()
	}
	clear(b.pending)
	b.pending = b.pending[:0]
}

// finish makes the reads, lets the woken goroutines run, and sends what they wrote.
func (b *batcher) finish(woken int) {
	b.submit()
	for yields := 1 + woken/yieldShare; yields > 0; yields-- {
		runtime.Gosched()
	}

	b.mu.Lock()
	writers := b.writers
	b.accepting, b.writers = false, b.spare
	b.mu.Unlock()
	for _, s := range writers {
		s.mu.Lock()
		s.queued = false
		if s.out.offer != nil {
			b.add(s, &s.out)
		} else {
			s.mu.Unlock()
		}
	}
	b.submit()
	clear(writers)
	b.spare = writers[:0]
}
