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
		fill.drop(lookAgainIf(r.upstream.Abandoned() != nil)) // then another request takes the lead
		return err
	}
	fill.noteAnswer()
	if confirmed {
		store.count(revalidated)
		r.revive(fill, stale)
		return nil
	}
	store.count(miss)
	status := r.x.Response.Status
	if stale.entry != nil && status < http.StatusInternalServerError && status != http.StatusNotModified {
		store.remove(stale.entry)
	}
	h := r.judge()
	switch {
	case status == http.StatusNotModified: // that is about this client's conditions alone
		fill.drop(lookAgain)
	case h == nil || r.x.Response.Length > min(maxBody, r.cache.partition.limit):
		fill.refuse()
	default:
		r.head, r.fill = h, fill
		fill.start(h)
	}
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

// revive answers with a response that the upstream has confirmed.
func (r *request) revive(fill *fill, stale lookup) {
	response := &r.x.Response
	stale.head.merge(response, stale.entry.body)
	h := r.judge()
	if h == nil {
		r.cache.partition.store.remove(stale.entry)
		fill.drop(askYourself)
		return
	}
	r.head, r.fill, r.stale = h, fill, stale
	if h.clientHas(&r.x.Request.Header) {
		makeNotModified(response)
	}
}

// judge returns the head to store for the exchange's response, or nil if it must not be stored.
func (r *request) judge() *head {
	response := &r.x.Response
	control := parseDirectives(&response.Header)
	if control.noStore || control.private || forOneCaller(&response.Header) || barredAtTheEdge(&response.Header) || r.upstream.Pinned() {
		return nil
	}
	fresh := newFreshness(&response.Header, control, r.cache.timeToLive, r.sent, r.answered)
	// A stored error would keep Retry from trying again, and a breaker from its fallback.
	judgedError := response.Status >= http.StatusBadRequest && r.upstream.Surrounded()
	if judgedError || !storableStatus(response.Status, fresh.stated) {
		return nil
	}
	v := variance{otherFields: !fresh.stated}
	matchable := v.add(&response.Header, "")
	h := newHead(response, fresh, r.answered)
	if !matchable || (!h.expires.After(r.answered) && !h.hasValidator()) {
		return nil
	}
	r.ownVary = v
	r.encoded = response.Header.Has("Content-Encoding")
	return h
}
