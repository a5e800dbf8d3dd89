package gateway

import (
	"crypto/subtle"
	"fmt"

	"sluice/chain"
)

const (
	// debugHeader carries the token in and the summary out.
	debugHeader = "X-Sluice-Debug"
	// These keep the summary within the head that clients take.
	maxSummary, maxSummaryLine = 12 << 10, 500
)

// routeAndTrace dispatches the request and, if it has the debug token, adds its execution summary
// to the reply. The header never goes further, whatever it holds.
func (f *flight) routeAndTrace() {
	x, token := &f.x, f.snapshot.config.DebugToken
	if token != "" && x.Request.Header.Has(debugHeader) {
		if subtle.ConstantTimeCompare(x.Request.Header.Get(debugHeader), []byte(token)) == 1 {
			x.Trace = new(chain.Trace)
		}
		x.Request.Header.Del(debugHeader)
	}
	if f.dispatch(); x.Trace == nil {
		return
	}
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
