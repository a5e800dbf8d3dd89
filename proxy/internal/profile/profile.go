// Package profile serves Go's profiles for "go tool pprof" and "go tool trace".
//
// Importing net/http/pprof would also put them, unguarded, on http.DefaultServeMux, which a program
// that embeds Sluice may be serving.
package profile

import (
	"cmp"
	"fmt"
	"io"
	"net/http"
	"runtime"
	"runtime/pprof"
	"runtime/trace"
	"strconv"
	"time"

	"sluice/proxy/internal/admin"
)

const (
	base       = "GET /debug/pprof/"
	maxSeconds = 600
	// sendTime is for sending a recording once it has ended.
	sendTime = time.Minute
)

const index = `profile?seconds=30  CPU
trace?seconds=1     an execution trace
heap                memory in use; gc=1 collects first
allocs              all allocations so far
goroutine           stacks; debug=2 gives each one as text
threadcreate        the threads that were started
`

// Mounts returns the handlers, for the admin listener to guard.
func Mounts() []admin.Mount {
	mounts := []admin.Mount{
		{Pattern: base + "{$}", Handler: func(w http.ResponseWriter, _ *http.Request) { _, _ = io.WriteString(w, index) }},
		{Pattern: base + "profile", Handler: recording("30", pprof.StartCPUProfile, pprof.StopCPUProfile)},
		{Pattern: base + "trace", Handler: recording("1", trace.Start, trace.Stop)},
	}
	for _, name := range []string{"heap", "allocs", "goroutine", "threadcreate"} {
		mounts = append(mounts, admin.Mount{Pattern: base + name, Handler: snapshot(pprof.Lookup(name))})
	}
	return mounts
}

func recording(usual string, start func(io.Writer) error, stop func()) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		seconds, err := strconv.Atoi(cmp.Or(r.FormValue("seconds"), usual))
		if err != nil || seconds < 1 || seconds > maxSeconds {
			http.Error(w, fmt.Sprintf("seconds: expected a whole number from 1 to %d", maxSeconds), http.StatusBadRequest)
			return
		}
		length := time.Duration(seconds) * time.Second
		_ = http.NewResponseController(w).SetWriteDeadline(time.Now().Add(length + sendTime)) // the listener's may be sooner
		w.Header().Set("Content-Type", "application/octet-stream")
		if err := start(w); err != nil {
			http.Error(w, "another recording is under way: "+err.Error(), http.StatusConflict)
			return
		}
		defer stop()
		select {
		case <-time.After(length):
		case <-r.Context().Done():
		}
	}
}

func snapshot(profile *pprof.Profile) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		debug, err := strconv.Atoi(cmp.Or(r.FormValue("debug"), "0"))
		switch {
		case err != nil || debug < 0 || debug > 2:
			http.Error(w, "debug: expected 0, 1 or 2", http.StatusBadRequest)
			return
		case r.FormValue("seconds") != "":
			http.Error(w, "seconds: only profile and trace take it; fetch this one twice, and compare with pprof's -base", http.StatusBadRequest)
			return
		case debug == 0:
			w.Header().Set("Content-Type", "application/octet-stream")
		default:
			w.Header().Set("Content-Type", "text/plain; charset=utf-8")
		}
		if r.FormValue("gc") == "1" {
			runtime.GC()
		}
		_ = profile.WriteTo(w, debug) // it fails only if the caller has left
	}
}
