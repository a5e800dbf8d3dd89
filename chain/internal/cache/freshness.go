package cache

import (
	"net/http"
	"strconv"
	"time"

	"sluice/chain"
)

// freshness says how long a response may be used without asking the upstream. See RFC 9111, 4.2.
type freshness struct {
	// born is when its age was zero, by this machine's clock.
	born time.Time
	// lifetime is the upstream's if it stated one, and else the filter's timeToLive.
	lifetime time.Duration
	stated   bool
	// expires is the end of the lifetime, or of the timeToLive if that comes first.
	expires time.Time
}

// newFreshness judges a response to a request that was sent at one time and answered at another.
func newFreshness(header *chain.Header, control directives, timeToLive time.Duration, sent, answered time.Time) freshness {
	date, dated := parseDate(header, "Date")
	if !dated {
		date = answered
	}
	f := freshness{born: sent.Add(-statedAge(header)), lifetime: statedLifetime(header, control, date)}
	f.stated = f.lifetime != unstated
	// A Date has whole seconds, and so has the age that follows from it.
	byDate := answered.Add(-answered.Sub(date).Truncate(time.Second))
	if f.stated && byDate.Before(f.born) {
		f.born = byDate
	}
	if !f.stated {
		f.lifetime = timeToLive
	}
	if control.noCache {
		f.lifetime = 0
	}
	f.expires = f.born.Add(f.lifetime)
	if limit := sent.Add(timeToLive); limit.Before(f.expires) {
		f.expires = limit
	}
	return f
}

func statedLifetime(header *chain.Header, control directives, date time.Time) time.Duration {
	switch {
	case control.sMaxAge != unstated:
		return control.sMaxAge
	case control.maxAge != unstated:
		return control.maxAge
	case !header.Has("Expires"):
		return unstated
	}
	expires, valid := parseDate(header, "Expires")
	if !valid {
		return 0
	}
	return min(max(expires.Sub(date), 0), maxSeconds*time.Second)
}

func statedAge(header *chain.Header) time.Duration {
	for first := range header.Items("Age") {
		return seconds(first)
	}
	return 0
}

// satisfies reports whether the response is fresh, and as fresh as a request wants it.
func (f *freshness) satisfies(wanted directives, now time.Time) bool {
	tooOld := wanted.maxAge != unstated && now.Sub(f.born) >= wanted.maxAge
	return !wanted.noCache && !tooOld && now.Add(wanted.minFresh).Before(f.expires)
}

func (f *freshness) setAge(x *chain.Exchange, now time.Time) {
	age := min(int64(now.Sub(f.born)/time.Second), maxSeconds)
	x.Response.Header.Set("Age", strconv.AppendInt(x.Scratch(), age, 10))
}

// storableStatus reports whether a status says something about the resource that holds for other requests.
func storableStatus(status int, lifetimeStated bool) bool {
	switch status {
	case http.StatusOK, http.StatusMovedPermanently:
		return true
	case http.StatusPartialContent, http.StatusNotModified, http.StatusUnauthorized, http.StatusProxyAuthRequired,
		http.StatusRequestTimeout, http.StatusPreconditionFailed, http.StatusRequestedRangeNotSatisfiable,
		http.StatusExpectationFailed, http.StatusPreconditionRequired, http.StatusTooManyRequests,
		http.StatusRequestHeaderFieldsTooLarge, http.StatusNetworkAuthenticationRequired:
		return false
	}
	return lifetimeStated && status > http.StatusOK
}

// forOneCaller reports fields that mark a response as part of one caller's conversation.
func forOneCaller(header *chain.Header) bool {
	for _, name := range [...]string{"Set-Cookie", "Set-Cookie2", "WWW-Authenticate", "Authentication-Info", "Content-Range"} {
		if header.Has(name) {
			return true
		}
	}
	return header.HasItem("Content-Type", "text/event-stream")
}

// barredAtTheEdge reports a ban in the fields that speak only to caches in front of the upstream.
func barredAtTheEdge(header *chain.Header) bool {
	for _, name := range [...]string{"CDN-Cache-Control", "Surrogate-Control"} {
		if header.HasItem(name, "private") || header.HasItem(name, "no-store") || header.HasItem(name, "no-cache") {
			return true
		}
	}
	return false
}
