package cache

import (
	"net/http"
	"strconv"
	"time"

	"sluice/chain/internal/cachecontrol"
)

// Review implements chain.Reviewer. Response filters have their say first: they can keep a response
// from being stored or shared, but cannot make one storable.
func (r *request) Review(kept bool) {
	defer r.release()
	if !kept {
		if r.fill != nil {
			r.fill.drop(askYourself)
		}
		return
	}
	header := &r.x.Response.Header
	final := parseDirectives(header)
	if r.fill != nil {
		r.settle(final)
	}
	if r.head != nil {
		r.announceLifetime(final)
	}
	// The upstream's "public" is gone by now, so this one is the operator's choice.
	if r.private() && !header.HasItem("Cache-Control", "public") {
		cachecontrol.MakePrivate(header)
	}
}

// private reports that no cache further out is to share the response. One caller's is never
// offered to them on our own account.
func (r *request) private() bool {
	return r.guarded || (r.personal && r.head != nil && !r.head.stated)
}

// settle stores the response, or its new head, unless the filters have barred that.
func (r *request) settle(final directives) {
	store, header := r.cache.partition.store, &r.x.Response.Header
	unneeded := "Accept-Encoding" // Compress adds it, and runs for each hit
	if r.encoded {
		unneeded = ""
	}
	v := r.ownVary
	barred := final.noStore || final.private || (final.noCache && r.head.lifetime > 0) || barredAtTheEdge(header)
	storable := !barred && v.add(header, unneeded)
	switch revalidated := r.stale.entry != nil; {
	case revalidated && storable && v.equal(r.stale.variance):
		store.refresh(r.stale.entry, r.head, r.x.Budget)
		r.fill.drop(lookAgainIf(r.head.expires.After(r.answered)))
	case revalidated:
		store.remove(r.stale.entry)
		r.fill.drop(askYourself)
	case storable:
		r.fill.approve(r.variantKey(&v), &v)
	default:
		r.fill.refuse()
	}
}

// announceLifetime tells clients the timeToLive, where neither the upstream nor a filter said anything else.
func (r *request) announceLifetime(final directives) {
	response := &r.x.Response
	spoken := final.private || final.noStore || final.noCache || statedLifetime(&response.Header, final, r.answered) != unstated
	if r.head.stated || r.head.lifetime == 0 || spoken || response.Status >= http.StatusBadRequest {
		return
	}
	seconds := int64(r.head.lifetime / time.Second)
	cachecontrol.Append(&response.Header, strconv.AppendInt(append(r.x.Scratch(), "max-age="...), seconds, 10))
}
