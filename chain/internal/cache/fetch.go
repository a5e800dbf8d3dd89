package cache

import (
	"net/http"
	"time"
)

func (r *request) call() error {
	r.sent = time.Now()
	err := r.upstream.Call()
	r.answered = time.Now()
	return err
}

// fetch asks the upstream, by a conditional request if a stale response has validators.
func (r *request) fetch(fill *fill, stale lookup) error {
	store := r.cache.partition.store
	confirmed, err := r.ask(stale.head)
	if err != nil {
		store.count(miss)
		fill.drop(r.upstream.Abandoned() != nil) // then another request takes the lead
		return err
	}
	fill.noteAnswer()
	if confirmed {
		store.count(revalidated)
		fill.drop(r.refresh(stale))
		return nil
	}
	store.count(miss)
	status := r.x.Response.Status
	if stale.entry != nil && status < http.StatusInternalServerError && status != http.StatusNotModified {
		store.remove(stale.entry)
	}
	h, v := r.judge()
	if h == nil || r.x.Response.Length > min(maxBody, r.cache.partition.limit) {
		if status != http.StatusNotModified { // that is about this client's conditions alone
			store.noteUnstorable(fill.fetch, r.x.Budget)
		}
		fill.drop(status == http.StatusNotModified)
		return nil
	}
	fill.start(r.variantKey(v), h, v)
	r.announceLifetime(&h.freshness)
	return nil
}

// ask calls the upstream, and reports whether it confirmed the stale response.
func (r *request) ask(stale *head) (confirmed bool, err error) {
	if stale == nil || !stale.hasValidator() {
		return false, r.call()
	}
	if err := r.askIfModified(stale); err != nil || r.x.Response.Status != http.StatusNotModified {
		return false, err
	}
	if stale.confirms(&r.x.Response.Header) {
		return true, nil
	}
	return false, r.call()
}

// refresh answers with a response that the upstream has confirmed. It reports whether that is fresh again.
func (r *request) refresh(stale lookup) bool {
	store, response := r.cache.partition.store, &r.x.Response
	stale.head.merge(response, stale.entry.body)
	h, v := r.judge()
	if h == nil || !v.equal(stale.variance) {
		store.remove(stale.entry)
		return false
	}
	store.refresh(stale.entry, h, r.x.Budget)
	r.announceLifetime(&h.freshness)
	if h.clientHas(&r.x.Request.Header) {
		makeNotModified(response)
	}
	return h.expires.After(r.answered)
}

// judge returns the head to store for the exchange's response, or nil if it must not be stored.
func (r *request) judge() (*head, *variance) {
	response := &r.x.Response
	control := parseDirectives(&response.Header)
	if control.noStore || control.private || forOneCaller(&response.Header) || barredAtTheEdge(&response.Header) || r.upstream.Pinned() {
		return nil, nil
	}
	fresh := newFreshness(&response.Header, control, r.cache.timeToLive, r.sent, r.answered)
	// A stored error would keep Retry from trying again, and a breaker from its fallback.
	judgedError := response.Status >= http.StatusBadRequest && r.upstream.Surrounded()
	if judgedError || !storableStatus(response.Status, fresh.stated) {
		return nil, nil
	}
	v, matchable := newVariance(&response.Header, fresh.stated)
	h := newHead(response, fresh, r.answered)
	if !matchable || (!h.expires.After(r.answered) && !h.hasValidator()) {
		return nil, nil
	}
	return h, &v
}
