package cache

import (
	"errors"
	"io"
	"time"

	"sluice/chain"
)

// maxBody is the largest body that is stored.
const maxBody = 8 << 20

// fill copies a response into an entry as it passes to the client, who thus never waits for the cache.
type fill struct {
	x       *chain.Exchange
	store   *Store
	entry   *entry // nil once it is stored or dropped
	fetch   *fetch // nil unless other requests can wait for it
	primary key

	variance *variance // nil until it is approved
	whole    bool
	length   int64
	source   io.Reader
	timer    *time.Timer
}

func (r *request) newFill() *fill {
	p := r.cache.partition
	f := &fill{x: r.x, store: p.store, entry: &entry{partition: p, users: 1}, primary: r.primary}
	f.store.watch(f.entry, r.urls())
	r.upstream.Defer(f)
	return f
}

func (f *fill) noteAnswer() {
	if f.fetch != nil {
		f.fetch.answered.Store(true)
	}
}

// start takes what is at hand of the exchange's response, and puts itself in the way of the rest.
func (f *fill) start(h *head) {
	response := &f.x.Response
	f.entry.head, f.length = h, response.Length
	if !f.setCapacity(max(response.Length, int64(len(response.Body)))) {
		f.drop(askYourself)
		return
	}
	f.take(response.Body, response.Stream == nil)
	if f.entry == nil || f.whole {
		return
	}
	f.source, response.Stream = response.Stream, f
	if store, fetch := f.store, f.fetch; fetch != nil {
		f.timer = time.AfterFunc(maxBodyWait, func() { store.finish(fetch, askYourself) })
	}
}

func (f *fill) Read(p []byte) (int, error) {
	n, err := f.source.Read(p)
	ended := err == io.EOF // a wrapped one would be a connection's end, not the body's
	f.take(p[:n], ended)
	if err != nil && !errors.Is(err, io.EOF) {
		f.drop(askYourself)
	}
	return n, err
}

// take adds a piece to the entry. A body that is cut has no last.
func (f *fill) take(piece []byte, last bool) {
	e := f.entry
	if e == nil || f.whole {
		return
	}
	needed := int64(len(e.body) + len(piece))
	if needed > int64(cap(e.body)) && !f.grow(needed) {
		f.refuse()
		return
	}
	e.body = append(e.body, piece...)
	if !last && needed != f.length {
		return
	}
	if f.x.Response.Trailer.Len() > 0 {
		f.drop(askYourself)
		return
	}
	f.setCapacity(needed)
	f.whole = true
	f.publishIfReady()
}

// approve lets the response be stored, once it is whole.
func (f *fill) approve(variant key, v *variance) {
	if f.entry != nil {
		f.entry.key, f.variance = variant, v
		f.publishIfReady()
	}
}

func (f *fill) publishIfReady() {
	if !f.whole || f.variance == nil {
		return
	}
	fresh := f.entry.head.expires.After(time.Now())
	f.store.publish(f.entry, f.primary, f.variance, f.x.Budget)
	f.drop(lookAgainIf(fresh))
}

// refuse drops a response whose like cannot be stored either.
func (f *fill) refuse() {
	if f.entry != nil {
		f.store.noteUnstorable(f.fetch, f.x.Budget)
		f.drop(askYourself)
	}
}

// grow makes room for a body of unknown length, with some to spare if the cache has it.
func (f *fill) grow(needed int64) bool {
	return needed <= maxBody && (f.setCapacity(min(2*needed, maxBody)) || f.setCapacity(needed+needed/8))
}

func (f *fill) setCapacity(capacity int64) bool {
	e := f.entry
	if !f.store.resize(e, overhead+e.head.size()+capacity, f.x.Budget) {
		return false
	}
	if capacity != int64(cap(e.body)) {
		e.body = append(make([]byte, 0, capacity), e.body...)
	}
	return true
}

// drop ends the fill's use of its entry, and lets the requests that wait for it go on.
func (f *fill) drop(next advice) {
	if f.entry == nil {
		return
	}
	if f.timer != nil {
		f.timer.Stop()
	}
	f.store.finish(f.fetch, next)
	_ = f.entry.Close()
	f.entry = nil
}

// Close drops a response that did not come to its end, as when its client left.
func (f *fill) Close() error {
	f.drop(lookAgain)
	return nil
}
