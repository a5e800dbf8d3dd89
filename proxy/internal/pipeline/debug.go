package pipeline

import (
	"crypto/subtle"
	"fmt"

	"sluice/chain"
)

const (
	// debugHeader carries the token in and the summary out.
	debugHeader = "X-Sluice-Debug"
	// These keep the summary within the size of headers that clients take.
	maxSummary, maxSummaryLine = 12 << 10, 500
)

// takeDebugToken starts a trace if the request has the token. The header never goes further, whatever it contains.
func (r *Request) takeDebugToken() (traced bool) {
	x, token := &r.Exchange, r.snapshot.config.DebugToken
	if token == "" || !x.Request.Header.Has(debugHeader) {
		return false
	}
	traced = r.dryRun == nil && subtle.ConstantTimeCompare(x.Request.Header.Get(debugHeader), []byte(token)) == 1
	x.Request.Header.Del(debugHeader)
	if traced {
		x.Trace = new(chain.Trace)
	}
	return traced
}

// addSummary puts the trace into the response.
func (r *Request) addSummary() {
	x := &r.Exchange
	header := &x.Response.Header
	header.Set("Cache-Control", []byte("no-store")) // or a cache further out could show it to others
	header.Set(debugHeader, fmt.Appendf(nil, "route %q", x.RouteID))
	size := 0
	for i, note := range x.Trace.Notes {
		if size > maxSummary {
			header.Add(debugHeader, fmt.Appendf(nil, "and %d more", len(x.Trace.Notes)-i))
			break
		}
		line := []byte(note.String())
		header.Add(debugHeader, line[:min(len(line), maxSummaryLine)])
		size += len(header.Line(header.Len() - 1))
	}
}
