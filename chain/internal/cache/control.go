package cache

import (
	"bytes"
	"net/http"
	"time"

	"sluice/chain"
)

const (
	// unstated is the value of a directive that is absent.
	unstated time.Duration = -1
	// maxSeconds is what RFC 9111 takes any larger number for.
	maxSeconds = 1 << 31
)

// directives are those of Cache-Control that a shared cache acts on, in a request or a response.
type directives struct {
	maxAge, sMaxAge, minFresh time.Duration

	noStore, noCache, private, onlyIfCached bool
}

// parseDirectives takes the strictest reading: a list of fields after private or no-cache counts for
// the whole response, and of two lifetimes the shorter holds.
func parseDirectives(header *chain.Header) directives {
	d := directives{maxAge: unstated, sMaxAge: unstated}
	for item := range header.Items("Cache-Control") {
		name, value := cutDirective(item)
		switch {
		case chain.EqualFold(name, "max-age"):
			d.maxAge = shorter(d.maxAge, directiveSeconds(value))
		case chain.EqualFold(name, "s-maxage"):
			d.sMaxAge = shorter(d.sMaxAge, directiveSeconds(value))
		case chain.EqualFold(name, "min-fresh"):
			d.minFresh = max(d.minFresh, directiveSeconds(value))
		case chain.EqualFold(name, "no-store"):
			d.noStore = true
		case chain.EqualFold(name, "no-cache"):
			d.noCache = true
		case chain.EqualFold(name, "private"):
			d.private = true
		case chain.EqualFold(name, "only-if-cached"):
			d.onlyIfCached = true
		}
	}
	d.noStore = d.noStore || malformed(header)
	if !header.Has("Cache-Control") && header.HasItem("Pragma", "no-cache") {
		d.noCache = true
	}
	return d
}

func cutDirective(item []byte) (name, value []byte) {
	name, value, _ = bytes.Cut(item, []byte("="))
	return bytes.TrimRight(name, " \t"), value
}

// malformed reports a Cache-Control in which a wrong separator or an open quote may hide a directive.
func malformed(header *chain.Header) bool {
	for item := range header.Items("Cache-Control") {
		name, value := cutDirective(item)
		quoted := len(value) > 1 && value[0] == '"' && value[len(value)-1] == '"'
		if !chain.ValidName(name) || (len(value) > 0 && !quoted && !chain.ValidName(value)) {
			return true
		}
	}
	return false
}

func shorter(earlier, later time.Duration) time.Duration {
	if earlier == unstated {
		return later
	}
	return min(earlier, later)
}

// directiveSeconds reads a bad number as zero, which makes the response stale.
func directiveSeconds(value []byte) time.Duration {
	if len(value) > 1 && value[0] == '"' && value[len(value)-1] == '"' {
		value = value[1 : len(value)-1]
	}
	return seconds(value)
}

// seconds reads digits, and returns zero for anything else.
func seconds(digits []byte) time.Duration {
	var n time.Duration
	for _, c := range digits {
		if c < '0' || c > '9' {
			return 0
		}
		n = min(n*10+time.Duration(c-'0'), maxSeconds)
	}
	return n * time.Second
}

var dateLayouts = [...]string{http.TimeFormat, "Monday, 02-Jan-06 15:04:05 GMT", time.ANSIC}

// parseDate reads the one field of that name. Package time forgives slips that HTTP does not, so the
// date must also print as it was written.
func parseDate(header *chain.Header, name string) (time.Time, bool) {
	first := header.Index(name, 0)
	if first < 0 || header.Index(name, first+1) >= 0 {
		return time.Time{}, false
	}
	text := header.Value(first)
	var printed [64]byte
	for _, layout := range dateLayouts {
		date, err := time.Parse(layout, string(text))
		if err == nil && chain.EqualFold(text, date.AppendFormat(printed[:0], layout)) {
			return date, true
		}
	}
	return time.Time{}, false
}
