package gateway

import (
	"errors"
	"net/http"
	"time"
)

// The flight keeps its Record only while someone observes.

func (f *flight) beginRecord(method, target []byte, protocol string) {
	if len(f.snapshot.observers) == 0 {
		return
	}
	f.record = Record{Exchange: &f.x, Config: f.snapshot.config, Method: method, Target: target, Protocol: protocol, Attempts: f.record.Attempts[:0]}
	for _, observer := range f.snapshot.observers {
		observer.Began(&f.record)
	}
}

func (f *flight) beginAttempt(instance string) {
	if f.record.Exchange == nil {
		return
	}
	f.record.Attempts = append(f.record.Attempts, Attempt{Instance: instance, Began: time.Since(f.x.Start)})
	f.record.Outgoing = &f.trip.request.Header
	for _, observer := range f.snapshot.observers {
		observer.Sending(&f.record)
	}
}

func (f *flight) attemptConnected() {
	if attempts := f.record.Attempts; len(attempts) > 0 {
		attempts[len(attempts)-1].Connected = time.Since(f.x.Start)
	}
}

func (f *flight) endAttempt(err error) {
	if attempts := f.record.Attempts; len(attempts) > 0 {
		last := &attempts[len(attempts)-1]
		if last.Ended, last.Err = time.Since(f.x.Start), err; last.Connected != 0 {
			last.Status = f.trip.status
		}
	}
}

// breakOff notes who ended a reply that was under way.
func (f *flight) breakOff(by string, cause error) { f.record.EndedBy, f.record.Cause = by, cause }

func (f *flight) endRecord(took time.Duration) {
	r := &f.record
	if r.Exchange != nil {
		r.Took = took
		if r.BytesIn, r.BytesOut = f.caller.bodyBytes(); r.EndedBy == "" {
			r.EndedBy, r.Cause = f.author()
		}
		for _, observer := range f.snapshot.observers {
			observer.Ended(r)
		}
		clear(r.Attempts)
		*r = Record{Attempts: r.Attempts[:0]}
	}
	r.EndedBy, r.Cause = "", nil
}

// author tells who made a reply that was sent whole, or kept there from being one.
func (f *flight) author() (string, error) {
	failure := f.x.Failure
	switch {
	case failure == nil && f.x.Answered():
		return "filter", nil
	case failure == nil:
		return "upstream", nil
	case failure.Status == statusClientGone || errors.Is(failure, errSlowBodyCause):
		return "client", failure
	case failure.Filter != "":
		return "filter", failure
	case failure.Status == http.StatusBadGateway:
		return "upstream", failure
	}
	return "gateway", failure
}

// noteSendErrors records how the sending of a reply went, and reports whether the upstream cut it.
func (f *flight) noteSendErrors(readErr, writeErr error) (cut bool) {
	switch {
	case writeErr != nil:
		f.breakOff("client", writeErr)
	case errors.Is(readErr, errClientGone):
		f.breakOff("client", readErr)
	case readErr != nil:
		f.breakOff("upstream", readErr)
		f.gateway.cut.Add(1)
		f.gateway.trouble.warn("a reply was cut short", "route", f.x.RouteID, "id", string(f.x.ID()), "cause", readErr)
		return true
	}
	return false
}
