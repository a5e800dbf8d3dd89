//go:build linux

package main

import (
	"errors"
	"fmt"
	"io"
	"maps"
	"slices"
	"sync"
	"time"
)

type faultKind int

const (
	kill faultKind = iota
	reload
	upgrade
)

// fault is a time in which something was done to the gateway or to an instance.
type fault struct {
	kind     faultKind
	instance string
	from, to time.Time // to is zero while it lasts
}

// outcome is how one request went.
type outcome struct {
	kind     *kind
	wire     wire
	service  service
	id       uint64
	from, to time.Time
	// quietSince is the earliest that the gateway can have begun to wait for it.
	quietSince time.Time
	reused     bool   // its connection had carried a request before
	answered   bool   // a head came
	instance   string // that answered, if known
	err        error
}

const (
	excusedByKill = "its instance was killed under it"
	excusedByIdle = "its idle connection was closed by an upgrade"
	wrongBody     = "WRONG"
	brokenPromise = "NO EXCUSE"

	// A draining gateway promises to wait this long for a connection's next request, and for its first.
	idleGrace, firstGrace = 250 * time.Millisecond, 2 * time.Second
	// maxExamples is how many of the losses that fail the run are described.
	maxExamples = 20
)

type row struct {
	sent, whole int
	lost        map[string]int // by cause
}

// ledger counts the requests, and holds each loss against the faults of its time.
type ledger struct {
	mu       sync.Mutex
	faults   []fault
	rows     map[string]*row
	killed   []uint64 // the requests that a kill excused
	failures int
	examples []error
}

func (l *ledger) begin(kind faultKind, instance string) (end func()) {
	l.mu.Lock()
	defer l.mu.Unlock()
	i := len(l.faults)
	l.faults = append(l.faults, fault{kind: kind, instance: instance, from: time.Now()})
	return func() {
		l.mu.Lock()
		defer l.mu.Unlock()
		l.faults[i].to = time.Now()
	}
}

func (l *ledger) record(o outcome) {
	l.mu.Lock()
	defer l.mu.Unlock()
	name := fmt.Sprint(o.kind.name, " | ", o.wire, " | ", o.service)
	if l.rows == nil {
		l.rows = map[string]*row{}
	}
	if l.rows[name] == nil {
		l.rows[name] = &row{lost: map[string]int{}}
	}
	r := l.rows[name]
	if r.sent++; o.err == nil {
		r.whole++
		return
	}
	cause := l.cause(o)
	if cause == excusedByKill {
		l.killed = append(l.killed, o.id)
	}
	if r.lost[cause]++; cause != wrongBody && cause != brokenPromise {
		return
	}
	if l.failures++; l.failures <= maxExamples {
		l.examples = append(l.examples, fmt.Errorf("%s, %s to %s, request %d, at %s for %v: %w%s",
			o.kind.name, o.wire, o.service, o.id, o.from.Format("15:04:05.000"), o.to.Sub(o.from).Round(time.Millisecond), o.err, l.lastFaults(o.from)))
	}
}

// cause excuses a loss only by a fault that overlaps it. A request that began once its instance was
// dead had not been sent there, and must not be lost.
func (l *ledger) cause(o outcome) string {
	if errors.Is(o.err, errWrong) {
		return wrongBody
	}
	if errors.Is(o.err, errLeft) {
		return errLeft.Error()
	}
	for _, f := range l.faults {
		switch {
		case o.to.Before(f.from):
		case f.kind == kill && !o.kind.promised && f.lastsUntil(o.from) && (o.instance == "" || o.instance == f.instance):
			return excusedByKill
		case f.kind == upgrade && !o.answered && f.lastsUntil(o.from) && o.wasIdle() && o.to.Sub(f.from) >= idleGrace:
			return excusedByIdle
		}
	}
	return brokenPromise
}

func (o outcome) wasIdle() bool {
	if o.reused {
		return o.to.Sub(o.quietSince) >= idleGrace
	}
	return o.to.Sub(o.quietSince) >= firstGrace
}

func (f fault) lastsUntil(t time.Time) bool { return f.to.IsZero() || !f.to.Before(t) }

// lastFaults places the latest kill and upgrade in relation to a request's start.
func (l *ledger) lastFaults(start time.Time) (text string) {
	names := map[faultKind]string{kill: "kill", upgrade: "upgrade"}
	for _, f := range slices.Backward(l.faults) {
		if name, first := names[f.kind]; first {
			delete(names, f.kind)
			if text += fmt.Sprintf("; last %s from %v", name, f.from.Sub(start).Round(time.Microsecond)); !f.to.IsZero() {
				text += fmt.Sprint(" to ", f.to.Sub(start).Round(time.Microsecond))
			}
		}
	}
	return text
}

func (l *ledger) print(w io.Writer) {
	counts := map[faultKind]int{}
	for _, f := range l.faults {
		counts[f.kind]++
	}
	fmt.Fprintf(w, "%d instances killed, %d reloads, %d upgrades.\n\n", counts[kill], counts[reload], counts[upgrade])
	fmt.Fprint(w, "| Kind | Over | Service | Requests | Whole | The others |\n|---|---|---|--:|--:|---|\n")
	for _, name := range slices.Sorted(maps.Keys(l.rows)) {
		r := l.rows[name]
		fmt.Fprintf(w, "| %s | %d | %d |", name, r.sent, r.whole)
		for _, cause := range slices.Sorted(maps.Keys(r.lost)) {
			fmt.Fprintf(w, " %d: %s.", r.lost[cause], cause)
		}
		fmt.Fprintln(w, " |")
	}
}

// verdict also fails a kind of request that never got through, whatever the excuses.
func (l *ledger) verdict() error {
	var errs []error
	if l.failures > 0 {
		errs = append([]error{fmt.Errorf("%d requests were wrong, or lost with no excuse", l.failures)}, l.examples...)
	}
	for name, r := range l.rows {
		if r.whole+r.lost[errLeft.Error()] == 0 {
			errs = append(errs, fmt.Errorf("%s: none got through", name))
		}
	}
	return errors.Join(errs...)
}
