package chain

import (
	"errors"
	"net/http"
	"sync/atomic"
)

// ErrNoMemory is the cause of a 503 for a request that needs more than the Budget has left.
var ErrNoMemory = errors.New("server.buffer_memory is used up")

var errNoMemory = func() error {
	header := new(Header)
	header.Add("Retry-After", []byte("1"))
	return &Failure{Status: http.StatusServiceUnavailable, Cause: ErrNoMemory, Header: header}
}()

// Budget bounds the bytes that all requests together make the process buffer. A nil one has no limit.
type Budget struct {
	limit, used atomic.Int64
	refused     atomic.Uint64
}

// SetLimit sets the limit. What is already reserved stays so, even above it.
func (b *Budget) SetLimit(size int64) { b.limit.Store(size) }

// Reserve takes bytes from the budget, or reports that there are too few. Release gives them back.
func (b *Budget) Reserve(size int64) bool {
	if b == nil {
		return true
	}
	for {
		used := b.used.Load()
		if size > b.limit.Load()-used {
			b.refused.Add(1)
			return false
		}
		if b.used.CompareAndSwap(used, used+size) {
			return true
		}
	}
}

// CheckSpare reports whether a quarter of the budget would stay free with size more bytes reserved.
// Work that must not crowd out the rest asks before it reserves. A false counts as a refusal.
func (b *Budget) CheckSpare(size int64) bool {
	if b == nil {
		return true
	}
	limit := b.limit.Load()
	if size > limit-limit/4-b.used.Load() {
		b.refused.Add(1)
		return false
	}
	return true
}

// Release gives reserved bytes back.
func (b *Budget) Release(size int64) {
	if b != nil {
		b.used.Add(-size)
	}
}

// Usage returns the bytes that are reserved, the limit, and how many reservations were refused.
func (b *Budget) Usage() (used, limit int64, refused uint64) {
	if b == nil {
		return 0, 1<<63 - 1, 0
	}
	return b.used.Load(), b.limit.Load(), b.refused.Load()
}

// Reserve takes bytes from the Budget until the exchange ends. A filter calls it before it allocates
// an amount that a client or an upstream chooses. The error is a Failure: a 503 with ErrNoMemory.
func (x *Exchange) Reserve(size int64) error {
	if x == nil { // a Message that no chain has run on
		return nil
	}
	if !x.Budget.Reserve(size) {
		return errNoMemory
	}
	x.reserved += size
	return nil
}

// Release gives back early some of what Reserve took.
func (x *Exchange) Release(size int64) {
	if x == nil || x.reserved == 0 {
		return
	}
	size = min(size, x.reserved)
	x.reserved -= size
	x.Budget.Release(size)
}
